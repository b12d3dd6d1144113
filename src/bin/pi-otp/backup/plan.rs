//! Decides what `encrypt -u` does with each output. The decision is a pure function of the statuses
//! that [`super::status`] has collected.

use pi_otp::internal::{Entry, EntryName, Role};

use super::entry::OldOutput;
use super::listing::ListedOutput;
use super::name::is_directory_key;
use super::sources::SourceFile;
use crate::os::FileKind;

/// What is known about one key of a backup.
pub struct PathStatus<'a> {
    pub key: EntryName,
    /// The file that this run has for the key.
    pub source: Option<&'a SourceFile<'a>>,
    /// The manifest's entry.
    pub entry: Option<Box<Entry>>,
    pub output: Option<Box<ExistingOutput>>,
    pub origin: Origin,
    /// Whether the source is known to have the contents of the entry's version.
    pub is_unchanged: bool,
    /// With public keys, the hash of the contents of the entry's version, if it is known.
    pub content_hash: Option<[u8; 16]>,
}

/// What is known about the file that has the name of an output.
pub struct ExistingOutput {
    pub listed: ListedOutput,
    /// Whether it is the output that the manifest's entry lists.
    pub is_listed: bool,
    /// What the file itself shows, if it had to be opened and is sealed.
    pub entry: Option<Box<Entry>>,
    /// Whether it has been decrypted, and has the source's bytes.
    pub has_source_contents: bool,
}

/// Where an entry or an output has come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// The source that has the file now, or that would have it if it were not deleted or excluded.
    ThisSource,
    /// The source with this index in the cache, which may still have the file.
    OtherSource(usize),
    /// Another source in the cache, which no longer has the file.
    FormerSource,
    /// `edit`, another user or another machine, since the version in the cache.
    OtherWriter,
    /// The cache does not say.
    Unknown,
    /// The cache does not say, and `--exclude` matches it.
    Excluded,
    /// A directory that this run has not read.
    Unscanned,
    /// Anywhere but this source. A restore would give it a path that a source file needs.
    Shadowing,
}

/// What `encrypt -u` does with one key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Change nothing.
    Leave,
    /// Update only the entry and the cache, or create a directory.
    UpdateEntry,
    /// Write the output. A listed output of another version moves to the directory with this role.
    Write(Role),
    /// Remove the entry, and move its output to the deleted files.
    Remove,
    /// Change nothing, and fail.
    Reject(Conflict),
}

/// Why an output is neither replaced nor removed without `-f`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conflict {
    /// It is a link or a special file.
    NotRegular,
    /// It belongs to a file that the source with this index still has.
    OtherSource(usize),
    /// It has been changed since this user's last run.
    Changed,
    /// Its origin is not known, and it is newer than its source file.
    Newer,
    /// Its origin is not known, and it has no source file.
    Unknown,
    /// A restore would give it a path that a source file needs.
    Shadowing,
}

/// One step of a run.
pub struct Operation<'a> {
    pub status: PathStatus<'a>,
    pub action: Action,
    /// Whether `-f` has overridden a conflict.
    pub is_forced: bool,
}

impl PathStatus<'_> {
    /// Returns the output that a change to this key replaces or removes.
    pub fn get_old_output(&self) -> OldOutput<'_> {
        match self.output.as_deref() {
            None => OldOutput::Missing,
            Some(output) if output.is_listed => {
                OldOutput::Listed(output.listed.get_name(&self.key))
            }
            Some(output) => {
                OldOutput::Unlisted(output.listed.get_name(&self.key), output.entry.as_deref())
            }
        }
    }
}

/// Returns an operation for each of `statuses`, which are in the order of their keys. `recipients`
/// is the hash of the run's recipients, and `is_forced` is the flag `-f`.
pub fn create_plan(
    statuses: Vec<PathStatus>,
    recipients: Option<u64>,
    is_forced: bool,
) -> Vec<Operation> {
    let create_operation = |status| {
        let action = choose_action(&status, recipients);
        let is_forced = is_forced
            && (matches!(action, Action::Reject(_))
                || (status.source.is_none()
                    && status.output.is_none()
                    && !is_directory_key(&status.key)));
        let forced_action =
            if status.source.is_some() { Action::Write(Role::Deleted) } else { Action::Remove };
        Operation { action: if is_forced { forced_action } else { action }, status, is_forced }
    };
    let mut operations: Vec<_> = statuses.into_iter().map(create_operation).collect();
    // A directory stays for as long as anything in it does. Its contents follow it in the order.
    let mut next_kept_key: &[u8] = b"";
    for Operation { status, action, .. } in operations.iter_mut().rev() {
        if *action == Action::Remove
            && is_directory_key(&status.key)
            && next_kept_key.starts_with(&status.key)
        {
            *action = Action::Leave;
        }
        if *action != Action::Remove {
            next_kept_key = &status.key;
        }
    }
    operations
}

