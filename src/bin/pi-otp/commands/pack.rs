//! The `pack` command, which seals files and directory trees into one archive.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf, is_separator};

use clap::value_parser;

use crate::archive::pack::partial::commit_partial_archive;
use crate::archive::pack::{Operand, PackRequest, PackSummary};
use crate::args::{ExcludeArgs, KeyArgs, SealingArgs};
use crate::os::name::bytes_to_path;
use crate::os::{Directory, FileKind, FileStat};
use crate::output::{self, Content, Output};
use crate::protected::ProtectedFiles;
use crate::report::progress::{self, ProgressUnit};
use crate::report::{CliError, Reporter, Result, WithPath, format_path};
use crate::tree::exclude::{Excludes, TreeExcludes};
use crate::tree::transaction::format_member_name;
use crate::{credentials, os, path};

/// The Zstandard level of `-z`.
const DEFAULT_COMPRESSION_LEVEL: i32 = 3;
/// The advice for an operand that is a symbolic link to a directory.
const LINKED_DIRECTORY_HINT: &str = "to pack the directory, end the path with a /";
/// The advice for an operand that has no files.
const MOUNT_HINT: &str = "check that the disk with the files is mounted";

/// Encrypt directories into one file, with their modes and links
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp pack photos    # writes photos.piotp")]
pub struct Args {
    /// Directories and files, each stored under its base name
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,
    /// Write to FILE, completely or not at all
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Compress the archive, with Zstandard
    #[arg(short = 'z', long)]
    compress: bool,
    /// Compress at level N, 1 to 22 (default 3)
    #[arg(long, value_name = "N", value_parser = value_parser!(i32).range(1..=22))]
    compress_level: Option<i32>,
    /// The flags that leave out parts of a tree.
    #[command(flatten)]
    exclude_args: ExcludeArgs,
    /// Only list what would be stored
    #[arg(long)]
    dry_run: bool,
    /// Replace an existing file
    #[arg(short, long)]
    force: bool,
    /// Write base64 text, for mail and chat
    #[arg(short, long)]
    armor: bool,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
    /// The flags that give public keys, and Argon2's cost.
    #[command(flatten)]
    sealing_args: SealingArgs,
}

/// Runs `pi-otp pack`: writes one sealed archive that contains all of `args.paths`.
pub fn run_pack(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let excludes = Excludes::load(args.exclude_args, &args.paths, reporter)?;
    let (new_key, mut protected_files) = if args.dry_run {
        Default::default()
    } else {
        let (new_key, protected_files) = credentials::load_sealing_credentials(
            args.key_args,
            &args.sealing_args,
            &args.paths,
            threads,
            reporter,
        )?;
        (Some(new_key), protected_files)
    };
    excludes.protect_files(&mut protected_files);
    let key_files = protected_files.clone();
    let create_operand = |path: &PathBuf| {
        examine_operand(path, &mut protected_files, reporter).with_path(format_path(path))
    };
    let operands: Vec<_> = args.paths.iter().map(create_operand).collect::<Result<_>>()?;
    check_unique_names(&operands)?;
    let needs_name = args.output.is_none() && !args.armor && output::is_stdout_terminal();
    let default_path = match &operands[..] {
        [operand] if needs_name => {
            Some(bytes_to_path(&operand.name).with_added_extension(path::SEALED_EXTENSION))
        }
        _ if needs_name && !args.dry_run => {
            return Err(CliError::from_request_message("an archive of several paths needs a name")
                .with_hint("use -o FILE"));
        }
        _ => None,
    };
    let output_path = default_path.as_deref().or(args.output.as_deref());
    let request = PackRequest {
        operands: &operands,
        excludes: &excludes,
        armor: args.armor,
        compression_level: args
            .compress_level
            .or(args.compress.then_some(DEFAULT_COMPRESSION_LEVEL)),
        threads,
        reporter,
    };
    let Some(mut new_key) = new_key else {
        let mut stdout = Output::open_stdout(&protected_files)?;
        let summary = request.list_members(output_path, &mut stdout)?;
        summary.errors.into_iter().for_each(|error| reporter.report_error(error));
        return stdout.commit_output();
    };
    let content = Content::from_armor_flag(args.armor);
    let mut output = match &default_path {
        Some(path) => {
            Output::open_default_name(path, content, args.force, &protected_files, reporter)
        }
        None => Output::open_path(output_path, content, args.force, &protected_files, reporter),
    }?;
    // With other operands and an atomic output, an unreadable one gives a partial archive.
    if operands.len() == 1 || !output.is_atomic() {
        operands.iter().try_for_each(|operand| {
            check_operand_readable(operand).with_path(format_path(&operand.path))
        })?;
    }
    let key = new_key.get_master_key(&output_path.map_or("the archive".into(), format_path))?;

    let _progress = progress::start_progress(output.allows_progress(), ProgressUnit::Bytes, None);
    let find_empty_operands =
        || operands.iter().filter(|operand| is_empty_directory(operand, &excludes));
    // The disk may be unmounted during the run, so this is checked before and after.
    let mut empty_operands: Vec<_> = find_empty_operands().collect();
    let mut summary = request.write_archive(&key, &mut output)?;
    if summary.errors.is_empty() {
        check_has_files(&summary, &operands, &output, reporter)?;
    }
    if empty_operands.is_empty() {
        empty_operands.extend(find_empty_operands());
    }
    for operand in empty_operands.iter().filter(|_| output.replaces_file()) {
        summary.errors.push(
            CliError::from_system_message("is empty")
                .with_path(format_path(&operand.path))
                .with_hint(MOUNT_HINT),
        );
    }
    let Some(last_error) = summary.errors.pop() else {
        output.commit_output()?;
        default_path.inspect(|path| output::report_default_name(&format_path(path), reporter));
        return Ok(());
    };
    summary.errors.into_iter().for_each(|error| reporter.report_error(error));
    let outcome_text = if output.replaces_file() { "not replaced" } else { "not written" };
    let error = last_error.with_detail(format!("{} was {outcome_text}", output.name));
    if summary.file_count + summary.link_count == 0 {
        return Err(error);
    }
    match commit_partial_archive(output, &key_files) {
        Ok(partial_name) => {
            Err(error.with_detail(format!("all other files are in {partial_name}")))
        }
        Err(partial_error) => {
            reporter.report_error(error);
            Err(partial_error)
        }
    }
}

