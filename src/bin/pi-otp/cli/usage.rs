//! Explaining a wrong command line in one line and a hint.

use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::args::passphrase::InvalidDescriptorError;
use crate::args::size::SizeError;
use crate::report::{CliError, Result, format_path};
use crate::{credentials, path};

/// Converts clap's `error` to a [`CliError`]. `words` is the command line that `definition`
/// refused.
pub fn explain_usage_error(
    error: &clap::Error,
    definition: &clap::Command,
    words: &[OsString],
) -> CliError {
    let is_missing_file =
        |word: &Path| !word.as_os_str().as_encoded_bytes().starts_with(b"-") && !word.exists();
    let is_about_flags =
        matches!(error.kind(), ErrorKind::MissingRequiredArgument | ErrorKind::ArgumentConflict);
    if is_about_flags
        && list_subcommands(definition, words) == ["encrypt"]
        && let Some(word) = list_words_after_dash_r(words).find(|word| is_missing_file(word))
    {
        // In gpg, `-r` takes the name or the address of a recipient.
        return CliError::from_request_message(format!(
            "-r means recursive, and there is no directory {}",
            format_path(word)
        ))
        .with_hint("to encrypt to someone, name the file of their public key with -R FILE");
    }
    CliError::from_request_message(format_message(error))
        .with_hint(choose_hint(error, definition, words))
}

/// Returns the message of `error` as one line. It never repeats a word that may be a passphrase.
fn format_message(error: &clap::Error) -> String {
    if find_unknown_argument(error).is_some_and(|word| !word.starts_with('-')) {
        return "there are too many arguments".to_owned();
    }
    if let Some(error) = find_value_error::<InvalidDescriptorError>(error) {
        return error.to_string();
    }
    let text = error.to_string();
    let first_paragraph = text.lines().take_while(|line| !line.is_empty()).map(str::trim);
    first_paragraph.collect::<Vec<_>>().join(" ").trim_start_matches("error: ").to_owned()
}

/// Returns the next step to suggest for a command line, `words`, that clap has refused.
fn choose_hint(error: &clap::Error, definition: &clap::Command, words: &[OsString]) -> String {
    let subcommands = list_subcommands(definition, words);
    let unknown_argument = find_unknown_argument(error);
    if list_words_after_dash_r(words).any(credentials::is_named_as_public_key) {
        return "-r means recursive; a file of public keys takes -R".to_owned();
    }
    if subcommands == ["unpack"] && unknown_argument.as_deref() == Some("-o") {
        return "use -C DIR (--output-dir), or -O for standard output".to_owned();
    }
    if let Some(SizeError::NotANumber { as_hex: Some(as_hex) }) = find_value_error(error) {
        return format!("if it is hex, write {as_hex}");
    }
    if let Some(unknown_argument) = &unknown_argument {
        // With no subcommand at all, any flag may show which other tool the user is used to.
        let other_words = words.iter().filter(|_| subcommands.is_empty());
        let mut flags = [unknown_argument.as_str()]
            .into_iter()
            .chain(other_words.flat_map(|word| word.to_str()));
        if let Some(hint) = flags.find_map(get_foreign_flag_hint) {
            return hint.to_owned();
        }
    }
    // Clap finds `--armor` similar to `--rm`, but a typing error seldom changes the first letter.
    let is_similar = |flag: &&ContextValue| {
        unknown_argument.as_ref().is_some_and(|word| word.get(..3) == flag.to_string().get(..3))
    };
    let suggested_flag = error.get(ContextKind::SuggestedArg).filter(is_similar);
    match suggested_flag.or(error.get(ContextKind::SuggestedSubcommand)) {
        Some(suggestion) => format!("did you mean {suggestion}?"),
        None => format!("see '{} --help'", [&["pi-otp"], &subcommands[..]].concat().join(" ")),
    }
}

/// Returns the word of the command line that clap did not expect, if that is the cause of `error`.
fn find_unknown_argument(error: &clap::Error) -> Option<String> {
    let word = error.get(ContextKind::InvalidArg)?;
    (error.kind() == ErrorKind::UnknownArgument).then(|| word.to_string())
}

/// Returns the error of type `E` inside `error`, with which one of the program's value parsers
/// rejected a flag's value.
fn find_value_error<E: Error + 'static>(error: &clap::Error) -> Option<&E> {
    error.source()?.downcast_ref()
}

