//! `pi-otp rekey`, which seals files again in place, with new passphrases or to new recipients.

mod exceptions;
mod run_keys;

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use pi_otp::internal::{get_file_salt, lock_mutex, reseal, start_sealed_file};
use pi_otp::{Cost, Key, Reader};

use super::in_place::{self, reject_other_text};
use crate::args::{CostArgs, IdentityArgs, KeyArgs, PassphraseFlags, RecipientArgs};
use crate::backup::in_place::{ManifestUpdates, Replacement};
use crate::convert::{DirectoryPolicy, InputEntry, InputList, JobContext, JobResult, runner};
use crate::input::Input;
use crate::output::Output;
use crate::protected::ProtectedFiles;
use crate::report::{
    CliError, ErrorCause, ExitStatus, Reporter, Result, format_count, format_path,
};
use exceptions::{IdentityGuard, is_git_object, is_warning};
use run_keys::{KeyChange, RunKeys};

/// Change the passphrases or recipients of files, in place
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp rekey -r backups")]
#[command(mut_arg("rounds", |arg| arg.help("Use N new passphrases, 1 to 3")))]
#[command(mut_arg("kdf_memory", |arg| arg.help("Change Argon2's memory, 1M to 4G")))]
#[command(mut_arg("kdf_passes", |arg| arg.help("Change Argon2's passes, 1 to 16")))]
#[command(mut_group("to", |to| to.conflicts_with_all(PassphraseFlags::<true>::NAMES)))]
pub struct Args {
    /// The sealed files to rekey
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    /// Rekey the sealed files in directories
    #[arg(short, long)]
    recursive: bool,
    /// Allow new recipients that may lock you out
    #[arg(short, long)]
    force: bool,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
    /// The `--new-passphrase-*` flags, in the order given.
    #[command(flatten)]
    new_passphrases: PassphraseFlags<true>,
    /// The `-i` flags, which name files of secret keys to decrypt with.
    #[command(flatten)]
    identity_args: IdentityArgs,
    /// The `--recipient` and `-R` flags, which give public keys to encrypt to.
    #[command(flatten)]
    recipient_args: RecipientArgs,
    /// The flags that set Argon2's memory and passes.
    #[command(flatten)]
    cost_args: CostArgs,
}

/// What `rekey` has done with one file.
struct RekeyReport {
    /// The path of the input.
    path: Box<Path>,
    /// The master key that the file has now, if the run has opened the file.
    new_key: Option<Arc<Key>>,
    outcome: RekeyOutcome,
}

/// How the work of `rekey` on one file has ended.
enum RekeyOutcome {
    /// The file had the new keys already, and was not changed.
    AlreadyRekeyed,
    /// The file was replaced. The `warnings` are printed after the file's name.
    Rekeyed { replacement: Box<Replacement>, warnings: Vec<String> },
    /// The file was found by `-r`, and keeps its old keys for this reason.
    Skipped(CliError),
}

/// Runs `pi-otp rekey`: replaces each file with one that has the new passphrases or recipients.
pub fn run_rekey(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    // Reject cost flags that are out of range before any file is opened.
    args.cost_args.override_cost(Cost::default())?;
    let (credentials, key_files) = crate::credentials::load_rekeying_credentials(
        args.key_args,
        &args.identity_args,
        args.new_passphrases.0,
        &args.recipient_args,
        threads,
        reporter,
    )?;
    let guard =
        IdentityGuard { new_recipients: credentials.new_recipients.clone(), is_forced: args.force };
    let mut keys = RunKeys::new(credentials, args.cost_args, args.force, threads);
    // The old keys must not go on opening a file that has another name, or is in a trash directory.
    let directories = match DirectoryPolicy::from_recursive_flag(args.recursive) {
        DirectoryPolicy::SelectSealed => DirectoryPolicy::SelectAllSealed,
        other_policy => other_policy,
    };
    let mut input_list = InputList::new(&args.files, directories, key_files.clone(), reporter)?;
    input_list.reject_streams(&CliError::from_request_message(
        "only a regular file can be rekeyed in place",
    ));
    let get_key = &mut |header: Option<&_>, name: &str| keys.get_manifest_key(header, name);
    let mut manifests = ManifestUpdates::new(
        &input_list,
        guard.new_recipients.clone(),
        get_key,
        threads,
        reporter,
    )?;
    manifests.begin_rekey(&input_list)?;
    let rekeyed_paths = manifests.list_rekeyed_paths();
    let (keys, manifests) = (Mutex::new(keys), Mutex::new(manifests));
    let rekey_input = |entry: &InputEntry, input, context: &mut JobContext| {
        let outcome = if is_git_object(entry) {
            RekeyOutcome::Skipped(CliError::from_request_message(
                "is an object of a git repository",
            ))
        } else if rekeyed_paths.contains(&entry.path) {
            RekeyOutcome::AlreadyRekeyed
        } else {
            match rekey_file(entry, input, &keys, &key_files, &guard, context) {
                Err(error) if is_warning(entry, &error) => RekeyOutcome::Skipped(error),
                result => return result,
            }
        };
        Ok(JobResult {
            output: None,
            report: RekeyReport { path: entry.path.clone(), new_key: None, outcome },
        })
    };
    let commit_hook = |reports: &[&RekeyReport]| {
        let replacements = reports.iter().filter_map(|report| match &report.outcome {
            RekeyOutcome::Rekeyed { replacement, .. } => Some(&**replacement),
            _ => None,
        });
        lock_mutex(&manifests)
            .prepare_rekeys(&replacements.collect::<Vec<_>>())
            .map(|()| Vec::new())
    };
    let trash_paths: HashSet<_> = input_list
        .entries
        .iter()
        .filter(|entry| entry.is_in_trash())
        .map(|entry| entry.path.clone())
        .collect();
    let (mut has_opened_file, mut has_wrong_key) = (false, false);
    let handle_report = |RekeyReport { path, new_key, outcome }, stdout: &mut Output| {
        if let RekeyOutcome::Skipped(error) = &outcome {
            has_wrong_key |= error.status == ExitStatus::WrongKey && !trash_paths.contains(&path);
            has_opened_file |= error.cause == ErrorCause::LockedIdentity;
        } else {
            has_opened_file = true;
        }
        lock_mutex(&manifests).confirm_rekey(
            &path,
            new_key,
            matches!(outcome, RekeyOutcome::Rekeyed { .. }),
        );
        print_outcome(&format_path(&path), outcome, stdout, reporter)
    };
    let result = runner::replace_files(
        &mut input_list,
        threads,
        reporter,
        rekey_input,
        &commit_hook,
        handle_report,
    );
    lock_mutex(&manifests).finish_rekey();
    result?;
    // A mistyped passphrase must not succeed just because no file is named `*.piotp`.
    if has_wrong_key && !has_opened_file && !reporter.has_errors() {
        return Err(CliError::new(ExitStatus::WrongKey, "no file was rekeyed"));
    }
    Ok(())
}

