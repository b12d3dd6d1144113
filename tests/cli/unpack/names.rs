//! Tests how names are listed, and which member an operand selects.

use super::support::*;
use crate::support::tar_builder::*;
use crate::support::*;

const COMPOSED: &str = "R\u{e9}sum\u{e9}";
const DECOMPOSED: &str = "Re\u{301}sume\u{301}";

/// Returns a sandbox with the archive `bin`, which has a file `NAME/sub/f` for each of `names`.
fn create_sandbox_with_directories(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    let build_entries = |name: &&str| {
        let directories =
            [name.to_string(), format!("{name}/sub")].map(|path| build_directory_entry(&path));
        [
            directories.concat(),
            build_entry(tar::EntryType::Regular, &format!("{name}/sub/f"), name.as_bytes()),
        ]
        .concat()
    };
    seal_archive(&sandbox, &Vec::from_iter(names.iter().map(build_entries)));
    sandbox
}

#[test]
fn a_composed_operand_selects_a_decomposed_name() {
    let sandbox = create_sandbox_with_directories(&[DECOMPOSED]);
    sandbox.assert_success(&format!("cat bin | {UNPACK} - {COMPOSED}/sub/f --output-dir out"));
    assert_eq!(sandbox.read(&format!("out/{DECOMPOSED}/sub/f")), DECOMPOSED.as_bytes());
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin -O {COMPOSED}")), DECOMPOSED);
}

#[test]
fn on_unix_an_exact_match_wins_whether_it_comes_first_or_last() {
    let sandbox = create_sandbox_with_directories(&[DECOMPOSED, COMPOSED]);
    for name in [COMPOSED, DECOMPOSED] {
        for arguments in [format!("{name}/sub/f"), name.to_owned(), format!("{name}/sub --salvage")]
        {
            sandbox.assert_success(&format!(
                "rm -rf out; cat bin | {UNPACK} - {arguments} --output-dir out"
            ));
            assert_eq!(sandbox.list_directory("out"), name);
            let listing = sandbox.assert_success(&format!("{UNPACK} bin --list {arguments}"));
            assert!(
                listing.ends_with("sub/f\n") && listing.lines().all(|line| line.starts_with(name))
            );
        }
        assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin -O {name}/sub/f")), name);
    }
    sandbox.assert_success(&format!("{UNPACK} bin {COMPOSED} {DECOMPOSED} --output-dir both"));
    assert_eq!(sandbox.list_directory("both"), format!("{DECOMPOSED} {COMPOSED}"));
}

#[test]
fn on_unix_every_listed_name_is_distinct_and_selects_its_member() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        r#"mkdir d; for name in $'\xe9' $'\xe8' '\xe9' $'a\nb' 'a\nb' 'a\\nb' $'\e[2J' 'c\d'; do
               printf %s "$name" >"d/$name"
           done"#,
    );
    sandbox.assert_success(&format!(
        "{PACK} d -o a; {UNPACK} a --list | tail -n +2 | LC_ALL=C sort >names"
    ));
    let expected = r"d/\\xe9 d/\u{1b}[2J d/\xe8 d/\xe9 d/a\\\\nb d/a\\nb d/a\nb d/c\\d ";
    assert_eq!(sandbox.assert_success(r"tr '\n' ' ' <names"), expected);
    // Restoring a file twice would be an error.
    sandbox.assert_success(&format!(r#"while read -r name; do {UNPACK} a "$name" --output-dir out; done <names; diff -r d out/d"#));
    assert_eq!(sandbox.assert_success(&format!(r"{UNPACK} a -O 'd/c\d'")), r"c\d");
}

#[test]
fn on_unix_verify_and_inspect_escape_bytes_that_are_not_utf8() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(r"$ENCRYPT msg -o $'a\xe9'; $ENCRYPT msg -o 'a\xe9'");
    let report = sandbox.assert_success(r"pi-otp verify $KEY $'a\xe9' 'a\xe9'");
    assert_eq!(report, "a\\xe9: OK\na\\\\xe9: OK\n");
    assert!(sandbox.assert_success(r"pi-otp inspect $'a\xe9'").starts_with(r"a\xe9 "));
    assert!(sandbox.assert_success(r"pi-otp inspect --json $'a\xe9'").contains(r#""a\\xe9""#));
}

#[test]
fn on_unix_a_long_listing_has_type_mode_size_and_local_time() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -m 1750 d; ln msg hard; ln -s msg link; chmod 640 msg; touch -hd @86400 d msg link",
    );
    sandbox.assert_success(&format!("{PACK} d msg hard link -o a"));
    let expected = [
        "drwxr-x--T            0 1970-01-02 02:00:00 d/",
        "-rw-r-----           13 1970-01-02 02:00:00 msg",
        "hrw-r-----            0 1970-01-02 02:00:00 hard link to msg",
        "lrwxrwxrwx            0 1970-01-02 02:00:00 link -> msg",
    ];
    for flag in ["", "--salvage"] {
        let listing = sandbox.assert_success(&format!("TZ=UTC-2 {UNPACK} a --list --long {flag}"));
        assert_eq!(std::collections::BTreeSet::from_iter(listing.lines()), expected.into());
    }
    assert_unpack_is_refused(&sandbox, 2, "--long", "a --long");
}

#[test]
fn a_dash_is_not_an_output_directory() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!("{PACK} msg -o a.piotp"));
    for command in [UNPACK, "$DECRYPT", "$ENCRYPT"] {
        sandbox.assert_failure(2, "./-", &format!("{command} a.piotp --output-dir -"));
    }
    assert!(!sandbox.path("-").exists());
}

#[test]
fn a_listed_name_that_cannot_be_unpacked_can_be_written_to_standard_output() {
    let sandbox = Sandbox::new();
    let header = build_pax_header(&[("path", "../up")]);
    seal_archive(&sandbox, &[header, build_entry(tar::EntryType::Regular, "f", b"text")]);
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin -O ../up")), "text");
    assert_unpack_is_refused(&sandbox, 2, "outside the output directory", "bin ../up");
}
