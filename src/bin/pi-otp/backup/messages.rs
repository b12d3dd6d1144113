//! Formats the messages about the plan of `encrypt -u`, and about its results.

use pi_otp::internal::{Role, join_path};

use super::expiry::ExpiredVersions;
use super::history::get_history_directory;
use super::name::{is_directory_key, path_to_name};
use super::open::Backup;
use super::plan::{Action, Conflict, Operation, Origin, PathStatus};
use super::store::Store;
use crate::os::name::bytes_to_path;
use crate::output::Output;
use crate::path::TRASH_DIRECTORY;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath, format_count, format_path};

/// The maximum number of files that a run names as routinely moved, or as unknown.
const MAX_NAMED_FILES: usize = 10;

/// What a run has done.
#[derive(Default)]
pub struct Counts {
    /// The number of outputs whose names had no output before.
    pub new_count: usize,
    /// The number of outputs that have replaced an earlier output.
    pub changed_count: usize,
    /// The number of outputs that were removed, because they have no source file.
    pub deleted_count: usize,
    /// The number of outputs that were moved to the deleted files without a warning.
    routine_move_count: usize,
}

/// Reports an error for each conflict in `plan`, which is for `backup`.
pub fn report_conflicts(plan: &[Operation], backup: &Backup, reporter: &Reporter) {
    let unknown_count = plan
        .iter()
        .filter(|operation| operation.action == Action::Reject(Conflict::Unknown))
        .count();
    let mut unknown_numbers = 1..;
    for Operation { status, action, .. } in plan {
        let Action::Reject(conflict) = *action else { continue };
        let error = match (conflict, status.source.and_then(|source| source.input)) {
            (_, Some(input)) => {
                let get_source_path =
                    |index: usize| format_path(&bytes_to_path(&backup.cache.sources[index].path));
                create_conflict_error(
                    conflict,
                    &input.name(),
                    get_source_path,
                    "-f moves it to .pi-otp-old",
                )
            }
            (Conflict::Unknown, None) => {
                let error = CliError::from_system_message(
                    "may be stale: its source was not found, but decrypt -r would restore it",
                );
                let hint = "-f moves such files to .pi-otp-old; to leave one, add --exclude NAME";
                match unknown_numbers.next().unwrap_or_default() {
                    number if number > MAX_NAMED_FILES => continue,
                    number if number == unknown_count => error.with_hint(hint),
                    MAX_NAMED_FILES => error
                        .with_detail(format!(
                            "{} more may be stale too",
                            unknown_count - MAX_NAMED_FILES
                        ))
                        .with_hint(hint),
                    _ => error,
                }
            }
            (_, None) => {
                CliError::from_system_message("would be restored under a name that a source needs")
                    .with_hint("move it away, or use -f to move it to .pi-otp-old")
            }
        };
        reporter.report_error(error.with_path(format_output_name(status, &backup.store)));
    }
}

/// Returns the path of the output of `status` in `store`, as messages show it.
fn format_output_name(status: &PathStatus, store: &Store) -> String {
    store.format_name(
        status.output.as_ref().map_or(&status.key, |output| output.listed.get_name(&status.key)),
    )
}

/// Creates the error for an output that is in `conflict` with its source file `source_name`.
/// `get_source_path` names another source by its index, and `force_effect` says what `-f` does.
pub fn create_conflict_error(
    conflict: Conflict,
    source_name: &str,
    get_source_path: impl Fn(usize) -> String,
    force_effect: &str,
) -> CliError {
    let comparison_hint =
        format!("check it with verify or decrypt; {force_effect} and encrypts the file");
    let (message, hint) = match conflict {
        Conflict::Changed => {
            (format!("has changed since {source_name} was encrypted into it"), comparison_hint)
        }
        Conflict::Newer => {
            (format!("is newer than {source_name}, and may differ from it"), comparison_hint)
        }
        Conflict::Unknown => {
            (format!("is not known to be an output of {source_name}"), comparison_hint)
        }
        Conflict::OtherSource(index) => (
            format!("was encrypted from {}, not from {source_name}", get_source_path(index)),
            format!("give each source its own output; {force_effect}"),
        ),
        Conflict::NotRegular | Conflict::Shadowing => (
            format!("already exists; it is not an output of {source_name}"),
            force_effect.to_owned(),
        ),
    };
    CliError::from_system_message(message).with_detail("it was left as it is").with_hint(hint)
}

/// Warns of the outputs in `store` that other keys than the run's `recipients` will still open
/// after `plan`.
pub fn warn_of_old_keys(
    plan: &[Operation],
    store: &Store,
    recipients: Option<u64>,
    reporter: &Reporter,
) {
    let has_other_keys = |operation: &&Operation| {
        let status = &operation.status;
        !is_directory_key(&status.key)
            && status.entry.as_ref().is_some_and(|entry| entry.recipients != recipients)
    };
    let list_actions = || {
        plan.iter().filter(has_other_keys).map(|operation| (operation.action, &operation.status))
    };
    let directory = store.cursor.root_path();
    if list_actions().any(|(action, _)| action != Action::Leave) {
        let keeps_old_output =
            list_actions().any(|(action, status)| action != Action::Leave && !status.is_unchanged);
        if keeps_old_output || directory.join(TRASH_DIRECTORY).is_dir() {
            let name = format_path(&directory.join(TRASH_DIRECTORY));
            reporter.report_warning(format!(
                "{name}: the old keys may still open its files; delete it, or rekey it"
            ));
        }
        if list_actions()
            .any(|(action, status)| action == Action::Leave && status.origin != Origin::Excluded)
        {
            let name = format_path(directory);
            reporter.report_warning(format!(
                "{name}: the outputs of other sources keep their recipients"
            ));
        }
    }
    let is_excluded = |operation: &&Operation| {
        operation.status.origin == Origin::Excluded
            && !is_directory_key(&operation.status.key)
            && operation.action == Action::Leave
    };
    if let excluded_count @ 1.. = plan.iter().filter(is_excluded).count() {
        let outputs = format_count(excluded_count, "excluded output");
        reporter.report_warning(format!("left {outputs} of unknown origin, with the old keys"));
    }
}

