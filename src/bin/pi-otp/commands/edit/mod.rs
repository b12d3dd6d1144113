//! `pi-otp edit`: decrypts a file into a temporary file, runs the user's editor on it, and seals
//! the result.
//!
//! The temporary file contains plaintext, and is in a private directory. Work that the user has
//! saved there, but that does not reach the edited file, is rescued: it is sealed into a new file.

mod chunks;
mod editor;
mod target;
mod temporary_file;

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use pi_otp::internal::get_file_salt;
use pi_otp::{Key, Reader};

use super::in_place;
use crate::args::{CostArgs, IdentityArgs, KeyArgs, RecipientArgs, SealingArgs};
use crate::backup::in_place::ManifestUpdates;
use crate::convert::{DirectoryPolicy, InputList};
use crate::credentials::KeyIsolation;
use crate::input::Input;
use crate::os::FileStat;
use crate::os::signals::{self, SignalPostponeGuard};
use crate::output::{Content, Output};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, ErrorCause, Reporter, Result, WithPath, format_count, format_path};
use crate::{credentials, os, path};
use chunks::open_editable_chunks;
use editor::Editor;
use target::{EditTarget, OldFile};
use temporary_file::{TemporaryPlaintextFile, TextHash, UnsealedEditorFile};

/// The shortest time that a real edit is expected to take. An editor that exits sooner, with
/// nothing changed, has probably passed the file to a window that is still open.
const MIN_EDIT_DURATION: Duration = Duration::from_secs(3);