/// Returns the subcommands of `definition` that the command line `words` names, such as
/// `["phrase", "book"]`.
fn list_subcommands<'a>(definition: &'a clap::Command, words: &[OsString]) -> Vec<&'a str> {
    let mut command = definition;
    let mut names = Vec::new();
    for word in words.iter().skip(1) {
        if let Some(subcommand) = command.find_subcommand(word) {
            names.push(subcommand.get_name());
            command = subcommand;
        }
    }
    names
}

/// Fails if a public key follows `-r` in `words`. In age, `-r` names a recipient. Here it means
/// recursive, and the key would be taken for the name of a file.
pub fn reject_key_after_dash_r(words: &[OsString]) -> Result<()> {
    let is_key = |word: &Path| credentials::is_public_key(word) && !word.exists();
    if list_words_after_dash_r(words).any(is_key) {
        let error = CliError::from_request_message("-r means recursive, and takes no key");
        return Err(error.with_hint("use 'pi-otp encrypt --recipient KEY'"));
    }
    Ok(())
}

/// Fails if a second file of public keys directly follows the value of `-R` in `words`, as after
/// the shell has expanded `-R *.pub`. That file would be encrypted as data, and its keys could not
/// decrypt.
pub fn reject_two_files_after_capital_r(words: &[OsString]) -> Result<()> {
    for [flag, _, second_word] in words.array_windows() {
        let (flag, second_word) = (flag.to_string_lossy(), Path::new(second_word));
        // Short flags may be joined, as in `-aR`.
        let is_short_flag =
            flag.starts_with('-') && flag[1..].chars().all(|c| c.is_ascii_alphabetic());
        let takes_keys = flag == "--recipients-file" || (is_short_flag && flag.ends_with('R'));
        if takes_keys && second_word.is_file() && credentials::is_recipients_file(second_word) {
            return Err(CliError::from_request_message(
                "has public keys, but -R takes only one file",
            )
            .with_path(format_path(second_word))
            .with_hint("give each file its own -R; to encrypt this file, name it before -R"));
        }
    }
    Ok(())
}

/// Fails unless the `command_words` of `--from-command` ends the command line `words`. Without
/// `--`, the `-a` in `pg_dump -a mydb` is read as a flag of pi-otp, and another command would run.
pub fn check_command_operands(command_words: &[PathBuf], words: &[OsString]) -> Result<()> {
    let is_last = command_words
        .iter()
        .rev()
        .zip(words.iter().rev())
        .all(|(operand, word)| operand.as_os_str() == word);
    // Without operands, the list has its default value, `-`.
    (is_last && !path::is_dash(&command_words[0])).ok_or_else(|| {
        CliError::from_request_message("--from-command needs a command, after all flags and --")
            .with_hint("write it as in 'pi-otp encrypt --from-command -o FILE -- pg_dump mydb'")
    })
}

/// Returns each of the command line's `words` that comes directly after a `-r`.
fn list_words_after_dash_r(words: &[OsString]) -> impl Iterator<Item = &Path> {
    words.windows(2).filter(|pair| pair[0] == "-r").map(|pair| Path::new(&pair[1]))
}

/// Returns what to type instead of `flag`, if it is a flag of age, gpg or `openssl enc`, or of
/// another subcommand.
fn get_foreign_flag_hint(flag: &str) -> Option<&'static str> {
    Some(match flag {
        "-d" | "--decrypt" => "decrypting is a subcommand: pi-otp decrypt FILE",
        "-e" | "-c" | "--encrypt" | "--symmetric" => {
            "encrypting is a subcommand: pi-otp encrypt FILE"
        }
        "-p" | "-k" | "--passphrase" | "--password" | "--pass" => {
            "'pi-otp encrypt FILE' asks for the passphrase; other users can read a command line, \
             so scripts use --passphrase-file, -env, -fd or -command"
        }
        "--rm" | "--remove" | "--remove-files" | "--delete" | "--shred" => {
            "pi-otp never deletes an input; check the output with 'pi-otp verify', then delete it"
        }
        "-R" | "--recipients-file" | "--recipient" => {
            "public keys are for encrypting; decrypt takes the secret key, as -i FILE"
        }
        "--salvage" => "--salvage is a flag of decrypt: pi-otp decrypt --salvage FILE -o SAVED",
        "-y" => "'pi-otp keygen --public FILE' prints the public key of an identity",
        _ => return None,
    })
}
