//! Runs the commands in `docs/recipes.md`. A recipe here is one code block of that page.

use assert_cmd::assert::Assert;

use crate::common::*;
use crate::support::pty::Pty;
use crate::support::*;

const RECIPES_PAGE: &str = include_str!("../../../docs/recipes.md");

/// A keyword for each recipe, in the order of the page. Each recipe contains its keyword.
const KEYWORDS: [&str; 27] = [
    "phrase random",
    "date",
    "--list",
    "pack -qz",
    "pg_dump",
    "-qur",
    "docs-restored",
    "--new-passphrase-file",
    "restore.pub",
    "--salvage",
    "par2",
    "keygen -p",
    "pass insert",
    "DEPLOY_KEY",
    "--generate",
    "command 'age -d",
    "secret-tool store",
    "keyring='secret-tool",
    "mail.txt",
    "bob.pub",
    "cy.pub",
    "phrase book",
    "edit",
    "git config",
    "merge-file",
    "echo 0",
    "--raw",
];

/// A mock of `secret-tool` that keeps its one secret in the file `keyring`.
const MOCK_SECRET_TOOL: &str = r#"
case "$*" in
    "store --label=pi-otp service pi-otp account backup") cat > keyring ;;
    "lookup service pi-otp account backup") cat keyring 2>/dev/null ;;
    *) exit 2 ;;
esac"#;

/// Returns the commands of the recipe that has this keyword in [`KEYWORDS`].
fn get_recipe(keyword: &str) -> &'static str {
    let blocks: Vec<_> = RECIPES_PAGE.split("```").skip(1).step_by(2).collect();
    assert_eq!(blocks.len(), KEYWORDS.len(), "every recipe needs a keyword and a test");
    let index = KEYWORDS.iter().position(|&candidate| candidate == keyword).unwrap();
    let (_language, commands) = blocks[index].split_once('\n').unwrap();
    assert!(commands.contains(keyword), "{commands}");
    commands
}

/// Runs `script` under `sh -e`, with the sandbox's `bin` directory first on `PATH`.
fn run_script(sandbox: &Sandbox, script: &str) -> Assert {
    sandbox.write("recipe", script);
    sandbox.run("PATH=$PWD/bin:$PATH sh -e recipe")
}

/// Installs a shell script that [`run_script`] uses instead of the program called `name`.
fn install_mock(sandbox: &Sandbox, name: &str, script: &str) {
    sandbox.write("mock", format!("#!/bin/sh\n{script}\n"));
    sandbox.assert_success(&format!("mkdir -p bin; cp mock bin/{name}; chmod +x bin/{name}"));
}

/// Returns a sandbox with the files that the recipes use: `docs/a/x.txt`, `secret.txt`, and the
/// passphrase files `backup.key` and `shared.key`.
fn create_sandbox_with_recipe_files() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("docs/a/x.txt", "precious");
    sandbox.assert_success("cp new shared.key; cp msg secret.txt");
    run_script(&sandbox, get_recipe("phrase random")).success();
    sandbox
}

/// Returns the recipe for the nightly archive, as it runs on the first day of a month.
fn get_nightly_recipe() -> String {
    get_recipe("date").replace("$(date +%d)", "01")
}

// Under wine, pi-otp cannot change the permissions of a file that a Unix shell has opened.
#[test]
fn on_unix_the_new_passphrase_file_is_private() {
    let sandbox = Sandbox::new();
    run_script(&sandbox, get_recipe("phrase random")).success().stderr("");
    assert_eq!(sandbox.get_mode("backup.key"), 0o600);
}

#[test]
fn on_unix_a_failed_nightly_run_keeps_the_old_archive() {
    let sandbox = create_sandbox_with_recipe_files();
    run_script(&sandbox, get_recipe("date")).success().stdout("").stderr("");
    run_script(&sandbox, &get_nightly_recipe()).success();
    let old_archive = sandbox.read("docs-01.piotp");

    run_script(&sandbox, &get_nightly_recipe().replace(" docs/ -f", " docs/ missing -f")).code(1);
    assert!(sandbox.read("docs-01.piotp") == old_archive);
}