/// Returns the action for `status` without `-f`, in a run with these `recipients`. The first row
/// that fits counts.
fn choose_action(status: &PathStatus, recipients: Option<u64>) -> Action {
    let Some(source) = status.source else {
        return match status.origin {
            Origin::ThisSource => Action::Remove,
            Origin::Unknown | Origin::Shadowing if status.output.is_none() => Action::Remove,
            Origin::Unknown => Action::Reject(Conflict::Unknown),
            Origin::Shadowing => Action::Reject(Conflict::Shadowing),
            _ => Action::Leave,
        };
    };
    if is_directory_key(&status.key) {
        return Action::UpdateEntry;
    }
    let Some(output) = &status.output else { return Action::Write(Role::Versions) };
    let listed_entry = status.entry.as_ref().filter(|_| output.is_listed);
    let role = if status.origin == Origin::ThisSource { Role::Versions } else { Role::Deleted };
    match (listed_entry, status.origin) {
        _ if output.listed.kind != FileKind::File => Action::Reject(Conflict::NotRegular),
        _ if output.has_source_contents => Action::UpdateEntry,
        (Some(entry), _) if status.is_unchanged && entry.recipients == recipients => {
            Action::UpdateEntry
        }
        (Some(_), _) if status.is_unchanged => Action::Write(role),
        (_, Origin::OtherSource(source_index)) => {
            Action::Reject(Conflict::OtherSource(source_index))
        }
        (Some(_), Origin::OtherWriter) => Action::Reject(Conflict::Changed),
        (Some(entry), Origin::Unknown) if entry.modified > source.stat.modified => {
            Action::Reject(Conflict::Newer)
        }
        _ => Action::Write(role),
    }
}

#[cfg(test)]
mod tests {
    use pi_otp::internal::Timestamp;

    use super::*;
    use crate::os::FileStat;

    /// Returns the status of `key` with this `origin`, an entry, a listed output and no source.
    fn create_status<'a>(key: &str, origin: Origin) -> PathStatus<'a> {
        let listed =
            ListedOutput::from_stat(&FileStat::from_file(&tempfile::tempfile().unwrap()).unwrap());
        let output =
            ExistingOutput { listed, is_listed: true, entry: None, has_source_contents: false };
        let (entry, output) = (Some(Box::default()), Some(output.into()));
        PathStatus {
            key: key.as_bytes().into(),
            source: None,
            entry,
            output,
            origin,
            is_unchanged: false,
            content_hash: None,
        }
    }

    /// Returns the actions without and with `-f` for a source file whose output has this `origin`.
    /// `adjust_status` can change the status first.
    fn plan_source(origin: Origin, adjust_status: impl Fn(&mut PathStatus)) -> [Action; 2] {
        let stat = FileStat::from_file(&tempfile::tempfile().unwrap()).unwrap();
        let source =
            SourceFile { key: EntryName::default(), source_index: 0, stat: &stat, input: None };
        [false, true].map(|is_forced| {
            let mut status =
                PathStatus { source: Some(&source), ..create_status("a.piotp", origin) };
            adjust_status(&mut status);
            create_plan(vec![status], None, is_forced)[0].action
        })
    }

    #[test]
    fn only_the_listed_output_of_the_same_source_becomes_an_old_version() {
        assert_eq!(plan_source(Origin::ThisSource, |_| ()), [Action::Write(Role::Versions); 2]);
        for origin in [Origin::FormerSource, Origin::Unknown] {
            assert_eq!(plan_source(origin, |_| ()), [Action::Write(Role::Deleted); 2]);
        }
    }

    #[test]
    fn an_unchanged_source_is_written_only_for_other_recipients_or_a_missing_output() {
        let plan_unchanged_source = |adjust_status: fn(&mut PathStatus)| {
            plan_source(Origin::ThisSource, |status| {
                status.is_unchanged = true;
                adjust_status(status);
            })[0]
        };
        assert_eq!(plan_unchanged_source(|_| ()), Action::UpdateEntry);
        assert_eq!(
            plan_unchanged_source(|status| status.output = None),
            Action::Write(Role::Versions)
        );
        assert_eq!(
            plan_unchanged_source(|status| status.entry.as_mut().unwrap().recipients = Some(1)),
            Action::Write(Role::Versions)
        );
    }

    #[test]
    fn the_work_of_another_writer_is_a_conflict_that_force_moves_to_the_deleted_files() {
        let set_future_time = |status: &mut PathStatus| {
            status.entry.as_mut().unwrap().modified = Timestamp::new(1 << 40, 0)
        };
        for (origin, conflict) in [
            (Origin::OtherWriter, Conflict::Changed),
            (Origin::OtherSource(1), Conflict::OtherSource(1)),
            (Origin::Unknown, Conflict::Newer),
        ] {
            assert_eq!(
                plan_source(origin, set_future_time),
                [Action::Reject(conflict), Action::Write(Role::Deleted)]
            );
        }
    }

    #[test]
    fn a_deleted_directory_stays_while_it_has_the_output_of_another_source() {
        let statuses = [
            ("a/", Origin::ThisSource),
            ("a/x.piotp", Origin::ThisSource),
            ("a/y.piotp", Origin::OtherSource(1)),
            ("b/", Origin::ThisSource),
            ("b/x.piotp", Origin::ThisSource),
            ("c.piotp", Origin::Unknown),
        ];
        let plan = create_plan(
            statuses.map(|(key, origin)| create_status(key, origin)).into(),
            None,
            false,
        );
        let actions: Vec<_> = plan.iter().map(|operation| operation.action).collect();
        use Action::{Leave, Reject, Remove};
        assert_eq!(actions, [Leave, Remove, Leave, Remove, Remove, Reject(Conflict::Unknown)]);
    }
}
