//! Tests that `--exclude` selects the same files in `encrypt -r` and in `pack`.

use crate::support::*;

/// Runs `pack` and `encrypt -r` with `arguments` in the directory `app`. That directory has the
/// files `app`, `x.tmp`, `cache/a` and `src/cache/b`. Checks that both keep just the `expected`
/// files.
#[track_caller]
fn assert_included_files(arguments: &str, expected: &str) {
    let sandbox = Sandbox::new();
    for name in ["app/app", "app/x.tmp", "app/cache/a", "app/src/cache/b"] {
        sandbox.write(name, "");
    }
    let flags = format!("$MIN_COST --passphrase-file ../key {arguments}");
    let pack_and_encrypt =
        format!("pi-otp pack {flags} -o ../tar; pi-otp encrypt -r {flags} --output-dir ../safe");
    sandbox.run(&format!("cd app; {pack_and_encrypt}")).success().stderr("");
    sandbox.assert_success(
        "pi-otp unpack $KEY tar --output-dir unpacked; $DECRYPT -r safe --output-dir back",
    );
    sandbox.assert_success("diff -r unpacked/app back");
    assert_eq!(
        sandbox.assert_success("cd back; find * -type f | sort | xargs").trim(),
        expected,
        "{arguments}"
    );
}

#[test]
fn a_name_matches_at_any_depth() {
    assert_included_files(". --exclude cache --exclude '*.tmp'", "app");
}

#[test]
fn a_path_matches_as_the_operand_is_typed() {
    assert_included_files(". --exclude ./cache", "app src/cache/b x.tmp");
    assert_included_files("./ --exclude src/cache/", "app cache/a x.tmp");
    assert_included_files("../app --exclude ../app/cache", "app src/cache/b x.tmp");
}

#[test]
fn a_path_also_matches_from_the_name_of_the_operand() {
    assert_included_files(". --exclude app/cache", "app src/cache/b x.tmp");
    assert_included_files("../app --exclude 'app/**/b'", "app cache/a x.tmp");
}

#[test]
fn a_dot_relative_path_does_not_match_the_current_directory_name() {
    assert_included_files(". --exclude ./app", "cache/a src/cache/b x.tmp");
    assert_included_files(". --exclude './*/cache'", "app cache/a x.tmp");
}

#[test]
fn on_unix_an_absolute_path_matches_although_the_operand_is_relative() {
    assert_included_files(". --exclude \"$(pwd -P)/cache\"", "app src/cache/b x.tmp");
}

#[test]
fn an_ambiguous_path_matches_only_the_inner_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("app/cache/a", "");
    sandbox.write("app/app/cache/b", "");
    sandbox.assert_success(
        "cd app; pi-otp pack $MIN_COST --passphrase-file ../key . --exclude app/cache -o ../tar",
    );
    assert_eq!(
        sandbox.assert_success("pi-otp unpack $KEY tar --list | grep -v /$"),
        "app/cache/a\n"
    );
}

#[test]
fn a_path_that_can_never_match_causes_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("docs/cache/a", "");
    sandbox.assert_warning(
        "--exclude ./cache matches nothing",
        "$ENCRYPT -qr docs --exclude ./cache --output-dir safe",
    );
}

#[test]
fn encrypt_accepts_patterns_only_with_recursion() {
    Sandbox::new().assert_failure(2, "--recursive", "$ENCRYPT msg --exclude x --output-dir safe");
}

