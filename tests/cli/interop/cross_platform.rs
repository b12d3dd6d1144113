//! Tests that the Windows build decrypts what the Linux build writes, and vice versa.

use crate::common::*;
use crate::support::*;

#[test]
#[ignore = "needs wine, through tests/wine/run"]
fn files_and_archives_are_portable_between_linux_and_windows() {
    // Under wine, the command `pi-otp` starts the Windows build.
    assert!(is_wine());
    let windows_program = "pi-otp";
    let linux_program = &*format!("'{PROGRAM}'");
    for (sender, receiver) in [(linux_program, windows_program), (windows_program, linux_program)] {
        let sandbox = Sandbox::new();
        sandbox.write("d/sub/é π", generate_plaintext(2_000_000));
        sandbox.write("key", "cafe\u{301} π au lait");
        sandbox.assert_success("cp msg d/a; ln d/a d/b; mkdir d/empty");
        sandbox.assert_success("chmod 444 d/sub/*; touch -d @1234567890 d/* d/*/*");
        sandbox.assert_success(&format!("{receiver} keygen -o id >id.pub"));
        for (seal_flags, open_flags) in [("$KEY $MIN_COST", "$KEY"), ("-a -R id.pub", "-i id")] {
            sandbox
                .assert_success(&format!("{sender} encrypt {seal_flags} -r d --output-dir safe"));
            sandbox.assert_success(&format!("{sender} pack {seal_flags} d -o archive"));
            let decrypt_command =
                format!("{receiver} decrypt {open_flags} -r safe --output-dir back");
            sandbox.run(&decrypt_command).success().stderr("");
            let unpack_command = format!("{receiver} unpack {open_flags} archive --output-dir out");
            sandbox.run(&unpack_command).success().stderr("");

            sandbox.assert_success("diff -r d back; diff -r d out/d; test out/d/a -ef out/d/b");
            let mtimes = sandbox.assert_success("cd out/d; stat -c %Y a empty sub sub/*");
            assert_eq!(mtimes, "1234567890\n".repeat(4));
            let read_only_files = sandbox.assert_success("cd out/d; find . -type f ! -perm -u+w");
            assert_eq!(read_only_files, "./sub/é π\n");
            sandbox.assert_success("rm -rf safe archive back out");
        }
    }
}
