//! The `unpack` command, which restores or lists the members of an archive. A member is one file,
//! directory or link in the archive.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::ValueHint;
use pi_otp::Reader;
use pi_otp::internal::{
    DecompressingSource, IntactSource, Placement, ReadOptions, SalvageReader, TarSource,
};

use super::salvage::{self, DamagedFile};
use super::shared_keys::restrict_default_identity;
use crate::archive::extract::{
    Extractor, LossTracker, Members, Selection, list_members, list_salvaged_members, write_contents,
};
use crate::args::{IdentityArgs, KeyArgs, create_directory_parser};
use crate::convert::{DirectoryPolicy, InputList};
use crate::credentials::{self, Keyring};
use crate::input::{self, Input, sealed};
use crate::os::name::bytes_to_path;
use crate::os::{self, signals};
use crate::output::{Content, Output};
use crate::protected::ProtectedFiles;
use crate::report::progress::{self, ProgressUnit};
use crate::report::{CliError, ErrorCause, Reporter, Result, WithPath, format_path, hints};
use crate::tree::transaction::{Destination, OverlapPolicy};
use crate::tree::{Transaction, run_in_output_directory};

/// Restore all or some of the files in an archive
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:
  pi-otp unpack photos.piotp -C restored    # all of it, below restored/
  pi-otp unpack photos.piotp photos/a.jpg   # one file")]
pub struct Args {
    /// The archive; none or - means standard input
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true)]
    file: PathBuf,
    /// Restore only these paths, as --list prints them
    #[arg(value_name = "MEMBER", value_hint = ValueHint::Other)]
    members: Vec<PathBuf>,
    /// Restore into DIR (default: .)
    #[arg(short = 'C', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    #[arg(value_parser = create_directory_parser())]
    output_dir: Option<PathBuf>,
    /// Merge into directories, and replace files
    #[arg(short, long, conflicts_with_all = ["list", "salvage"])]
    force: bool,
    /// Restore all that is whole in a damaged archive
    #[arg(long)]
    salvage: bool,
    /// Only print the members' names
    #[arg(long, conflicts_with = "output_dir")]
    list: bool,
    /// With --list, add type, mode, size and time
    #[arg(long, requires = "list", conflicts_with_all = ["output_dir", "force"])]
    long: bool,
    /// Write the members' contents to standard output
    #[arg(short = 'O', long, conflicts_with_all = ["output_dir", "list", "long", "salvage"])]
    to_stdout: bool,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
    /// The `-i` flags, which name files of secret keys to decrypt with.
    #[command(flatten)]
    identity_args: IdentityArgs,
}

/// What `unpack` does with the selected members.
enum Action {
    Restore,
    /// Print their names, and their attributes if `is_long` is true.
    List {
        stdout: Output,
        is_long: bool,
    },
    /// Write their contents to this standard output.
    WriteContents(Output),
}

/// What a run of `unpack` has prepared before it opens the archive.
struct UnpackRequest<'a> {
    /// The name of the archive in prompts and messages.
    archive_name: &'a str,
    destination: Destination<'a>,
    /// The number of bytes that will be read, if that is known.
    progress_total: Option<u64>,
    threads: NonZeroUsize,
    reporter: &'a Reporter,
}

/// Runs `pi-otp unpack`. An error that names no other file is reported as one of the archive.
pub fn run_unpack(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let name = input::format_input_name(&args.file);
    unpack_archive(args, &name, threads, reporter).with_path(name)
}

