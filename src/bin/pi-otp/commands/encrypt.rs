//! `pi-otp encrypt`: seals files, standard input or a command's output, with passphrases or to
//! recipients.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;

use clap::ValueHint;
use clap::builder::{OsStringValueParser, TypedValueParser};

use super::raw;
use crate::args::{ExcludeArgs, FileArgs, RawArgs, SealingArgs};
use crate::backup::{self, time::parse_retention_days};
use crate::convert::JobContext;
use crate::convert::apply::Conversion;
use crate::convert::plan::{DefaultNames, Direction, Job, PlanRequest};
use crate::convert::seal::{read_typed_text, reject_empty_stream, seal_input};
use crate::convert::superseded::SupersededOutputs;
use crate::credentials::{self, KeyIsolation, PassphrasePurpose};
use crate::input::Input;
use crate::input::command::CommandInput;
use crate::input::sealed::has_sealed_prefix;
use crate::input::watch::report_double_encryption;
use crate::output::{Content, Output};
use crate::report::progress::{self, ProgressUnit};
use crate::report::{CliError, Reporter, Result, format_path};
use crate::tree::exclude::Excludes;

/// The clap ids of the flags that apply only to a sealed file, and so conflict with `--raw`.
const SEALED_ONLY_FLAGS: [&str; 3] = ["armor", "kdf_memory", "kdf_passes"];

/// Encrypt files, or standard input
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:
  pi-otp encrypt report.pdf                              # report.pdf.piotp
  pi-otp encrypt -R bob.pub report.pdf -o to-bob.piotp   # for Bob's key")]
#[command(mut_arg("raw", |raw| raw.conflicts_with_all(SEALED_ONLY_FLAGS)))]
#[command(mut_arg("offset", |offset| offset.conflicts_with_all(SEALED_ONLY_FLAGS)))]
// Unlike a path, an argument of the command of `--from-command` may be empty.
#[command(mut_arg("files", |files| {
    files.value_parser(OsStringValueParser::new().map(PathBuf::from))
}))]
#[command(mut_group("identities", |group| group.conflicts_with_all(["raw", "offset", "explain"])))]
#[command(mut_group("to", |to| to.conflicts_with_all(["raw", "offset", "explain"])))]
#[command(mut_group("excludes", |excludes| excludes.requires("recursive")))]
pub struct Args {
    /// The input files, the key flags and the output flags.
    #[command(flatten)]
    pub file_args: FileArgs,
    /// Write base64 text, for mail and chat
    #[arg(short, long)]
    armor: bool,
    /// Update a backup: write only what has changed
    #[arg(short, long, conflicts_with_all = ["raw", "offset"])]
    update: bool,
    /// With -u, only print what would change
    #[arg(long, requires = "update")]
    dry_run: bool,
    /// With -u, keep old versions: 90d, 12w or 0
    #[arg(long, value_name = "DURATION", value_parser = parse_retention_days)]
    #[arg(requires = "update", conflicts_with = "output", value_hint = ValueHint::Other)]
    keep: Option<u32>,
    /// Run the command after --, and encrypt its output
    #[arg(
        long,
        conflicts_with_all = ["raw", "offset", "recursive", "update", "output_dir", "excludes"]
    )]
    pub from_command: bool,
    /// The flags that leave out parts of a tree.
    #[command(flatten)]
    exclude_args: ExcludeArgs,
    /// The flags that give public keys, and Argon2's cost.
    #[command(flatten)]
    sealing_args: SealingArgs,
    /// The `--raw` and `--offset` flags, which select the unsealed XOR with the pad.
    #[command(flatten)]
    raw_args: RawArgs,
    /// Show the message, the pad and their XOR
    #[arg(long, requires = "raw", conflicts_with_all = SEALED_ONLY_FLAGS)]
    #[arg(conflicts_with_all = ["recursive", "update", "from_command"])]
    explain: bool,
}