#[test]
fn on_unix_a_nightly_archive_is_restored_in_part_or_whole() {
    let sandbox = create_sandbox_with_recipe_files();
    sandbox.write("docs/big", generate_plaintext(1_000_000));
    sandbox.write("docs/junk.tmp", "junk");
    run_script(&sandbox, &get_nightly_recipe()).success();

    sandbox.assert_success("rm docs/a/x.txt");
    run_script(&sandbox, get_recipe("--list"))
        .success()
        .stdout(predicates::str::contains("docs/a/x.txt\n"));
    assert_eq!(sandbox.read("docs/a/x.txt"), b"precious");
    sandbox.assert_success("rm docs/junk.tmp; diff -r docs all/docs");
}

#[test]
#[ignore = "needs par2"]
fn a_damaged_archive_is_salvaged_and_then_repaired_by_par2() {
    let sandbox = create_sandbox_with_recipe_files();
    sandbox.write("docs/big", generate_plaintext(1_000_000));
    run_script(&sandbox, &get_nightly_recipe()).success();
    let intact_archive = sandbox.read("docs-01.piotp");
    let (create_command, repair_command) = get_recipe("par2").split_once('\n').unwrap();
    run_script(&sandbox, create_command).success();
    sandbox.assert_success("dd if=/dev/zero of=docs-01.piotp bs=4k seek=100 count=1 conv=notrunc");

    run_script(&sandbox, get_recipe("--salvage")).success().stdout("some of it is lost\n");
    assert_eq!(sandbox.read("saved/docs/a/x.txt"), b"precious");
    assert!(!sandbox.path("saved/docs/big").exists());

    run_script(&sandbox, repair_command).success();
    assert!(sandbox.read("docs-01.piotp") == intact_archive);
}

#[test]
fn a_compressed_backup_is_small_and_is_restored() {
    let sandbox = create_sandbox_with_recipe_files();
    sandbox.write("docs/repetitive", MESSAGE.repeat(100_000));
    sandbox.assert_success("echo '*.tmp' >backup.exclude; touch docs/junk.tmp");

    run_script(&sandbox, get_recipe("pack -qz")).success().stdout("").stderr("");
    assert!(sandbox.read("docs.piotp").len() < 20_000);
    sandbox
        .assert_success("pi-otp unpack --passphrase-file backup.key docs.piotp --output-dir all");
    sandbox.assert_success("rm docs/junk.tmp; diff -r docs all/docs");
}

#[test]
fn on_unix_a_failing_dump_keeps_the_old_backup() {
    let sandbox = create_sandbox_with_recipe_files();
    install_mock(&sandbox, "pg_dump", "echo whole");
    run_script(&sandbox, get_recipe("pg_dump")).success();

    install_mock(&sandbox, "pg_dump", "echo part; exit 1");
    run_script(&sandbox, get_recipe("pg_dump")).code(1);
    assert_eq!(
        sandbox.assert_success("pi-otp decrypt --passphrase-file backup.key db.piotp"),
        "whole\n"
    );
}

#[test]
fn an_encrypted_directory_is_updated_and_rekeyed() {
    let sandbox = create_sandbox_with_recipe_files();
    run_script(&sandbox, get_recipe("-qur")).success().stdout("").stderr("");
    let first_output = sandbox.read("safe/a/x.txt.piotp");

    sandbox.write("docs/y", "later");
    run_script(&sandbox, get_recipe("-qur")).success().stdout("").stderr("");
    assert_eq!(sandbox.read("safe/a/x.txt.piotp"), first_output);
    run_script(&sandbox, get_recipe("docs-restored")).success();
    sandbox.assert_success("diff -r docs docs-restored");

    run_script(&sandbox, get_recipe("--new-passphrase-file")).success();
    sandbox.assert_success(
        "pi-otp decrypt --passphrase-file new -r safe --output-dir back; diff -r docs back",
    );
}

#[test]
fn a_backup_to_a_public_key_is_restored() {
    let sandbox = create_sandbox_with_recipe_files();
    run_script(&sandbox, get_recipe("restore.pub")).success();
    assert_eq!(sandbox.read("restored/docs/a/x.txt"), b"precious");
}

// Wine passes no keystrokes to a program in a Unix pipeline.
#[test]
fn on_unix_an_identity_is_locked_with_a_passphrase() {
    let sandbox = create_sandbox_with_recipe_files();
    sandbox.write("recipe", get_recipe("keygen -p"));
    let mut pty = Pty::spawn(&sandbox, "sh -e recipe");
    for prompt in ["New passphrase", "again", "Passphrase for me.key"] {
        pty.answer_prompt(prompt, PASSPHRASE);
    }
    assert!(pty.assert_exit_code(0).ends_with(MESSAGE));
}

