//! The groups of flags that several subcommands take.
//!
//! The doc comment of a flag's field is its text in `--help`. It must fit on one line there.

pub mod passphrase;
pub mod size;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Args, ValueHint, value_parser};
use pi_otp::Cost;

pub use passphrase::{PassphraseFlag, PassphraseFlags};

use crate::path;
use crate::report::{CliError, Result, format_path};
use crate::tree::exclude::Exclude;
use passphrase::KEY_HEADING;
use size::{parse_byte_count, parse_memory_kib};

/// The heading in `--help` above the flags for recipients and identities.
const PUBLIC_KEYS_HEADING: &str = "Public keys (any one recipient can decrypt)";

/// The input files, key flags and output flags that both `encrypt` and `decrypt` take.
#[derive(Args, Debug)]
pub struct FileArgs {
    /// The input files; none or - means standard input
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true)]
    pub files: Vec<PathBuf>,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    pub key_args: KeyArgs,
    /// The flags that say where the results go.
    #[command(flatten)]
    pub output_args: OutputArgs,
}

impl FileArgs {
    /// Fails unless there is exactly one input and it is not a directory. `flag` is the flag that
    /// requires this, such as `--raw`, and is named in the error.
    pub fn require_one_file(&self, flag: &str) -> Result<()> {
        let usage_error = CliError::from_request_message(format!("{flag} takes one file only"));
        match &self.files[..] {
            [file] if file.is_dir() && !path::is_dash(file) => {
                Err(CliError::from_system_message("is a directory")
                    .with_path(format_path(file))
                    .with_hint(usage_error))
            }
            [_] => Ok(()),
            files => Err(self.output_args.add_hint_for_two_operands(files, usage_error)),
        }
    }
}

/// The key flags: where the passphrases come from, how many there are, and which pool to use.
#[derive(Args, Debug)]
#[command(next_help_heading = KEY_HEADING)]
pub struct KeyArgs {
    /// The `--passphrase-*` flags, in the order given.
    #[command(flatten)]
    pub flags: PassphraseFlags<false>,
    /// Use N passphrases, 1 to 3
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=3))]
    pub rounds: Option<u8>,
    /// Make the pad from FILE instead of pi
    #[arg(long, value_name = "FILE")]
    pub pool: Option<PathBuf>,
}

impl KeyArgs {
    /// Returns whether the command line has any key flag.
    pub fn is_given(&self) -> bool {
        !self.flags.0.is_empty() || self.rounds.is_some() || self.pool.is_some()
    }
}

/// The flags of `encrypt` and `pack`, other than the key flags, that decide the key of a new file.
#[derive(Args, Debug, Default)]
#[command(mut_arg("identity", |arg| arg.help("Encrypt for yourself, whose key is in FILE")))]
#[command(mut_arg("identity_command", |arg| arg.help("The same, for the secret key that CMD prints")))]
#[command(mut_group("identities", |group| group.conflicts_with_all(["kdf_memory", "kdf_passes"])))]
pub struct SealingArgs {
    /// The `--recipient` and `-R` flags, which give public keys to encrypt to.
    #[command(flatten)]
    pub recipient_args: RecipientArgs,
    /// The flags that give identities, whose public keys are recipients too.
    #[command(flatten)]
    pub identity_args: IdentityArgs,
    /// The flags that set Argon2's memory and passes.
    #[command(flatten)]
    pub cost_args: CostArgs,
}

/// The flags that give the public keys to encrypt to. Clap knows them as the group `to`.
#[derive(Args, Debug, Default)]
#[command(next_help_heading = PUBLIC_KEYS_HEADING)]
#[group(id = "to", conflicts_with_all = ["rounds", "kdf_memory", "kdf_passes"])]
pub struct RecipientArgs {
    /// Encrypt to age1... or 'ssh-ed25519 ...'
    #[arg(long, value_name = "KEY", value_hint = ValueHint::Other)]
    pub recipient: Vec<OsString>,
    /// Encrypt to each public key in FILE
    #[arg(short = 'R', long, value_name = "FILE")]
    pub recipients_file: Vec<PathBuf>,
}

impl RecipientArgs {
    /// Returns whether the command line has `--recipient` or `-R`.
    pub fn is_given(&self) -> bool {
        !self.recipient.is_empty() || !self.recipients_file.is_empty()
    }
}

/// The flags that give secret keys. Clap knows them as the group `identities`.
#[derive(Args, Debug, Default)]
#[command(next_help_heading = PUBLIC_KEYS_HEADING)]
#[group(id = "identities")]
pub struct IdentityArgs {
    /// Decrypt with the secret keys in FILE
    #[arg(short, long, value_name = "FILE")]
    pub identity: Vec<PathBuf>,
    /// Use the secret keys that CMD prints
    #[arg(long, value_name = "CMD", value_hint = ValueHint::Other)]
    pub identity_command: Vec<OsString>,
}