/// Creates the directory `d` with the files `names`, and returns those that `pack` keeps with
/// `arguments`, and its standard error. Checks that `encrypt -r` keeps the same.
#[track_caller]
fn list_kept_files(sandbox: &Sandbox, names: &[&str], arguments: &str) -> (String, String) {
    sandbox.assert_success("rm -rf d safe");
    for name in names.iter().chain(&["~"]) {
        sandbox.write(&format!("d/{name}"), "");
    }
    let line = format!(
        "pi-otp pack d --dry-run {arguments} | sed -n 's|^d/\\([^~]\\)|\\1|p' | LC_ALL=C sort"
    );
    let output = sandbox.run(&line).success().get_output().clone();
    let kept_names = Vec::from_iter(str::from_utf8(&output.stdout).unwrap().lines());
    sandbox
        .run(&format!("$ENCRYPT -r d --output-dir safe {arguments}"))
        .success()
        .stderr(output.stderr.clone());
    for name in names {
        assert_eq!(
            sandbox.path(format!("safe/{name}.piotp")).exists(),
            kept_names.contains(name),
            "{name}"
        );
    }
    (kept_names.join(","), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn on_unix_brackets_and_escapes_are_those_of_gnu_tar() {
    let sandbox = Sandbox::new();
    for (pattern, expected) in [
        ("[^a].txt", "a.txt"),
        ("[[:alpha:]].txt", "1.txt,[.txt"),
        (r"\[.txt", "1.txt,a.txt,é.txt"),
    ] {
        let names = ["a.txt", "é.txt", "1.txt", "[.txt"];
        let result = list_kept_files(&sandbox, &names, &format!("--exclude '{pattern}'"));
        assert_eq!(result, (expected.into(), String::new()));
    }
    sandbox.assert_failure(2, "[:letter:] is not", "pi-otp pack d --exclude '[[:letter:]]'");
}

#[test]
fn on_unix_a_pattern_matches_its_own_text_and_warns_if_that_is_ambiguous() {
    let sandbox = Sandbox::new();
    let names = ["Tax [2024]", "Tax 2", "Tax 3"];
    let (kept_names, stderr) = list_kept_files(&sandbox, &names, "--exclude 'Tax [2024]'");
    assert_eq!(kept_names, "Tax 3");
    assert!(stderr.contains("warning") && stderr.contains(r"'Tax \[2024\]'"), "{stderr}");
    let result = list_kept_files(&sandbox, &names, r"--exclude 'd/Tax \[2024\]'");
    assert_eq!(result, ("Tax 2,Tax 3".into(), String::new()));
    assert_eq!(
        list_kept_files(&sandbox, &names[..1], "--exclude 'Tax [2024]'"),
        Default::default()
    );
}

#[test]
fn names_and_patterns_are_compared_in_nfc() {
    let sandbox = Sandbox::new();
    for (name, pattern) in
        [("Re\u{301}sume\u{301}", "R\u{e9}sum?"), ("\u{e9}t\u{e9}", "d/e\u{301}te\u{301}")]
    {
        assert_eq!(
            list_kept_files(&sandbox, &[name, "kept"], &format!("--exclude '{pattern}'")).0,
            "kept"
        );
    }
}

#[test]
fn a_file_of_patterns_may_be_saved_in_any_usual_way() {
    let sandbox = Sandbox::new();
    for line_ending in ["\n", "\r\n", "\r"] {
        let text = ["*.tmp ", "", "# not d/b or /", "  é", "d/c"].join(line_ending);
        for bytes in crate::common::encode_in_all_encodings(&text) {
            sandbox.write("list", bytes);
            let result =
                list_kept_files(&sandbox, &["a.tmp", "b", "c", "é"], "--exclude-from list");
            assert_eq!(result, ("b".into(), String::new()));
        }
    }
}

#[test]
fn a_line_that_may_be_misread_gets_a_message() {
    let sandbox = Sandbox::new();
    sandbox.write("list", "#recycle\n[#]old\n");
    let (kept_names, stderr) =
        list_kept_files(&sandbox, &["#recycle", "#old"], "--exclude-from list");
    assert!(kept_names == "#recycle" && stderr.contains("is a comment"), "{stderr}");
    for (bytes, message) in [
        (&b"*.log\n!keep.log"[..], "list: line 2: rules"),
        (b"caf\xe9", "list: line 1: is not text"),
    ] {
        sandbox.write("list", bytes);
        sandbox.assert_failure(2, message, "pi-otp pack d --dry-run --exclude-from list");
    }
    sandbox.write("list", "");
    sandbox.assert_failure(
        2,
        "a file of patterns",
        &format!("{PACK} d --exclude-from list -f -o list"),
    );
}

#[test]
#[ignore = "needs root"]
fn one_file_system_keeps_a_mount_point_without_its_contents() {
    let sandbox = Sandbox::new();
    let listing = sandbox.run_in_mount_namespace(
        "mkdir -p d/disk; mount -t tmpfs none d/disk; cp msg d; cp msg d/disk
         pi-otp pack d --dry-run --one-file-system
         $ENCRYPT -ur d --output-dir safe; $ENCRYPT -ur d --output-dir safe --one-file-system",
    );
    assert_eq!(listing, "d/\nd/msg\nd/disk/\n");
    sandbox.assert_success(
        "$DECRYPT -r safe --output-dir back; diff -r d back; ls safe/.pi-otp-old/*/disk/msg.piotp",
    );
}

#[test]
fn on_unix_brackets_beside_a_wildcard_also_match_brackets() {
    let sandbox = Sandbox::new();
    let (kept_names, stderr) =
        list_kept_files(&sandbox, &["[1]a", "1a", "2a"], "--exclude 'd//./[1]*'");
    assert!(kept_names == "2a" && stderr.contains(r"'d//./\[1\]*'"), "{stderr}");
}

#[test]
fn on_unix_a_listed_name_is_a_pattern_for_only_that_name() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(r"mkdir d; touch d/$'\xe8' d/$'\xe9' d/$'a\nb'");
    let listing =
        sandbox.assert_success(r"pi-otp pack d --dry-run --exclude '\xe9' --exclude 'a\n*'");
    assert_eq!(listing, "d/\nd/\\xe8\n");
}
