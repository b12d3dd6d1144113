//! `unpack -O`, which writes the contents of members to standard output.
//!
//! What has been written cannot be taken back. So if the archive can seek, a member is *deferred*
//! to a further pass unless it is known to be the last version of its name, with contents of its
//! own. In a pipe, a second version is an error.

use std::collections::{HashMap, HashSet};

use pi_otp::internal::{Member, MemberKind, SearchEvent, TarSource};

use super::losses::LossTracker;
use super::members::Members;
use super::name::normalize_name;
use super::selection::Selection;
use crate::output::Output;
use crate::report::{CliError, Result};
use crate::tree::transaction::{add_member_name, format_member_name};

/// The advice for what needs a second pass over the archive.
const SEEKABLE_FILE_HINT: &str = "save the archive as a binary file, or unpack it without -O";

/// A selected member that has not been written yet.
struct DeferredMember {
    /// The number of members before this one.
    index: u64,
    /// The index of the member that has the contents, and that member's kind. For a hard link, they
    /// are first those of the link itself.
    source: (u64, MemberKind),
}

/// Writes the contents of each regular file in `members` that `selection` includes to `stdout`, in
/// the order of the archive. `loss_tracker` gets the warnings.
pub fn write_contents(
    members: &mut Members<impl TarSource>,
    selection: &mut Selection,
    loss_tracker: &LossTracker,
    mut stdout: Output,
) -> Result<()> {
    let mut written_paths = HashSet::new();
    let mut deferred_members = HashMap::new();
    for index in 0.. {
        let (member, confidence) = match members.read_event() {
            Ok(Some(SearchEvent::Member(member, confidence))) => (member, confidence),
            Ok(_) => break,
            Err(error) => {
                loss_tracker.downgrade_trailing_damage(
                    error,
                    selection,
                    members.may_repeat_names,
                    true,
                )?;
                break;
            }
        };
        let path = normalize_name(&member.name).unwrap_or(member.name);
        // GNU tar stores a file that it is given twice as a link to itself.
        let is_own_link = get_link_target(&member.kind).is_some_and(|target| target == path);
        if is_own_link || !selection.record_member(&path, &member.kind, confidence) {
            continue;
        }
        let is_final = !members.may_repeat_names && selection.is_selected_exactly(&path);
        let has_contents = matches!(member.kind, MemberKind::File(_));
        if written_paths.contains(&path) || (!members.may_seek && selection.has_superseded_match())
        {
            let error = CliError::from_request_message(if written_paths.contains(&path) {
                "comes after another version, which has been written"
            } else {
                "comes after a member with another spelling of the name, which has been written"
            });
            return Err(add_member_name(error.with_hint(SEEKABLE_FILE_HINT), &path));
        } else if members.may_seek && !(is_final && has_contents && deferred_members.is_empty()) {
            if member.kind == MemberKind::Directory {
                deferred_members.remove(&path);
            } else {
                deferred_members
                    .insert(path, DeferredMember { index, source: (index, member.kind) });
            }
        } else {
            write_member(members, &path, &member.kind, selection, loss_tracker, &mut stdout)?;
            written_paths.extend(has_contents.then_some(path));
        }
    }
    selection.check_operands_found()?;
    let mut deferred_members = Vec::from_iter(deferred_members);
    deferred_members.retain(|(path, _)| selection.includes_path(path));
    deferred_members.sort_unstable_by_key(|(_, member)| member.index);
    while resolve_hard_links(members, &mut deferred_members)? {}
    let mut next_index = u64::MAX;
    for (path, DeferredMember { source: (index, kind), .. }) in deferred_members {
        if matches!(kind, MemberKind::File(_)) {
            if index < next_index {
                members.rewind_to_start()?;
                next_index = 0;
            }
            (next_index..=index).try_for_each(|_| read_known_member(members).map(drop))?;
            next_index = index + 1;
        }
        write_member(members, &path, &kind, selection, loss_tracker, &mut stdout)?;
    }
    stdout.commit_output()
}

/// Reads `members` again, and replaces each source in `deferred_members` that is a hard link with
/// the last member before it that has the target's name. Returns whether any has been replaced.
fn resolve_hard_links(
    members: &mut Members<impl TarSource>,
    deferred_members: &mut [(Vec<u8>, DeferredMember)],
) -> Result<bool> {
    let mut links_by_target = HashMap::<_, Vec<_>>::new();
    for (_, DeferredMember { source, .. }) in deferred_members {
        if let Some(target) = get_link_target(&source.1) {
            links_by_target.entry(target).or_default().push((source.0, source));
        }
    }
    let end_index = links_by_target.values().flatten().map(|(index, _)| *index).max();
    let Some(end_index) = end_index else { return Ok(false) };
    let mut has_replaced = false;
    members.rewind_to_start()?;
    for index in 0..end_index {
        let Member { name, kind, .. } = read_known_member(members)?;
        let links = normalize_name(&name).ok().and_then(|path| links_by_target.get_mut(&path));
        for (_, source) in links.into_iter().flatten().filter(|(link_index, _)| index < *link_index)
        {
            **source = (index, kind.clone());
            has_replaced = true;
        }
    }
    Ok(has_replaced)
}

/// Writes the contents of the current member, of this `kind`, to `stdout` for the member `path`. A
/// member without contents is skipped, but is an error if an operand of `selection` names it.
fn write_member(
    members: &mut Members<impl TarSource>,
    path: &[u8],
    kind: &MemberKind,
    selection: &Selection,
    loss_tracker: &LossTracker,
    stdout: &mut Output,
) -> Result<()> {
    let description = match kind {
        &MemberKind::File(len) => {
            let result = members.reader.copy_contents(stdout, len);
            return result.map_err(|error| add_member_name(error.into(), path));
        }
        MemberKind::Directory => return Ok(()),
        MemberKind::HardLink(target) => {
            let message = format!(
                "is a hard link to {}, which cannot be read again",
                format_member_name(target)
            );
            let error = CliError::from_request_message(message).with_hint(SEEKABLE_FILE_HINT);
            return Err(add_member_name(error, path));
        }
        MemberKind::Symlink(target) => format!("a symbolic link to {}", format_member_name(target)),
        MemberKind::Special => "a special file".to_owned(),
    };
    if selection.is_operand(path) {
        let error =
            CliError::from_request_message(format!("has no contents, as it is {description}"));
        return Err(add_member_name(error, path));
    }
    loss_tracker.report_archive_warning(&format!(
        "member {}: skipped, as it is {description}",
        format_member_name(path)
    ))
}

/// Returns the next of `members`, which an earlier pass has found.
fn read_known_member(members: &mut Members<impl TarSource>) -> Result<Member> {
    match members.read_event()? {
        Some(SearchEvent::Member(member, _)) => Ok(member),
        _ => Err(CliError::from_system_message("it changed while it was read")),
    }
}

/// Returns the path that a member of this `kind` is a hard link to, if it is one.
fn get_link_target(kind: &MemberKind) -> Option<Vec<u8>> {
    if let MemberKind::HardLink(target) = kind { normalize_name(target).ok() } else { None }
}