impl IdentityArgs {
    /// Returns whether the command line has `-i` or `--identity-command`.
    pub fn is_given(&self) -> bool {
        !self.identity.is_empty() || !self.identity_command.is_empty()
    }
}

/// The output flags of `encrypt` and `decrypt`: where results go, and what they may replace.
#[derive(Args, Debug)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Write to FILE, completely or not at all
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["output_dir", "recursive"])]
    pub output: Option<PathBuf>,
    /// Write each result into DIR
    #[arg(short = 'C', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    #[arg(value_parser = create_directory_parser())]
    pub output_dir: Option<PathBuf>,
    /// Process the files in directories
    #[arg(short, long, requires = "output_dir")]
    pub recursive: bool,
    /// Replace existing files
    #[arg(short, long)]
    pub force: bool,
}

impl OutputArgs {
    /// Returns the path that `-o` gives, or `None` if there is no `-o` or it means standard output.
    pub fn get_output_file(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| !path::is_stdout(path))
    }

    /// Returns whether a flag names the output.
    pub fn has_named_output(&self) -> bool {
        self.output.is_some() || self.output_dir.is_some()
    }

    /// Returns `usage_error`, with a hint about `-o` if no output is named, and the last of
    /// `operands` may be meant as the output.
    pub fn add_hint_for_two_operands(
        &self,
        operands: &[PathBuf],
        usage_error: CliError,
    ) -> CliError {
        let needs_hint = !self.has_named_output() && may_end_with_output(operands);
        usage_error.with_optional_hint(
            needs_hint.then_some("if the second file is the output, put -o before it"),
        )
    }
}

/// Returns whether the user may have meant the second of two `operands` as the output, as in other
/// tools. That one is then missing, or only one of the two has the name of a sealed file.
pub fn may_end_with_output(operands: &[PathBuf]) -> bool {
    matches!(operands, [first, second] if !first.is_dir() && !second.is_dir()
        && (!second.exists() || path::has_sealed_extension(first) != path::has_sealed_extension(second)))
}

/// Returns the parser for the value of `--output-dir`.
pub fn create_directory_parser() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|directory| {
        (!path::is_dash(&directory))
            .then_some(directory)
            .ok_or("standard output is not a directory; write ./- for a directory of that name")
    })
}

/// The flags that leave out parts of a tree. Clap knows them as the group `excludes`.
#[derive(Args, Debug)]
#[group(id = "excludes")]
pub struct ExcludeArgs {
    /// Leave out a name, or a path if it has a /
    #[arg(long, value_name = "GLOB", value_parser = Exclude::new, value_hint = ValueHint::Other)]
    pub exclude: Vec<Exclude>,
    /// Read such patterns from FILE, one per line
    #[arg(long, value_name = "FILE")]
    pub exclude_from: Vec<PathBuf>,
    /// Do not enter other file systems
    #[arg(long)]
    pub one_file_system: bool,
}

/// The cost flags, which set how much memory and time Argon2 needs to make a key from passphrases.
#[derive(Args, Clone, Copy, Debug, Default)]
#[command(next_help_heading = KEY_HEADING)]
pub struct CostArgs {
    /// Argon2's memory, 1M to 4G (default 256M)
    #[arg(long, value_name = "SIZE", value_parser = parse_memory_kib)]
    kdf_memory: Option<u32>,
    /// Argon2's passes, 1 to 16 (default 3)
    #[arg(long, value_name = "N")]
    kdf_passes: Option<u32>,
}

impl CostArgs {
    /// Returns whether the command line has `--kdf-memory` or `--kdf-passes`.
    pub fn is_given(&self) -> bool {
        self.kdf_memory.is_some() || self.kdf_passes.is_some()
    }

    /// Returns the cost that the flags ask for, with the values of `base_cost` for flags that are
    /// not given. It fails if the memory or the number of passes is out of range.
    pub fn override_cost(&self, base_cost: Cost) -> Result<Cost> {
        let memory_kib = self.kdf_memory.unwrap_or(base_cost.memory_kib());
        Ok(Cost::new(memory_kib, self.kdf_passes.unwrap_or(base_cost.passes()))?)
    }
}

/// The flags for raw mode, in which the data is only XORed with the pad and is not sealed.
#[derive(Args, Debug)]
#[command(next_help_heading = "The paper's cipher (unauthenticated)")]
pub struct RawArgs {
    /// Only XOR with the pad, with no seal
    #[arg(long, conflicts_with = "recursive")]
    raw: bool,
    /// Start at this byte of the pad (default 0)
    #[arg(long, value_name = "SIZE", value_parser = parse_byte_count, requires = "raw")]
    offset: Option<u64>,
}

impl RawArgs {
    /// Returns the byte of the pad at which `--raw` starts, or `None` if there is no `--raw`.
    pub fn offset(&self) -> Option<u64> {
        self.raw.then(|| self.offset.unwrap_or(0))
    }
}
