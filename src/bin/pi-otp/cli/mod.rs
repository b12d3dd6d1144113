//! Parsing the command line, printing help, and running the chosen subcommand.

mod usage;

use std::ffi::OsString;
use std::num::NonZeroUsize;

use clap::{Arg, ArgAction, Args, CommandFactory, FromArgMatches, Parser, value_parser};

use crate::commands::{
    decrypt, digits, edit, encrypt, inspect, keygen, manual, pack, pad, phrase, rekey, stats,
    unpack, verify,
};
use crate::report::{CliError, Reporter, Result, format_path};
use crate::{os, output};

/// The subcommands that `--help` lists but `-h` leaves out, so that `-h` fits in 24 lines.
const LONG_HELP_ONLY_COMMANDS: [&str; 4] = ["digits", "stats", "completions", "man"];
/// The flags that `--help` lists but `-h` leaves out, so that `-h` fits in 24 lines.
const LONG_HELP_ONLY_FLAGS: [&str; 18] = [
    "identity-command",
    "compress-level",
    "exclude-from",
    "one-file-system",
    "passphrase-env",
    "passphrase-fd",
    "new-passphrase-env",
    "new-passphrase-fd",
    "rounds",
    "pool",
    "kdf-memory",
    "kdf-passes",
    "dry-run",
    "keep",
    "as-of",
    "offset",
    "threads",
    "version",
];
/// The flags that `-h` hides only for one subcommand. Each pair is a subcommand and its flag.
const LONG_HELP_ONLY_FLAGS_OF_COMMANDS: [(&str, &str); 10] = [
    ("encrypt", "exclude"),
    ("encrypt", "explain"),
    ("encrypt", "raw"),
    ("encrypt", "passphrase-command"),
    ("pack", "passphrase-command"),
    ("unpack", "passphrase-command"),
    ("encrypt", "recipient"),
    ("encrypt", "from-command"),
    ("edit", "force"),
    ("rekey", "force"),
];
/// The largest value that `--threads` accepts.
const MAX_THREADS: i64 = 1024;

/// Encrypt files with a pad from the digits of pi, sealed with AES-256-GCM
#[derive(Parser, Debug)]
#[command(name = "pi-otp", version, propagate_version = true)]
#[command(disable_help_flag = true, disable_version_flag = true)]
#[command(
    after_help = "Example:\n  pi-otp encrypt report.pdf; pi-otp decrypt report.pdf.piotp -o copy.pdf"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The flags that every subcommand takes.
    #[command(flatten)]
    general_args: GeneralArgs,
}

/// The flags that every subcommand takes.
#[derive(Args, Debug)]
#[command(next_help_heading = "General")]
struct GeneralArgs {
    /// Show only errors and warnings
    #[arg(short, long, global = true, display_order = 100)]
    quiet: bool,
    /// Use at most N threads (default: all cores)
    #[arg(long, global = true, value_name = "N", display_order = 101)]
    #[arg(value_parser = value_parser!(u16).range(1..=MAX_THREADS))]
    threads: Option<u16>,
    /// Show help; --help lists everything
    #[arg(short, long, global = true, action = ArgAction::HelpShort, display_order = 102)]
    help: Option<bool>,
    /// Show the version
    #[arg(short = 'V', long, global = true, action = ArgAction::Version, display_order = 103)]
    version: Option<bool>,
}

/// The subcommand that the user chose, with its arguments.
#[derive(clap::Subcommand, Debug)]
enum Command {
    Encrypt(encrypt::Args),
    Decrypt(decrypt::Args),
    Pack(pack::Args),
    Unpack(unpack::Args),
    Edit(edit::Args),
    Verify(verify::Args),
    Inspect(inspect::Args),
    Rekey(rekey::Args),
    Keygen(keygen::Args),
    Phrase(phrase::Args),
    Pad(pad::Args),
    Digits(digits::Args),
    Stats(stats::Args),
    Completions(manual::CompletionsArgs),
    Man(manual::ManArgs),
}

