//! Tests how `decrypt` parses armor, which is a sealed file as base64 text.

use predicates::prelude::*;
use predicates::str::contains;

use crate::common::*;
use crate::support::*;

#[test]
fn reformatted_armor_decrypts_in_every_text_encoding() {
    let sandbox = Sandbox::new();
    let armor = sandbox.assert_success("$ENCRYPT -a msg");
    for file in
        TEXT_TRANSFORMS.iter().flat_map(|transform| encode_in_all_encodings(&transform(&armor)))
    {
        sandbox.write("mail", file);
        assert_eq!(sandbox.assert_success("$DECRYPT mail"), MESSAGE);
    }
}

#[test]
fn the_error_for_damaged_armor_reports_the_location() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg -o armor");
    sandbox.assert_failure(4, "line 3", "sed '3s/^/!/' armor | $DECRYPT");
    sandbox.assert_failure(4, "no END line", "sed '$d' armor | $DECRYPT");
    sandbox.assert_failure(4, "header", "sed '2s/^i/j/' armor | $DECRYPT");
}

#[test]
fn a_file_with_two_armored_messages_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg > two; $ENCRYPT -a msg >> two");
    sandbox.assert_failure(2, "second message", "$DECRYPT two -o out");
    sandbox.assert_failure(2, "second message", "$DECRYPT two --range 0+1");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_reply_decrypts_to_the_unquoted_message_in_every_text_encoding() {
    let sandbox = Sandbox::new();
    let reply = sandbox
        .assert_success("$ENCRYPT -a msg; echo 'You wrote:'; $ENCRYPT -a new | sed 's/^/> /'");
    for file in encode_in_all_encodings(&reply) {
        sandbox.write("reply", file);
        sandbox.run("$DECRYPT reply").success().stdout(MESSAGE).stderr("");
    }
}

#[test]
fn git_conflict_markers_in_or_around_armor_are_reported() {
    let sandbox = Sandbox::new();
    let [local_armor, remote_armor] =
        ["msg", "new"].map(|name| sandbox.assert_success(&format!("$ENCRYPT -a {name}")));
    let build_conflict = |local_armor, remote_armor| {
        format!("<<<<<<< HEAD\n{local_armor}=======\n{remote_armor}>>>>>>> topic\n")
    };
    sandbox.write("around", build_conflict(&local_armor[..], &remote_armor[..]));
    sandbox.assert_failure(2, "git's conflict markers", "$DECRYPT around");
    // Git leaves the lines that both versions share outside the markers.
    let (begin_line, local_body) = local_armor.split_at(38);
    sandbox
        .write("inside", begin_line.to_owned() + &build_conflict(local_body, &remote_armor[38..]));
    sandbox
        .assert_failure(4, "line 2 of the armor has git's conflict marker", "$DECRYPT inside")
        .stderr(contains("Merge two edits").and(contains("HTML").not()));
}

#[test]
fn armor_inside_a_json_string_is_refused_with_a_hint_to_use_jq() {
    let sandbox = Sandbox::with_input_fixtures();
    let cause = r"line 1 of the armor has a backslash (\), which suggests a JSON";
    sandbox.assert_failure(4, cause, "$DECRYPT json_string.txt").stderr(contains("jq -r"));
    sandbox.assert_failure(4, "jq -r", "$DECRYPT --salvage json_string.txt");
}

#[test]
fn corrupted_armor_is_refused_with_the_likely_cause_and_a_specific_hint() {
    let sandbox = Sandbox::with_input_fixtures();
    let armor = sandbox.assert_success("$ENCRYPT -a msg");
    // The base64 of every sealed file starts with "iVBJ".
    for (pattern, replacement, cause, hint) in [
        ("\n", "<br>", "'<' (U+003C), which suggests HTML", "open it in a browser"),
        ("\n", "&#10;", "'&' (U+0026), which suggests HTML", "open it in a browser"),
        ("=", "=3D", "line 4 of the armor has an unexpected '='", "open it in a mail program"),
        ("iVBJ", "iVBJT=\n", "quoted-printable", "open it in a mail program"),
        ("\n", "%0A", "URL", "copy all of it again"),
        ("iVBJ", "iV…", "shortened", "copy all of it again"),
        ("iVBJ", "iV-\nBJ", "line 2 of the armor has an unexpected dash", "copy all of it again"),
    ] {
        sandbox.write("corrupted", armor.replace(pattern, replacement));
        sandbox
            .assert_failure(4, cause, "$DECRYPT corrupted")
            .stderr(contains(hint).and(contains("--salvage").not()));
    }
}

#[test]
fn armor_with_a_missing_line_causes_the_hint_to_copy_it_again() {
    let sandbox = Sandbox::with_input_fixtures();
    // `/proc/self/maps` only serves as a plaintext that fills many lines of armor.
    sandbox.assert_success("$ENCRYPT -a /proc/self/maps | sed 5d >short");
    for command in ["$DECRYPT", "pi-otp verify $KEY", "$DECRYPT --salvage"] {
        sandbox.assert_failure(4, " again", &format!("{command} short"));
    }
}

#[test]
fn armor_concatenated_with_another_sealed_file_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "$ENCRYPT -a msg -o armor; $ENCRYPT new -o binary; $ENCRYPT -a new -o other-armor",
    );
    let [.., utf16_bytes] = encode_in_all_encodings(&sandbox.assert_success("cat armor"));
    sandbox.write("utf16", utf16_bytes);
    for files in [
        "armor binary",
        "armor msg binary",
        "msg binary armor",
        "utf16 binary",
        "utf16 other-armor",
    ] {
        sandbox.assert_failure(2, "second message", &format!("cat {files} | $DECRYPT -o out"));
    }
    sandbox.assert_success("(echo From: me; echo; cat armor binary) >mail");
    sandbox.assert_failure(2, "another", "$DECRYPT mail -o out");
    assert!(!sandbox.path("out").exists());
}