#[test]
#[ignore = "needs age 1.3"]
fn an_identity_that_is_locked_by_a_hardware_key_requires_that_key() {
    let sandbox = create_sandbox_with_recipe_files();
    install_mock(&sandbox, "age-plugin-yubikey", r#"test "$*" = --generate && age-keygen"#);
    run_script(&sandbox, get_recipe("--generate")).success();
    sandbox.assert_success("pi-otp encrypt -R me.pub secret.txt -o mine.piotp");
    run_script(&sandbox, get_recipe("command 'age -d")).success().stdout(MESSAGE);

    sandbox.assert_success("age-keygen > yubikey.txt");
    run_script(&sandbox, get_recipe("command 'age -d")).code(1).stdout("");
}

#[test]
#[ignore = "needs pass and gpg"]
fn on_unix_pass_supplies_the_default_identity() {
    let sandbox = create_sandbox_with_recipe_files();
    let setup_script = "trap 'gpgconf --kill gpg-agent' EXIT
        gpg -q --batch --passphrase '' --quick-generate-key me future-default
        pass init me >/dev/null";
    run_script(&sandbox, &format!("{setup_script}\n{}", get_recipe("pass insert")))
        .success()
        .stdout(MESSAGE);
    assert_eq!(sandbox.assert_success("grep -rl AGE-SECRET . || true"), "");
}

#[test]
fn on_unix_a_ci_job_stops_if_its_key_is_wrong_or_missing() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("echo TOKEN=secret | pi-otp encrypt -R ssh.pub -o secrets.piotp");
    sandbox.write("job", format!("{}echo deployed $TOKEN", get_recipe("DEPLOY_KEY")));
    sandbox.run("sh job").code(1).stdout("");
    sandbox.run("DEPLOY_KEY=$(cat x25519.key) sh job").code(3).stdout("");
    sandbox.run("DEPLOY_KEY=$(cat ssh.key) sh job").success().stdout("deployed secret\n");
}

#[test]
fn on_unix_secret_tool_supplies_the_passphrase() {
    let sandbox = create_sandbox_with_recipe_files();
    install_mock(&sandbox, "secret-tool", MOCK_SECRET_TOOL);
    let store_result = run_script(&sandbox, get_recipe("secret-tool store")).success();
    sandbox.write("printed-copy", &store_result.get_output().stdout);

    run_script(&sandbox, get_recipe("keyring='secret-tool")).success().stdout(MESSAGE).stderr("");
    assert_eq!(
        sandbox.assert_success("pi-otp decrypt --passphrase-file printed-copy secret.piotp"),
        MESSAGE
    );
}

#[test]
fn on_unix_nothing_is_encrypted_if_the_keyring_has_no_passphrase() {
    let sandbox = create_sandbox_with_recipe_files();
    install_mock(&sandbox, "secret-tool", MOCK_SECRET_TOOL);
    run_script(&sandbox, get_recipe("keyring='secret-tool")).code(1);
    assert!(!sandbox.path("secret.piotp").exists());
}

#[test]
fn armor_is_read_from_a_quoted_reply() {
    let sandbox = create_sandbox_with_recipe_files();
    run_script(&sandbox, get_recipe("mail.txt")).success().stdout(MESSAGE);
}

#[test]
fn only_current_recipients_decrypt_a_team_directory() {
    let sandbox = create_sandbox_with_recipe_files();
    sandbox
        .assert_success("for name in ann bob cy; do pi-otp keygen -o $name.key >$name.pub; done");
    let decrypt_as =
        |name| sandbox.run(&format!("pi-otp decrypt -i {name}.key team/a/x.txt.piotp"));

    run_script(&sandbox, get_recipe("bob.pub")).success().stderr("");
    decrypt_as("bob").success().stdout("precious");
    decrypt_as("cy").code(3);

    run_script(&sandbox, get_recipe("cy.pub")).success().stderr("");
    decrypt_as("cy").success().stdout("precious");
    decrypt_as("bob").code(3);
}

#[test]
fn a_shared_book_supplies_the_passphrase() {
    let sandbox = create_sandbox_with_recipe_files();
    let book = "Title\x0cIt is a long way to the harbour when the wind is from the north.";
    sandbox.write("book.txt", book);
    let expected = format!("a long way to the harbour when the\n{MESSAGE}");
    run_script(&sandbox, get_recipe("phrase book")).success().stdout(expected);
}