/// Open a file's plaintext in your editor, and seal it again
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  EDITOR=nano pi-otp edit notes.piotp")]
pub struct Args {
    /// The sealed file; it is created if it does not exist
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// If the file is new, write it as base64 text
    #[arg(short, long)]
    armor: bool,
    /// Allow new recipients that do not include you
    #[arg(short, long)]
    force: bool,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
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

/// Runs `pi-otp edit`: lets the user edit the plaintext of a sealed file, or create a new sealed
/// file if the path does not exist. Anything but a regular file is rejected.
pub fn run_edit(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let key_files = args.identity_args.identity.iter().chain(&args.recipient_args.recipients_file);
    let editor = Editor::new(KeyIsolation::new(&args.key_args, key_files));
    let name = format_path(&args.file);
    let is_descriptor = path::get_input_descriptor(&args.file).is_some();
    let result = match FileStat::from_path(&args.file) {
        Ok(metadata) if metadata.is_file() && !is_descriptor => {
            edit_existing_file(args, &name, &editor, threads, reporter)
        }
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
        Err(_) if !is_descriptor => edit_new_file(args, &name, &editor, threads, reporter),
        _ => Err(CliError::from_request_message("only a regular file can be edited")),
    };
    result.with_path(name)
}

/// Opens an empty temporary file in the editor, and seals the saved text into the new file
/// `args.file`, as `encrypt` would. `name` is that file's name as messages show it.
fn edit_new_file(
    args: Args,
    name: &str,
    editor: &Editor,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<()> {
    if !args.recipient_args.is_given() && args.identity_args.is_given() {
        return Err(CliError::from_request_message("does not exist, so -i has nothing to open")
            .with_hint("to create it, name its recipients with -R FILE"));
    }
    let Args { recipient_args, cost_args, .. } = args;
    let (mut new_key, protected_files) = credentials::load_sealing_credentials(
        args.key_args,
        &SealingArgs { recipient_args, cost_args, identity_args: IdentityArgs::default() },
        &[],
        threads,
        reporter,
    )?;
    let output = Output::open_path(
        Some(&args.file),
        Content::from_armor_flag(args.armor),
        false,
        &protected_files,
        reporter,
    )?;
    let key = new_key.get_master_key(name)?;
    let target = EditTarget {
        path: &args.file,
        key: &key,
        armor: args.armor,
        has_new_recipients: false,
        old_file: None,
        threads,
        reporter,
    };
    let signal_guard = signals::postpone_signals();
    let temporary_file =
        TemporaryPlaintextFile::new(&args.file, 0, &signal_guard, reporter, |_| Ok(()))?;
    edit_and_save_text(target, editor, temporary_file, output, &signal_guard)
}

/// Locks the sealed file `args.file`, opens its plaintext in the editor, and replaces the file if
/// the text was changed. The file keeps its armor. It also keeps its master key, unless the flags
/// give new recipients. `name` is the file's name as messages show it.
fn edit_existing_file(
    args: Args,
    name: &str,
    editor: &Editor,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<()> {
    if args.armor || args.cost_args.is_given() {
        return Err(CliError::from_request_message(
            "exists, so edit cannot change its armor or cost",
        )
        .with_hint("leave out those flags; 'pi-otp rekey' changes the cost"));
    }
    let (mut keyring, new_recipients, protected_files) = credentials::load_editing_credentials(
        args.key_args,
        &args.identity_args,
        &args.recipient_args,
        threads,
        reporter,
    )?;
    let mut input =
        Input::new(os::file::open_regular_file(&args.file)?, name.to_owned(), reporter)?;
    let output = in_place::begin_replacement(&args.file, &input, &protected_files)?;
    if input.stat.has_other_links {
        reporter.report_warning(format!("{name}: its other hard links will keep the old text"));
    }
    let (header, body) = in_place::open_rewritable_file(&mut input)?;
    if header.version() == 1 && !new_recipients.is_empty() {
        return Err(CliError::from_request_message(
            "has a passphrase, so edit cannot give it recipients",
        )
        .with_hint("leave out the recipients; 'pi-otp rekey' changes the kind of key"));
    }
    let is_armor = body.is_armor();
    let (chunk_reader, plaintext_len) = open_editable_chunks(&header, body)?;
    let keys = keyring.get_file_keys(&header, name)?;
    if !new_recipients.is_empty() && !args.force {
        keyring.reject_lockout(&new_recipients)?;
    }
    let policy = DirectoryPolicy::from_recursive_flag(false);
    let input_list = InputList::scan_operands(
        std::slice::from_ref(&args.file),
        policy,
        ProtectedFiles::default(),
        reporter,
    );
    let get_key = &mut |header: Option<&_>, name: &str| keyring.get_manifest_key(header, name);
    let manifests =
        ManifestUpdates::new(&input_list, new_recipients.clone(), get_key, threads, reporter)?;
    manifests.begin_edit()?;
    let mut key = keyring.get_master_key(&header);
    drop(keyring);
    if !new_recipients.is_empty() {
        credentials::warn_of_post_quantum_loss(&header, &new_recipients, name, reporter);
        key = Key::for_recipients(&new_recipients)?.into();
    } else if header.version() == 2 {
        let slot_count_text = format_count(header.slots().len(), "slot");
        reporter.report_note(format!(
            "{name} has {slot_count_text}: each recipient, and whoever wrote it, can read the new text"
        ));
    }
    let signal_guard = signals::postpone_signals();
    let temporary_file =
        TemporaryPlaintextFile::new(&args.file, plaintext_len, &signal_guard, reporter, |file| {
            Reader::with_keys(chunk_reader, keys).copy_to(file, None, threads)?;
            Ok(())
        })?;
    let old_file = Some(OldFile { salt: get_file_salt(&header), stat: input.stat, manifests });
    // On Windows, the old file must be closed before it can be replaced.
    drop(input);
    let target = EditTarget {
        path: &args.file,
        key: &key,
        armor: is_armor,
        has_new_recipients: !new_recipients.is_empty(),
        old_file,
        threads,
        reporter,
    };
    edit_and_save_text(target, editor, temporary_file, output, &signal_guard)
}

/// Runs the editor on `temporary_file`, and seals the temporary file into `output` if it was
/// changed. Any other work that the user has saved is sealed into rescue files, even if the editor
/// or the sealing failed.
///
/// An error is printed here, because a postponed signal may end the program before the caller
/// could print it.
fn edit_and_save_text(
    mut target: EditTarget,
    editor: &Editor,
    temporary_file: TemporaryPlaintextFile,
    output: Output,
    signal_guard: &SignalPostponeGuard,
) -> Result<()> {
    let (name, reporter) = (format_path(target.path), target.reporter);
    target.warn_of_existing_rescue_files();
    let start_time = Instant::now();
    let edit_result = editor.edit_file(&temporary_file, signal_guard);
    let has_exited_immediately = start_time.elapsed() < MIN_EDIT_DURATION;

    let save_result =
        edit_result.and_then(|()| save_text_if_changed(&mut target, &temporary_file, output));
    let saved_hash = save_result.as_ref().ok().copied().flatten();
    let (reports, is_rescue_complete) =
        rescue_files(&target, temporary_file.list_files_with_other_text(saved_hash));
    let unchanged_message = if target.has_new_recipients {
        "only its recipients were changed"
    } else {
        "nothing was changed"
    };
    let mut error = match save_result {
        Ok(None) if reports.is_empty() && has_exited_immediately => {
            reporter.report_warning(format!(
                "{name}: {unchanged_message}, and the editor returned at once; \
                 if it is still open, it needs a flag such as --wait, as in EDITOR='code --wait'"
            ));
            return Ok(());
        }
        Ok(None) if reports.is_empty() => {
            reporter.report_note(format!("{name}: {unchanged_message}"));
            return Ok(());
        }
        Ok(Some(_)) if is_rescue_complete => {
            for report in reports {
                reporter.report_warning(format!("{name}: the new text is saved; {report}"));
            }
            return Ok(());
        }
        // The reports, which are appended below, say which other work was lost.
        Ok(Some(_)) => CliError::from_system_message("the new text is saved"),
        Ok(None) => CliError::from_system_message("the editor saved under another name"),
        Err(error) => error.replace_hint_if(
            ErrorCause::OutputExists,
            "another program has created it during the run",
        ),
    };
    for report in reports {
        error = error.with_detail(report);
    }
    reporter.report_error(error.with_path(name));
    Ok(())
}

/// Seals the temporary file into `output` if the editor has changed it, and returns the hash of the
/// new text. If the temporary file is unchanged, it returns `None`, and discards `output` unless
/// the file is getting new recipients.
fn save_text_if_changed(
    target: &mut EditTarget,
    temporary_file: &TemporaryPlaintextFile,
    output: Output,
) -> Result<Option<TextHash>> {
    let (text, new_hash) = temporary_file.open_saved_text()?;
    if new_hash.is_some() || target.has_new_recipients {
        target.save_text(&text, output, new_hash.is_some())?;
    }
    Ok(new_hash)
}

/// Seals each of `files` into a rescue file of its own. Returns one message for each file, which
/// says where its text is or why it is lost, and whether all of the files were rescued.
fn rescue_files(
    target: &EditTarget,
    files: impl Iterator<Item = UnsealedEditorFile>,
) -> (Vec<String>, bool) {
    let mut reports = Vec::new();
    let mut is_rescue_complete = true;
    for UnsealedEditorFile { name, file } in files {
        let recovery_result = file.and_then(|text| target.write_rescue_file(&text));
        is_rescue_complete &= recovery_result.is_ok();
        reports.push(match recovery_result {
            Ok(rescue_file) => {
                format!("what was saved as {name} is kept, sealed, in {rescue_file}")
            }
            Err(error) => format!("what was saved as {name} is lost: {error}"),
        });
    }
    (reports, is_rescue_complete)
}
