//! Tests `inspect`.

use serde_json::{Value, json};

use crate::common::*;
use crate::support::mail::*;
use crate::support::*;

#[test]
fn inspect_shows_the_settings_and_the_plaintext_length_without_a_passphrase() {
    let sandbox = Sandbox::with_big_file(40_000);
    sandbox.write("pool", generate_test_pool());
    // The name of this output is not valid UTF-8. The pattern `a?` matches it.
    let encrypt_flags = "$KEY $KEY --kdf-memory 2MB --kdf-passes 2 --pool pool -a";
    sandbox
        .assert_success(&format!(r#"pi-otp encrypt {encrypt_flags} msg -o "$(printf 'a\377')""#));

    let json_lines = sandbox.assert_success("cat big.piotp | pi-otp inspect --json big.piotp - a?");
    let objects: Vec<Value> =
        json_lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let build_expected_report = |name: &str| {
        json!({
            "file": name, "version": 1, "armor": false, "rounds": 1, "pool": "pi",
            "kdf_lanes": 4, "kdf_memory_kib": 1024, "kdf_passes": 1,
            "plaintext_bytes": 40_000, "recipients": [],
        })
    };
    // wine replaces the invalid byte when it converts the name to UTF-16.
    let expected_name = if is_wine() { "a\u{fffd}" } else { r"a\xff" };
    let expected_for_armor = json!({
        "file": expected_name, "version": 1, "armor": true, "rounds": 2, "pool": "file",
        "kdf_lanes": 4, "kdf_memory_kib": 1953, "kdf_passes": 2,
        "plaintext_bytes": 13, "recipients": [],
    });
    assert_eq!(
        objects,
        [build_expected_report("big.piotp"), build_expected_report("-"), expected_for_armor]
    );
    assert!(sandbox.assert_success("pi-otp inspect big.piotp").contains("40000 bytes"));
}

#[test]
fn inspect_reports_damage_if_the_last_chunk_is_shorter_than_a_tag() {
    let sandbox = Sandbox::with_big_file(40_000);
    sandbox.assert_failure(
        4,
        "length",
        &format!("head -c {} big.piotp | pi-otp inspect", HEADER_LEN + CHUNK_LEN + 15),
    );
}

#[test]
fn inspect_shows_the_kind_of_each_slot() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success(
        "pi-otp encrypt -R x25519.pub -R hybrid.pub -R ssh.pub msg -o bin; \
         $ENCRYPT msg -o version1",
    );
    sandbox.write(
        "unknown",
        std::fs::read(get_fixture_path("recipients/unknown_kind_first.piotp")).unwrap(),
    );
    let inspect_file = |name: &str| -> Value {
        serde_json::from_str(&sandbox.assert_success(&format!("pi-otp inspect --json {name}")))
            .unwrap()
    };

    let expected = json!({
        "file": "bin", "version": 2, "armor": false, "rounds": 1, "pool": "pi",
        "kdf_memory_kib": null, "kdf_passes": null, "kdf_lanes": null, "plaintext_bytes": 13,
        "recipients": ["x25519", "mlkem768-x25519", "x25519"],
    });
    assert_eq!(inspect_file("bin"), expected);
    assert_eq!(inspect_file("version1")["recipients"], json!([]));
    assert_eq!(inspect_file("unknown")["recipients"], json!(["unknown", "x25519"]));
    assert!(
        sandbox
            .assert_success("pi-otp inspect bin")
            .contains("recipients   1 mlkem768-x25519, 2 x25519\n")
    );
}

/// Asserts that `inspect` reports the sealed file in `mail` as armor if `is_armor` is true, and as
/// binary otherwise. Both the text report and the JSON are checked.
#[track_caller]
fn assert_inspect_reports_encoding(sandbox: &Sandbox, mail: &str, is_armor: bool) {
    sandbox.write("mail.eml", mail);
    let encoding = if is_armor { "armor" } else { "binary" };
    let report = sandbox.assert_success("pi-otp inspect mail.eml");
    assert!(report.contains(&format!("version 1, {encoding}\n")), "{report}\n{mail}");
    let json: serde_json::Value =
        serde_json::from_str(&sandbox.assert_success("pi-otp inspect --json mail.eml")).unwrap();
    assert_eq!(json["armor"], is_armor, "{mail}");
}

#[test]
fn inspect_reports_armor_for_armor_in_the_text_of_a_mail() {
    let sandbox = Sandbox::new();
    let armor = sandbox.assert_success("$ENCRYPT -a msg");
    for content in [
        build_text_part(&armor),
        build_base64_part("text/plain", &armor),
        build_base64_part("text/html", armor.replace('\n', "<br>")),
    ] {
        assert_inspect_reports_encoding(&sandbox, &build_mail(&content), true);
    }
}

#[test]
fn inspect_reports_binary_for_a_binary_attachment() {
    let sandbox = Sandbox::new();
    assert_inspect_reports_encoding(
        &sandbox,
        &build_mail_with_attachment(sandbox.assert_success_bytes("$ENCRYPT msg")),
        false,
    );
}