#[test]
#[ignore = "needs git"]
fn two_edits_of_encrypted_notes_are_merged_with_or_without_a_conflict() {
    for (topic_text, merged_text) in
        [(r"a\nb\nC\n", "A\nb\nC\n"), (r"other\nb\nc\n", "A\nother\nb\nc\n")]
    {
        let sandbox = create_sandbox_with_recipe_files();
        let commit_text = |text: &str| {
            let encrypt_command =
                "pi-otp encrypt -a $MIN_COST --passphrase-file backup.key -f -o notes.piotp";
            sandbox.assert_success(&format!(
                "printf '{text}' | {encrypt_command}; git add notes.piotp; git commit -qm a"
            ));
        };
        sandbox.assert_success(
            "git init -qb main; git config user.name a; git config user.email a@example.org",
        );
        commit_text(r"a\nb\nc\n");
        sandbox.assert_success("git checkout -qb topic");
        commit_text(topic_text);
        sandbox.assert_success("git checkout -q main");
        commit_text(r"A\nb\nc\n");
        sandbox.run("git merge topic").failure();
        sandbox.assert_failure(
            4,
            "git's conflict marker",
            "pi-otp decrypt --passphrase-file backup.key notes.piotp",
        );

        let remove_markers = "export EDITOR=\"sed -i '/^[<=>]/d'\"";
        run_script(&sandbox, &format!("{remove_markers}\n{}", get_recipe("merge-file"))).success();
        sandbox.assert_success("git commit -qm merged");
        assert_eq!(
            sandbox.assert_success(
                "git show HEAD:notes.piotp | pi-otp decrypt --passphrase-file backup.key"
            ),
            merged_text
        );
    }
}

#[test]
#[ignore = "needs git"]
fn git_shows_changes_to_encrypted_notes_even_after_a_rekey() {
    let sandbox = create_sandbox_with_recipe_files();
    let write_note = |text| {
        run_script(&sandbox, &format!("export EDITOR='echo {text} >'; {}", get_recipe("edit")))
            .success();
    };
    let commit_changes = || {
        sandbox.assert_success(
            "git add notes.piotp; git -c user.name=a -c user.email=a@example.org commit -qm a",
        );
    };
    let read_logged_changes = || {
        sandbox
            .assert_success("git log -p --no-color | grep '^[-+][^-+]' | cut -d: -f1 | xargs echo")
    };
    sandbox.assert_success("git init -q");
    write_note("Monday");
    commit_changes();

    run_script(&sandbox, get_recipe("git config")).success();
    write_note("Tuesday");
    assert!(sandbox.assert_success("git diff --no-color").ends_with("-Monday\n+Tuesday\n"));
    commit_changes();

    sandbox.assert_success("mv backup.key old.key; cp new backup.key");
    sandbox.assert_success(
        "pi-otp rekey notes.piotp --passphrase-file old.key --new-passphrase-file new $MIN_COST",
    );
    write_note("Wednesday");
    commit_changes();
    assert_eq!(read_logged_changes(), "-Tuesday +Wednesday -Monday +Tuesday +Monday\n");

    sandbox.assert_success("rm old.key");
    assert_eq!(read_logged_changes().replace("no key opens it", "?"), "-? +Wednesday -? +? +?\n");
}

#[test]
fn raw_messages_never_reuse_a_pad_range() {
    let sandbox = create_sandbox_with_recipe_files();
    let send_script = get_recipe("--raw");
    run_script(&sandbox, get_recipe("echo 0")).success();
    run_script(&sandbox, send_script).success().stdout(MESSAGE);
    // A failed run still uses up its part of the pad, which is bytes 13..26.
    run_script(&sandbox, &send_script.replace("shared.key", "missing.key")).failure();
    run_script(&sandbox, send_script).success().stdout(MESSAGE);

    // Nothing is encrypted if the file with the next offset is locked, empty or missing.
    for break_offset_file in ["mkdir next.lock", ": >next", "rm next"] {
        sandbox.assert_success(break_offset_file);
        run_script(&sandbox, send_script).failure();
        sandbox.assert_success("rm -df next.lock");
    }

    assert_eq!(sandbox.assert_success("echo raw-*"), "raw-0 raw-26\n");
    let pad =
        sandbox.assert_success_bytes("pi-otp pad --passphrase-file new --binary -n 13 --offset 26");
    assert!(sandbox.read("raw-26").iter().zip(pad).map(|(a, b)| a ^ b).eq(MESSAGE.bytes()));
}