/// Reports that `operation` has moved its old output to the deleted files of `store`, or has
/// removed an entry whose output is missing, and updates `counts`.
pub fn report_move(operation: &Operation, store: &Store, counts: &mut Counts, reporter: &Reporter) {
    let Operation { status, is_forced, .. } = operation;
    if is_directory_key(&status.key) {
        return;
    }
    counts.deleted_count += usize::from(status.source.is_none());
    let name = format_output_name(status, store);
    let Some(output) = &status.output else {
        return reporter.report_warning(format!(
            "{name}: is missing and has no source, so it is no longer listed"
        ));
    };
    let (reason, is_routine) = match status.source {
        Some(_) if *is_forced => ("it conflicts with its source file", false),
        Some(_) if !output.is_listed => ("it is not the output that the manifest lists", false),
        Some(_) => ("it is not known to be from the same source file", true),
        None if *is_forced => ("no source of this run has this file", false),
        None => ("its source file is deleted or excluded", true),
    };
    let message = format!("{name}: moved to {}, because {reason}", format_deleted_directory(store));
    counts.routine_move_count += usize::from(is_routine);
    if !is_routine {
        reporter.report_warning(message);
    } else if counts.routine_move_count <= MAX_NAMED_FILES {
        reporter.report_note(message);
    }
}

/// Reports how many moves in `counts` to the deleted files of `store` got no note of their own.
pub fn report_remaining_moves(counts: &Counts, store: &Store, reporter: &Reporter) {
    if let remaining_count @ 1.. = counts.routine_move_count.saturating_sub(MAX_NAMED_FILES) {
        let files = format_count(remaining_count, "more file");
        reporter.report_note(format!("{files} moved to {}", format_deleted_directory(store)));
    }
}

/// Returns the path of the present run's directory of deleted files in `store`.
fn format_deleted_directory(store: &Store) -> String {
    store.format_name(&get_history_directory(Role::Deleted, &store.run.directory_name))
}

/// Prints the note that sums up a run, from its `counts` and its `unchanged_count`.
pub fn report_counts(counts: Counts, unchanged_count: usize, reporter: &Reporter) {
    let Counts { new_count, changed_count, deleted_count, .. } = counts;
    if new_count + changed_count + unchanged_count + deleted_count > 0 {
        reporter.report_note(format!(
            "{new_count} new, {changed_count} changed, {unchanged_count} unchanged, \
             {deleted_count} gone"
        ));
    }
}

/// Prints a line to standard output for each file that `plan` or the expiry of `expired_versions`
/// would touch in `backup`. It reports each source file that the run could not open. Standard
/// output must not be one of `protected_files`.
pub fn print_plan(
    plan: &[Operation],
    expired_versions: &[ExpiredVersions],
    backup: &Backup,
    protected_files: &ProtectedFiles,
    reporter: &Reporter,
) -> Result<()> {
    let mut text = String::new();
    let mut add_line = |action: &str, name: &[u8]| {
        text += &format!("{action} {}\n", backup.store.format_name(name))
    };
    for path in &backup.listing.temporary_paths {
        add_line("clean", &path_to_name(path));
    }
    for ExpiredVersions { directory, manifest, keys } in expired_versions {
        for key in keys {
            add_line("expire", &join_path(directory, manifest.entries[key].get_output_name(key)));
        }
    }
    let mut cursor = None;
    for Operation { status, action, .. } in plan {
        let stat = status.source.map(|source| source.stat);
        let has_same_metadata = status.entry.as_ref().zip(stat).is_some_and(|(entry, stat)| {
            (entry.mode, entry.modified) == (stat.mode, stat.modified)
        });
        let action_name = match action {
            Action::Remove => "delete",
            Action::UpdateEntry if is_directory_key(&status.key) && status.entry.is_none() => "add",
            Action::UpdateEntry if is_directory_key(&status.key) || has_same_metadata => continue,
            Action::UpdateEntry => "update",
            _ if status.output.is_none() => "add",
            _ if status.is_unchanged
                && status.output.as_ref().is_some_and(|output| output.is_listed) =>
            {
                "rekey"
            }
            _ => "replace",
        };
        if let (Action::Write(_), Some(input)) =
            (action, status.source.and_then(|source| source.input))
        {
            reporter
                .report_result(input.check_readable(&mut cursor, reporter).with_path(input.name()));
        }
        add_line(action_name, &status.key);
    }
    Output::open_stdout(protected_files)?.commit_text(&text)
}