/// Runs `pi-otp encrypt`: seals each input to its output, all with one new key. `-u` and `--raw`
/// are passed on to their own modules.
pub fn run_encrypt(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    if args.from_command {
        return encrypt_command_output(args, threads, reporter);
    }
    if args.file_args.files.iter().any(|file| file.is_empty()) {
        return Err(CliError::from_request_message("a FILE argument is empty"));
    }
    if let Some(offset) = args.raw_args.offset() {
        return raw::run_raw(
            args.file_args,
            PassphrasePurpose::Encrypt,
            offset,
            args.explain,
            threads,
            reporter,
        );
    }
    let FileArgs { files, key_args, output_args } = args.file_args;
    let excludes = Excludes::load(args.exclude_args, &files, reporter)?;
    let (new_key, mut protected_files) = credentials::load_sealing_credentials(
        key_args,
        &args.sealing_args,
        &files,
        threads,
        reporter,
    )?;
    excludes.protect_files(&mut protected_files);
    let plan_request = PlanRequest {
        operands: &files,
        output_args: &output_args,
        direction: Direction::Encrypt,
        excludes: &excludes,
        default_names: match (args.update, args.armor) {
            (true, _) => DefaultNames::Never,
            (false, true) => DefaultNames::ForSeveralInputs,
            (false, false) => DefaultNames::Always,
        },
    };
    if args.update {
        let request = backup::BackupRequest {
            plan_request,
            armor: args.armor,
            is_dry_run: args.dry_run,
            retention_days: args.keep,
            threads,
            reporter,
        };
        return backup::run_backup(&request, new_key, protected_files);
    }

    let mut plan = plan_request.create_plan(protected_files, reporter)?;
    let mut superseded_outputs = SupersededOutputs::new(&mut plan, output_args.force, reporter);
    let new_key = Mutex::new(new_key);
    let encrypt_input =
        |job: &Job, input: &mut Input, output: &mut Output, context: &JobContext| {
            let mut new_key = context.lock_keys(&new_key, |new_key| !new_key.is_generated())?;
            input.track_changes()?;
            if output.is_atomic() {
                input.skip_hashing();
            }
            new_key.wait_for_upstream(input)?;
            reject_empty_stream(input, output)?;
            let key = new_key.get_master_key(&input.name)?;
            drop(new_key);
            read_typed_text(input, output)?;
            seal_input(input, output, args.armor, &key, context.threads).map(|_| job.output.clone())
        };
    let conversion = Conversion {
        plan: &plan,
        content: Content::from_armor_flag(args.armor),
        threads,
        reporter,
    };
    conversion
        .run_jobs(encrypt_input, |output| superseded_outputs.record_commit(output.as_deref()))?;
    superseded_outputs.remove_outputs(&plan, reporter)
}

/// Runs `pi-otp encrypt --from-command`: starts the command that the operands give, without a
/// shell, and seals its standard output. The sealed file is finished only if the command succeeds.
fn encrypt_command_output(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let FileArgs { files: words, key_args, output_args } = args.file_args;
    let (program, arguments) = words.split_first().expect("the operands have a default value");
    let mut command = Command::new(program);
    let SealingArgs { recipient_args, identity_args, .. } = &args.sealing_args;
    KeyIsolation::new(
        &key_args,
        recipient_args.recipients_file.iter().chain(&identity_args.identity),
    )
    .isolate_command(command.args(arguments));
    let (mut new_key, protected_files) = credentials::load_sealing_credentials(
        key_args,
        &args.sealing_args,
        &[],
        threads,
        reporter,
    )?;
    let content = Content::from_armor_flag(args.armor);
    let mut output = Output::open_path(
        output_args.output.as_deref(),
        content,
        output_args.force,
        &protected_files,
        reporter,
    )?;
    // The command may have a prompt of its own, so it starts after ours, and the progress bar
    // starts after its first byte.
    let key = new_key.get_master_key(&format!("the output of {}", format_path(program)))?;
    let mut input = CommandInput::spawn_command(&mut command, reporter)?;
    reject_empty_stream(&mut input.pipe, &output)?;
    if has_sealed_prefix(input.pipe.peek_bytes(1)?) {
        report_double_encryption(&input.pipe);
    }
    let _progress = progress::start_progress(output.allows_progress(), ProgressUnit::Bytes, None);
    output.seal_plaintext(args.armor, &key, input, threads)?;
    output.commit_output()
}