/// Parses the program's command line and runs its subcommand, or prints the help or the version.
pub fn run_command_line(reporter: &Reporter) -> Result<()> {
    let words: Vec<OsString> = std::env::args_os().collect();
    // After `--`, a word such as `-R` is an operand, or a flag of the command of `--from-command`.
    let flag_words = words.split(|word| word == "--").next().unwrap_or_default();
    usage::reject_key_after_dash_r(flag_words)?;
    usage::reject_two_files_after_capital_r(flag_words)?;
    let parse_result = build_definition().try_get_matches_from(&words);
    let mut cli = match parse_result.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli,
        Err(help_error)
            if help_error.kind()
                == clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =>
        {
            reporter.report_usage(&help_error.to_string());
            return Ok(());
        }
        Err(error) if error.use_stderr() => {
            return Err(usage::explain_usage_error(&error, &build_definition(), &words));
        }
        Err(help_or_version) => return print_help_or_version(help_or_version, &words),
    };
    if cli.general_args.quiet {
        reporter.enable_quiet_mode();
    }
    if let Command::Encrypt(args) = &cli.command
        && args.from_command
    {
        usage::check_command_operands(&args.file_args.files, &words)?;
    }
    expand_wildcards(&mut cli.command)?;
    let requested_threads =
        cli.general_args.threads.and_then(|threads| NonZeroUsize::new(threads.into()));
    let threads = requested_threads
        .or_else(|| std::thread::available_parallelism().ok())
        .unwrap_or(NonZeroUsize::MIN);
    match cli.command {
        Command::Encrypt(args) => encrypt::run_encrypt(args, threads, reporter),
        Command::Decrypt(args) => decrypt::run_decrypt(args, threads, reporter),
        Command::Pack(args) => pack::run_pack(args, threads, reporter),
        Command::Unpack(args) => unpack::run_unpack(args, threads, reporter),
        Command::Edit(args) => edit::run_edit(args, threads, reporter),
        Command::Pad(args) => pad::run_pad(args, threads, reporter),
        Command::Verify(args) => verify::run_verify(args, threads, reporter),
        Command::Inspect(args) => inspect::run_inspect(&args, threads, reporter),
        Command::Rekey(args) => rekey::run_rekey(args, threads, reporter),
        Command::Keygen(args) => keygen::run_keygen(args, threads, reporter),
        Command::Phrase(args) => phrase::run_phrase(args, reporter),
        Command::Digits(args) => digits::run_digits(&args, threads),
        Command::Stats(args) => stats::run_stats(args, reporter),
        Command::Completions(args) => manual::run_completions(&args, build_definition()),
        Command::Man(args) => manual::run_man(&args, reporter),
    }
}

/// Prints the help or the version that the command line `words` asks for. Clap returns that text as
/// the error `request`. For `-h`, the shorter help is printed instead.
fn print_help_or_version(request: clap::Error, words: &[OsString]) -> Result<()> {
    let is_long_help_requested = words.iter().any(|word| word == "--help" || word == "help");
    let text = if is_long_help_requested {
        request
    } else {
        with_short_help(build_definition()).try_get_matches_from(words).err().unwrap_or(request)
    };
    output::print_result(&text.to_string())
}

/// Expands wildcards in the list of files of `command`, on systems whose shell does not do that.
/// The value of a flag, such as the pattern of `--exclude`, stays as it is.
fn expand_wildcards(command: &mut Command) -> Result<()> {
    let files = match command {
        Command::Encrypt(args) if !args.from_command => &mut args.file_args.files,
        Command::Decrypt(args) => &mut args.file_args.files,
        Command::Pack(args) => &mut args.paths,
        Command::Verify(args) => &mut args.files,
        Command::Inspect(args) => &mut args.files,
        Command::Rekey(args) => &mut args.files,
        _ => return Ok(()),
    };
    for operand in std::mem::take(files) {
        let paths = os::name::expand_wildcards(&operand);
        files
            .extend(paths.map_err(|error| CliError::from(error).with_path(format_path(&operand)))?);
    }
    Ok(())
}

/// Returns clap's description of the whole command line, with all subcommands and flags.
fn build_definition() -> clap::Command {
    // A flag without a value may be repeated, since a shell alias may have given `-q` or `-f`.
    let allow_repeats = |arg: Arg| {
        if matches!(arg.get_action(), ArgAction::SetTrue) {
            let id = arg.get_id().clone();
            arg.overrides_with(id)
        } else {
            arg
        }
    };
    map_commands_recursively(Cli::command(), &|command| {
        command.display_name("pi-otp").mut_args(allow_repeats)
    })
}

/// Returns `definition` with the shorter help of `-h`, which hides the rarely used flags and
/// subcommands, and lists all other flags under one heading.
fn with_short_help(definition: clap::Command) -> clap::Command {
    map_commands_recursively(definition, &|command| {
        let command_name = command.get_name().to_owned();
        let shorten_help = |arg: Arg| {
            let flag = arg.get_long().unwrap_or_default();
            let is_hidden = LONG_HELP_ONLY_FLAGS.contains(&flag)
                || LONG_HELP_ONLY_FLAGS_OF_COMMANDS.contains(&(&command_name, flag));
            // Most people answer the prompt, so the flags for scripts come after the others.
            let arg = match flag {
                _ if flag.ends_with("-command") => arg.display_order(99),
                _ if flag.contains("passphrase-") => arg.display_order(98),
                _ => arg,
            };
            arg.hide(is_hidden).help_heading(None)
        };
        let is_hidden = LONG_HELP_ONLY_COMMANDS.contains(&command.get_name());
        command.mut_args(shorten_help).hide(is_hidden).disable_help_subcommand(true)
    })
}

/// Applies `transform_command` to `command` and to all its subcommands, at every depth.
fn map_commands_recursively(
    command: clap::Command,
    transform_command: &dyn Fn(clap::Command) -> clap::Command,
) -> clap::Command {
    transform_command(command)
        .mut_subcommands(|subcommand| map_commands_recursively(subcommand, transform_command))
}

#[test]
fn clap_finds_no_contradiction_in_the_command_line_definition() {
    build_definition().debug_assert();
}
