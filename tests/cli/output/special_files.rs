//! Tests output to a FIFO or to the path of a descriptor.

use crate::support::*;

#[test]
fn on_unix_a_fifo_is_written_to_and_not_replaced() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.assert_success(
            "mkfifo fifo; $ENCRYPT msg -o fifo & $DECRYPT fifo; wait $!; test -p fifo"
        ),
        MESSAGE
    );
}

#[test]
fn on_unix_output_to_a_descriptor_path_respects_append_mode() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o bin; echo log > log");
    sandbox.assert_success("$DECRYPT bin -o /dev/stdout >>log; $DECRYPT bin -o /dev/fd/7 7>>log");
    assert_eq!(sandbox.read("log"), format!("log\n{MESSAGE}{MESSAGE}").as_bytes());
}

#[test]
fn a_fifo_is_opened_even_if_nothing_is_written_to_it() {
    let sandbox = Sandbox::with_big_file(0);
    // `cat` would wait for ever if the program did not open the FIFO.
    assert_eq!(
        sandbox.assert_success("mkfifo fifo; $DECRYPT big.piotp -o fifo & cat fifo; wait $!"),
        ""
    );
    let start_reader = "cat fifo & trap 'wait $!' EXIT";
    sandbox.assert_failure(
        4,
        "truncated",
        &format!("{start_reader}; head -c 100 big.piotp | $DECRYPT -o fifo"),
    );
}

#[test]
fn a_regular_file_that_replaces_the_output_fifo_during_the_run_is_not_overwritten() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkfifo fifo");
    let replace_fifo = build_concurrent_key_flag("rm fifo; cp msg fifo");
    sandbox.assert_failure(1, "regular file", &format!("pi-otp pad {replace_fifo} -o fifo"));
    assert_eq!(sandbox.read("fifo"), MESSAGE.as_bytes());
}
