//! Tests `unpack` with an output directory on exFAT or NTFS.

use crate::support::mounts::*;
use crate::support::*;

#[test]
#[ignore = "needs root, FUSE, exfat-fuse, exfatprogs and ntfs-3g"]
fn on_a_usb_drive_unpack_works_and_pack_excludes_its_own_output() {
    for_each_usb_file_system(|sandbox| {
        sandbox
            .assert_success("pi-otp pack $KEY $MIN_COST d | pi-otp unpack $KEY --output-dir m/out");
        sandbox.assert_success("diff -r d m/out/d");

        // The archive's temporary file has a name here, and is in the directory that is packed. In
        // the second run, the old archive is there too.
        for _ in 0..2 {
            sandbox.assert_success("pi-otp pack $KEY $MIN_COST m/out -f -o m/out/all");
        }
        let file_count =
            sandbox.assert_success("pi-otp unpack $KEY m/out/all --list | grep -c -v /$");
        assert_eq!(file_count, "2\n");
    });
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_unpack_refuses_two_directories_that_differ_only_in_case() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("mkdir d D; pi-otp pack $KEY $MIN_COST d D -o bin");
    let unpack_command = "pi-otp unpack $KEY bin --output-dir m/out";
    sandbox.assert_failure(2, "treats D and an earlier directory as the same", unpack_command);
    assert_eq!(sandbox.assert_success("find m -mindepth 2"), "");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_unpack_copies_a_hard_link_and_skips_a_symbolic_link_with_warnings() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success(
        "ln msg hard; ln -s msg soft; pi-otp pack $KEY $MIN_COST msg hard soft -o bin",
    );
    let stderr = sandbox.assert_success("pi-otp unpack $KEY bin --output-dir m/out 2>&1");
    assert!(stderr.contains("hard: is a copy"), "{stderr}");
    assert!(stderr.contains("soft: skipped"), "{stderr}");
    assert_eq!(sandbox.list_directory("m/out"), "hard msg");
    assert_eq!(sandbox.read("m/out/hard"), MESSAGE.as_bytes());
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_member_replaces_an_earlier_one_only_if_the_names_are_identical() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success(
        "cp msg Makefile; cp new makefile; pi-otp pack $KEY $MIN_COST Makefile makefile -o bin",
    );
    sandbox.assert_failure(2, "appears twice", "pi-otp unpack $KEY bin -f --output-dir m/out");
    assert_eq!(sandbox.list_directory("m"), "");
    sandbox.assert_success("tar -cf t Makefile; cp new Makefile; tar -rf t Makefile");
    sandbox.assert_success(
        "$ENCRYPT t | pi-otp unpack $KEY --output-dir m/out; cmp new m/out/Makefile",
    );
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_an_invalid_name_is_reported_and_salvage_restores_other_members() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    for create_command in ["touch 'd/why?'", "mkdir d/12:00", r#"touch "$(printf 'd/\377')""#] {
        sandbox.assert_success(&format!("rm -rf d m/out; mkdir d; cp msg d; {create_command}"));
        sandbox.assert_success("pi-otp pack $KEY $MIN_COST d -f -o bin");
        let unpack_command = "pi-otp unpack $KEY bin --output-dir m/out";
        sandbox
            .assert_failure(1, "the file system does not allow this name", unpack_command)
            .stderr(predicates::str::contains("'pi-otp unpack --salvage' restores all other"));
        sandbox.assert_failure(4, "lost 1 member", &format!("{unpack_command} --salvage"));
        assert_eq!(sandbox.list_directory("m/out/d"), "msg");
    }
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_hard_link_to_a_skipped_symbolic_link_is_skipped_too() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox
        .assert_success("ln -s msg soft; ln -P soft hard; tar -c msg soft hard | $ENCRYPT -o bin");
    sandbox.assert_warning("hard: skipped", "pi-otp unpack $KEY bin --output-dir m/out");
    assert_eq!(sandbox.list_directory("m/out"), "msg");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_hard_link_target_is_matched_case_sensitively() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("cp new Makefile; cp msg makefile; ln makefile link");
    sandbox.assert_success("pi-otp pack $KEY $MIN_COST Makefile makefile link -o bin");
    sandbox.assert_success("pi-otp unpack $KEY bin Makefile link --threads 1 --output-dir m/out");
    assert_eq!(sandbox.read("m/out/link"), MESSAGE.as_bytes());
}