/// Fails if the archive of `operands`, which `summary` describes, has no regular file, and that is
/// probably a mistake. Otherwise it warns about such an archive.
fn check_has_files(
    summary: &PackSummary,
    operands: &[Operand],
    output: &Output,
    reporter: &Reporter,
) -> Result<()> {
    if summary.file_count > 0 {
        return Ok(());
    }
    // An empty mount point, or a link into one, must not replace a good backup.
    let has_link_operand = operands.iter().any(|operand| operand.kind == FileKind::Symlink);
    if (summary.link_count == 0 || has_link_operand) && output.replaces_file() {
        let error = CliError::from_request_message(
            "not replaced, because there are only empty directories or links to pack",
        );
        return Err(error.with_path(&output.name).with_hint(MOUNT_HINT));
    }
    if let Some(link) =
        operands.iter().find(|operand| operand.kind == FileKind::Symlink && operand.path.is_dir())
    {
        return Err(CliError::from_request_message(
            "is a link, and the archive would have no file in it",
        )
        .with_path(format_path(&link.path))
        .with_hint(LINKED_DIRECTORY_HINT));
    }
    reporter.report_warning("the archive has no regular file in it");
    Ok(())
}

/// Checks that the operand `path` exists, and returns it with the name that it gets in the archive.
/// A regular file is added to `protected_files`, so that the output cannot replace it.
fn examine_operand(
    path: &Path,
    protected_files: &mut ProtectedFiles,
    reporter: &Reporter,
) -> Result<Operand> {
    if path::is_dash(path) {
        return Err(CliError::from_request_message(
            "standard input cannot be packed, because it has no name",
        )
        .with_hint("use 'pi-otp encrypt'"));
    }
    // A link with a separator at its end, as in `link/`, means the directory that it points to.
    // Unix follows such a link in any case, but Windows does not.
    let follows_link = path.to_string_lossy().ends_with(is_separator);
    let stat =
        if follows_link { FileStat::from_path(path) } else { FileStat::from_path_no_follow(path) }?;
    if stat.is_file() {
        protected_files.add_file(&stat, os::file::canonicalize_path(path), "an input");
    } else if stat.is_symlink() {
        let hint = if path.is_dir() { format!("; {LINKED_DIRECTORY_HINT}") } else { String::new() };
        reporter.report_warning(format!("{}: only the link is packed{hint}", format_path(path)));
    }
    let name = path::get_base_name(path).ok_or_else(|| {
        CliError::from_request_message("has no name to use in the archive")
            .with_hint("name the directories in it instead")
    })?;
    // Unlike `stat`, opening a directory makes an automounter mount it.
    let directory = stat.is_dir().then(|| Directory::open_path(path).ok()).flatten();
    let device = directory.as_ref().and_then(Directory::read_device);
    Ok(Operand { path: path.to_owned(), name: name.into_encoded_bytes(), kind: stat.kind, device })
}

/// Fails if `operand` is a file or a directory that cannot be read.
fn check_operand_readable(operand: &Operand) -> std::io::Result<()> {
    match operand.kind {
        FileKind::Directory => Directory::open_path(&operand.path)?.read_entries().map(drop),
        FileKind::File => os::file::open_regular_file(&operand.path).map(drop),
        _ => Ok(()),
    }
}

/// Returns whether `operand` is a directory without entries that none of `excludes` matches.
fn is_empty_directory(operand: &Operand, excludes: &Excludes) -> bool {
    operand.kind == FileKind::Directory
        && !TreeExcludes::new(excludes, &operand.path).matches_path(Path::new(""), true)
        && Directory::open_path(&operand.path).is_ok_and(|directory| directory.is_empty())
}

/// Fails if two of `operands` would get the same top-level name in the archive.
fn check_unique_names(operands: &[Operand]) -> Result<()> {
    let mut path_by_name = HashMap::new();
    for Operand { path, name, .. } in operands {
        if let Some(earlier_path) = path_by_name.insert(name, path) {
            let message = format!(
                "{} and {} would both be stored as {}",
                format_path(earlier_path),
                format_path(path),
                format_member_name(name)
            );
            return Err(CliError::from_request_message(message)
                .with_hint("pack a directory above them, or make two archives"));
        }
    }
    Ok(())
}
