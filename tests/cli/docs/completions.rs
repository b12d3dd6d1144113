//! Tests the shell completion scripts.

use crate::support::*;

#[test]
fn every_shell_has_a_completion_script() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let script = sandbox.assert_success(&format!("pi-otp completions {shell}"));
        assert!(script.contains("new-passphrase-file"), "{shell}");
    }
}

#[test]
fn bash_completes_subcommands_and_their_flags() {
    let sandbox = Sandbox::new();
    // Calls the completion function as bash does on Tab, and prints the suggestions.
    let script = r#"
        source <(pi-otp completions bash)
        COMP_WORDS=(pi-otp "$@")
        COMP_CWORD=$#
        completer=$(complete -p pi-otp | grep -o ' _[^ ]*')
        $completer pi-otp ${COMP_WORDS[-1]} ${COMP_WORDS[-2]}
        echo ${COMPREPLY[@]}
    "#;
    sandbox.write("press-tab", script);
    for (typed_text, expected) in
        [("enc", "encrypt"), ("encrypt --arm", "--armor"), ("phrase book --pa", "--page")]
    {
        assert_eq!(
            sandbox.assert_success(&format!("bash press-tab {typed_text}")).trim(),
            expected
        );
    }
}