/// Seals the plaintext of `input`, the file `entry`, with its new key from `keys`, and returns the
/// output for the caller to commit. It replaces none of the `key_files`, and no locked identity
/// that `guard` protects.
///
/// If the file has the new passphrases and cost already, it is only verified and there is no
/// output.
fn rekey_file(
    entry: &InputEntry,
    mut input: Input,
    keys: &Mutex<RunKeys>,
    key_files: &ProtectedFiles,
    guard: &IdentityGuard,
    context: &JobContext,
) -> Result<JobResult<RekeyReport>> {
    let name = input.name.clone();
    let mut warnings = Vec::new();
    if input.stat.has_other_links {
        warnings.push("its other hard links still open with the old key".to_owned());
    }
    let (path, old_stat) = (entry.path.clone(), input.stat);
    let output = match in_place::begin_replacement(&entry.path, &input, key_files) {
        Err(error)
            if error.cause == ErrorCause::OutputIsProtected || !entry.lacks_sealed_extension() =>
        {
            return Err(error);
        }
        // A file of another name has to be replaceable only if the old key opens it.
        output => output,
    };
    let (header, mut body) = in_place::open_rewritable_file(&mut input)?;

    let mut keys = context.lock_keys(keys, |keys| keys.may_prompt(&header))?;
    let KeyChange { old_keys, new_key, is_done, new_rounds } =
        keys.get_key_change(&header, &name)?;
    if context.is_last {
        keys.wipe_secrets();
    }
    drop(keys);

    let is_armor = body.is_armor();
    let mut reader = Reader::with_keys(&mut body, old_keys);
    if is_done {
        // A damaged file must not be reported as already done.
        reader.verify(context.threads)?;
        let report =
            RekeyReport { path, new_key: Some(new_key), outcome: RekeyOutcome::AlreadyRekeyed };
        return Ok(JobResult { output: None, report });
    }
    if header.version() == 1 {
        guard.check_entry(entry, &mut reader)?;
    }
    let mut output = output?;
    let new_salt = output.write_sealed_file(is_armor, |sink| {
        let (writer, salt) = start_sealed_file(sink, &new_key)?;
        reseal(reader, writer, context.threads).map(|_| salt)
    })?;
    output.set_time_after(Some(old_stat.modified));
    reject_other_text(&body)?;
    if new_rounds < header.rounds() {
        warnings.push(format!("now has {}, fewer than before", format_count(new_rounds, "round")));
    }
    let (old_salt, new_size) = (get_file_salt(&header), output.get_written_len()?);
    let replacement =
        Replacement { path: path.clone(), old_salt, old_stat, new_salt, new_size }.into();
    let report = RekeyReport {
        path,
        new_key: Some(new_key),
        outcome: RekeyOutcome::Rekeyed { replacement, warnings },
    };
    Ok(JobResult { output: Some(output), report })
}

/// Prints the line `NAME: done` or `NAME: already done` for the `outcome` of the file `name` to
/// `stdout`, after any warnings.
fn print_outcome(
    name: &str,
    outcome: RekeyOutcome,
    stdout: &mut Output,
    reporter: &Reporter,
) -> Result<()> {
    match outcome {
        RekeyOutcome::AlreadyRekeyed => stdout.print_text(&format!("{name}: already done\n")),
        RekeyOutcome::Skipped(error) => {
            reporter.report_warning(error.with_path(name).with_detail("it keeps its old keys"));
            Ok(())
        }
        RekeyOutcome::Rekeyed { warnings, .. } => {
            for warning in warnings {
                reporter.report_warning(format!("{name}: {warning}"));
            }
            let print_result = stdout.print_text(&format!("{name}: done\n"));
            print_result.map_err(|error| error.with_detail(format!("{name} is rekeyed")))
        }
    }
}