/// Does all checks that need no key, and then lists or restores the selected members.
/// `archive_name` is the name of the archive in prompts and warnings.
fn unpack_archive(
    args: Args,
    archive_name: &str,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<()> {
    let inputs = std::slice::from_ref(&args.file);
    let (mut keyring, mut protected_files) = credentials::load_opening_credentials(
        args.key_args,
        &args.identity_args,
        inputs,
        threads,
        reporter,
    )?;
    let policy = DirectoryPolicy::from_recursive_flag(false);
    let input_list = InputList::scan_operands(inputs, policy, ProtectedFiles::default(), reporter);
    restrict_default_identity(&mut keyring, &input_list.entries, &mut protected_files, reporter);
    let mut selection = Selection::new(&args.members);
    let mut input = Input::open_path(&args.file, reporter)?;
    protected_files.add_file(&input.stat, os::file::get_file_path(&input.file), "the input");
    let overlap_policy = match (args.force, selection.includes_all_members()) {
        (true, _) => OverlapPolicy::Replace,
        (false, false) => OverlapPolicy::Merge,
        (false, true) => OverlapPolicy::Reject,
    };
    let path = args.output_dir.as_deref().unwrap_or(Path::new("."));
    let destination = Destination::new(
        path,
        overlap_policy,
        &protected_files,
        &bytes_to_path(selection.find_common_path()),
    );
    let action = if args.list {
        Action::List { stdout: Output::open_stdout(&protected_files)?, is_long: args.long }
    } else if args.to_stdout {
        let stdout =
            Output::open_path(None, Content::Plaintext, args.force, &protected_files, reporter)?;
        Action::WriteContents(
            stdout.with_terminal_hint("redirect it to a file; -f sends it anyway"),
        )
    } else {
        Action::Restore
    };
    let reads_all = input.stat.is_file() && selection.includes_all_members();
    let progress_total = reads_all.then_some(input.stat.len);
    let request = UnpackRequest { archive_name, destination, progress_total, threads, reporter };
    let check_result = if args.list || args.to_stdout {
        Ok(())
    } else {
        request.destination.check_named_paths(selection.list_paths(), reporter)
    };
    if !args.salvage {
        return check_result.and_then(|()| {
            request.unpack_intact_archive(&mut input, keyring, &mut selection, action)
        });
    }
    let result = check_result
        .and_then(|()| request.unpack_damaged_archive(&mut input, keyring, &mut selection, action));
    // `--salvage` does not allow `-f`.
    result.map_err(|error| {
        error
            .replace_hint_if(ErrorCause::OutputExists, "choose another --output-dir")
            .replace_hint_if(
                ErrorCause::InvalidFrame,
                "'pi-otp decrypt FILE | tar --zstd -x' extracts files that may be wrong",
            )
    })
}

impl UnpackRequest<'_> {
    /// Applies `action` to `selection` from the archive in `input`. Fails if a chunk that it needs
    /// is damaged.
    fn unpack_intact_archive(
        &self,
        input: &mut Input,
        mut keyring: Keyring,
        selection: &mut Selection,
        action: Action,
    ) -> Result<()> {
        let create_damage_hint_mapper = |is_armor| {
            let hint = hints::get_damaged_data_hint("unpack", is_armor);
            move |error: CliError| error.replace_hint_if(ErrorCause::DamagedData, hint)
        };
        let (header, mut body) =
            sealed::open_sealed_file(input).map_err(create_damage_hint_mapper(false))?;
        let is_armor = body.is_armor();
        let keys = keyring
            .get_file_keys(&header, self.archive_name)
            .map_err(create_damage_hint_mapper(is_armor))?;
        drop(keyring);
        let skips_contents =
            matches!(action, Action::List { .. }) || !selection.includes_all_members();
        let may_seek =
            (skips_contents || !matches!(action, Action::Restore)) && sealed::can_seek(&mut body)?;
        let source = IntactSource::new(Reader::with_keys(body, keys), may_seek, self.threads)?;
        let options = ReadOptions { threads: self.threads, is_salvage: false, skips_contents };
        let mut members = Members::from_intact(DecompressingSource::new(source, options), may_seek);
        let mut loss_tracker = LossTracker::new(self.archive_name, self.reporter);
        let result = match action {
            Action::List { stdout, is_long } => {
                list_members(&mut members, selection, is_long, stdout)
            }
            Action::WriteContents(stdout) => {
                let _progress =
                    progress::start_progress(stdout.allows_progress(), ProgressUnit::Bytes, None);
                write_contents(&mut members, selection, &loss_tracker, stdout)
            }
            Action::Restore => {
                self.restore_members(&mut members, selection, &mut loss_tracker, None, |_| Ok(()))
            }
        };
        result.map_err(create_damage_hint_mapper(is_armor))
    }

    /// Applies `action` to all of `selection` that can be saved from the damaged archive in
    /// `input`. If any selected member may be lost, it keeps the others but fails with exit status
    /// 4.
    fn unpack_damaged_archive(
        &self,
        input: &mut Input,
        mut keyring: Keyring,
        selection: &mut Selection,
        action: Action,
    ) -> Result<()> {
        let DamagedFile { mut body, keys, is_header_repaired, hint } =
            salvage::open_damaged_file(input, &mut keyring, self.threads)?;
        let may_seek = sealed::can_seek(&mut body)?;
        let source = SalvageReader::new(body, &keys, self.threads);
        let options =
            ReadOptions { threads: self.threads, is_salvage: true, skips_contents: false };
        let mut members =
            Members::from_damaged(DecompressingSource::new(source, options), may_seek);
        let mut loss_tracker = LossTracker::new(self.archive_name, self.reporter);
        let is_listing = matches!(action, Action::List { .. });
        let is_name_taken = |name: &[u8]| !is_listing && self.destination.has_top_level_name(name);
        let mut placement = Placement::new(&is_name_taken);
        let mut damage = Default::default();
        let mut check_source = |source: &mut DecompressingSource<SalvageReader<_>>| {
            damage =
                salvage::complete_report(source.plaintext_mut().take_damage(), is_header_repaired)?;
            Ok(())
        };
        if let Action::List { stdout, is_long } = action {
            Extractor::new(&mut members, selection, &mut loss_tracker, Some(&mut placement), None)
                .extract_members(false)?;
            list_salvaged_members(&placement, selection, is_long, stdout)?;
            check_source(members.reader.source_mut())?;
        } else {
            self.restore_members(
                &mut members,
                selection,
                &mut loss_tracker,
                Some(&mut placement),
                check_source,
            )?;
        }
        let has_lost_chunks = damage.first_error.is_some();
        let (damage_descriptions, hint) = salvage::describe_damage(damage, hint);
        loss_tracker.report_summary(
            &placement,
            selection,
            members.may_repeat_names,
            &damage_descriptions,
            has_lost_chunks.then_some(hint),
        )
    }

    /// Restores `selection` from `members`. `loss_tracker` and `placement` are those of an
    /// [`Extractor`]. `check_source` gets the source when all members have been read, and can still
    /// cancel the restore by failing.
    fn restore_members<'p, S: TarSource>(
        &self,
        members: &mut Members<S>,
        selection: &mut Selection,
        loss_tracker: &mut LossTracker<'p>,
        placement: Option<&mut Placement<'p>>,
        check_source: impl FnOnce(&mut S) -> Result<()>,
    ) -> Result<()> {
        let Self { destination, reporter, .. } = self;
        let signal_guard = signals::postpone_signals();
        let _progress = progress::start_progress(true, ProgressUnit::Bytes, self.progress_total);
        // Salvage must know at once whether a member could be created, so it queues no files.
        let threads = if placement.is_some() { NonZeroUsize::MIN } else { self.threads };
        let is_new_directory = !destination.path.exists();
        run_in_output_directory(destination.path, reporter, || {
            std::thread::scope(|scope| {
                let transaction =
                    Transaction::new(destination, scope, threads, &signal_guard, reporter);
                let mut transaction = transaction.with_path(format_path(destination.path))?;
                let extractor = Extractor::new(
                    members,
                    selection,
                    loss_tracker,
                    placement,
                    Some(&mut transaction),
                );
                let root_mode = extractor
                    .extract_members(destination.overlap == OverlapPolicy::Replace)
                    .and_then(|root_mode| {
                        check_source(members.reader.source_mut()).map(|()| root_mode)
                    })
                    .map_err(|error| error.with_detail("nothing was unpacked"))?;
                // The files of a private directory must not become readable. A directory that
                // exists is the user's own choice, and keeps its mode.
                if let Some(mode) = root_mode.filter(|_| is_new_directory) {
                    let restrict_result = os::access::restrict_to_mode(destination.path, mode);
                    reporter.warn_of_lost_property(
                        destination.path,
                        restrict_result.err().map(|_| "mode"),
                    );
                }
                transaction.commit_members()
            })
        })
    }
}
