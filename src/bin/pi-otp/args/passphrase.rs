//! The `--passphrase-*` and `--new-passphrase-*` flags.
//!
//! Each flag supplies the next round, so their order matters, even between flags of different
//! kinds. Clap's derive macro loses that order, so this module implements clap's traits itself.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint};

/// The heading in `--help` above the passphrase flags, `--rounds` and `--pool`.
pub const KEY_HEADING: &str = "Key (use one flag for each passphrase, or answer the prompt)";

/// One passphrase flag on the command line. Its value says where to read the passphrase from.
#[derive(Clone, Debug)]
pub enum PassphraseFlag {
    /// `--passphrase-file`, with the path of a file.
    File(PathBuf),
    /// `--passphrase-env`, with the name of an environment variable.
    Env(OsString),
    /// `--passphrase-fd`, with the number of a file descriptor.
    Fd(i32),
    /// `--passphrase-command`, with a shell command that prints the passphrase.
    Command(OsString),
}

impl PassphraseFlag {
    /// Returns the names of the environment variables that `flags` read passphrases from. Programs
    /// that pi-otp starts must not inherit these variables.
    pub fn list_variable_names(flags: &[Self]) -> Vec<OsString> {
        let get_variable_name =
            |flag: &Self| if let Self::Env(name) = flag { Some(name.clone()) } else { None };
        flags.iter().filter_map(get_variable_name).collect()
    }
}

/// The error for a value of `--passphrase-fd` that is not a descriptor's number. Its message does
/// not repeat the value, which may be the passphrase itself.
#[derive(Debug)]
pub struct InvalidDescriptorError;

impl fmt::Display for InvalidDescriptorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("--passphrase-fd and --new-passphrase-fd take the number of a descriptor")
    }
}

impl std::error::Error for InvalidDescriptorError {}

/// Parses `text`, the value of `--passphrase-fd`, which must be a number that is not negative.
fn parse_descriptor(text: &str) -> Result<PassphraseFlag, InvalidDescriptorError> {
    match text.parse() {
        Ok(descriptor @ 0..) => Ok(PassphraseFlag::Fd(descriptor)),
        _ => Err(InvalidDescriptorError),
    }
}

/// All passphrase flags of a command line, in the order in which they were given.
///
/// These are the `--new-passphrase-*` flags of `rekey` if `NEW` is true, and otherwise the
/// `--passphrase-*` flags.
#[derive(Debug)]
pub struct PassphraseFlags<const NEW: bool>(pub Vec<PassphraseFlag>);

impl<const NEW: bool> PassphraseFlags<NEW> {
    /// The long names of the four flags, which are also their IDs in clap.
    pub const NAMES: [&str; 4] = if NEW {
        ["new-passphrase-file", "new-passphrase-env", "new-passphrase-fd", "new-passphrase-command"]
    } else {
        ["passphrase-file", "passphrase-env", "passphrase-fd", "passphrase-command"]
    };
}

impl<const NEW: bool> clap::Args for PassphraseFlags<NEW> {
    fn augment_args(command: Command) -> Command {
        let heading = if NEW { "New passphrase" } else { KEY_HEADING };
        let create_flag = |name: &'static str| {
            Arg::new(name).long(name).action(ArgAction::Append).help_heading(heading)
        };
        let [file_flag, env_flag, fd_flag, command_flag] = Self::NAMES.map(create_flag);
        command.args([
            file_flag
                .value_name("FILE")
                .value_hint(ValueHint::FilePath)
                .value_parser(
                    OsStringValueParser::new().map(|path| PassphraseFlag::File(path.into())),
                )
                .help("Read a passphrase from a one-line file"),
            env_flag
                .value_name("NAME")
                .value_hint(ValueHint::Other)
                .value_parser(OsStringValueParser::new().map(PassphraseFlag::Env))
                .help("Read a passphrase from the variable NAME"),
            fd_flag
                .value_name("N")
                .value_hint(ValueHint::Other)
                .value_parser(parse_descriptor)
                .help("Read a passphrase from file descriptor N"),
            command_flag
                .value_name("CMD")
                .value_hint(ValueHint::Other)
                .value_parser(OsStringValueParser::new().map(PassphraseFlag::Command))
                .help("Use the output of CMD as a passphrase"),
        ])
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const NEW: bool> clap::FromArgMatches for PassphraseFlags<NEW> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags_with_indices = Vec::new();
        for name in Self::NAMES {
            if let Some(indices) = matches.indices_of(name)
                && let Some(flags) = matches.get_many::<PassphraseFlag>(name)
            {
                flags_with_indices.extend(indices.zip(flags));
            }
        }
        flags_with_indices.sort_by_key(|&(index, _)| index);
        Ok(Self(flags_with_indices.into_iter().map(|(_, flag)| flag.clone()).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
