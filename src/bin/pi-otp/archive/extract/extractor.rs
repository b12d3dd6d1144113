//! Reads an archive, and adds the selected members to a [`Transaction`].
//!
//! With salvage, the library's [`Placement`] decides each member's path. `--salvage --list` runs
//! the same code without a transaction, so it lists exactly what would be restored.

use std::collections::{BTreeSet, HashSet};
use std::io::Write;

use pi_otp::internal::{
    Attributes, Confidence, Member, MemberKind, NodeKind, Placement, Relocation, SearchEvent,
    TarSource,
};

use super::losses::LossTracker;
use super::members::Members;
use super::name::{check_name, normalize_name};
use super::pending_links::{PendingLink, PendingLinks, group_links_by_target};
use super::selection::Selection;
use crate::os::FileKind;
use crate::output::SparseFile;
use crate::report::{CliError, ErrorCause, ExitStatus, Result};
use crate::tree::Transaction;
use crate::tree::transaction::{add_member_name, format_member_name};

/// Adds the members of an archive to a transaction.
pub struct Extractor<'a, 't, 'p, S> {
    members: &'a mut Members<S>,
    selection: &'a mut Selection,
    losses: &'a mut LossTracker<'p>,
    /// Decides the paths with salvage. Without salvage it is `None`, and any loss is an error.
    placement: Option<&'a mut Placement<'p>>,
    /// Gets the members. It is `None` if they are only listed.
    transaction: Option<&'a mut Transaction<'t>>,
    pending_links: PendingLinks,
    /// The paths of the links and special files that were skipped with a warning. A hard link to
    /// one of them is skipped too.
    skipped_paths: HashSet<Vec<u8>>,
    /// The mode of the member `.`, which stands for the output directory, if the archive has it.
    root_mode: Option<u32>,
}

impl<'a, 't, 'p, S: TarSource> Extractor<'a, 't, 'p, S> {
    /// Creates an extractor that adds the `members` in `selection` to `transaction`, or only lists
    /// them if that is `None`. With salvage, `placement` decides their paths and `loss_tracker`
    /// records what is missing.
    pub fn new(
        members: &'a mut Members<S>,
        selection: &'a mut Selection,
        loss_tracker: &'a mut LossTracker<'p>,
        placement: Option<&'a mut Placement<'p>>,
        transaction: Option<&'a mut Transaction<'t>>,
    ) -> Self {
        let (pending_links, skipped_paths) = Default::default();
        Self {
            members,
            selection,
            losses: loss_tracker,
            placement,
            transaction,
            pending_links,
            skipped_paths,
            root_mode: None,
        }
    }

    /// Reads the whole archive, and extracts each selected member. Returns the mode of the member
    /// `.`, if there is one. Fails if a `MEMBER` operand matches nothing.
    ///
    /// If all operands name files, damage after the last of them usually causes only a warning. In
    /// another program's tar it may hide a later version, so it is an error if `may_replace_files`.
    pub fn extract_members(mut self, may_replace_files: bool) -> Result<Option<u32>> {
        for event_index in 0.. {
            match self.members.read_event() {
                Ok(Some(SearchEvent::Member(member, confidence))) => {
                    self.losses.record_next_name(Some(&member.name))?;
                    self.extract_member_if_selected(&member, confidence, event_index)?;
                }
                Ok(Some(SearchEvent::LostNames)) => {
                    self.losses.record_gap();
                    self.transaction
                        .as_deref()
                        .inspect(|transaction| transaction.restrict_implicit_directories());
                }
                Ok(Some(SearchEvent::InnerTar)) => self.demote_likely_members()?,
                Ok(None) => break,
                Err(error) => {
                    let may_repeat_names = self.members.may_repeat_names;
                    self.losses.downgrade_trailing_damage(
                        error,
                        self.selection,
                        may_repeat_names,
                        may_replace_files,
                    )?;
                    break;
                }
            }
        }
        self.losses.check_operands_found(self.selection)?;
        self.placement.as_deref_mut().map(Placement::confirm_likely_members);
        self.extract_pending_links()?;
        if let Some(transaction) = self.transaction {
            transaction.flush_files()?;
            let unneeded_paths = self.selection.list_unneeded_paths();
            unneeded_paths.into_iter().try_for_each(|path| transaction.discard_member(path))?;
        }
        Ok(self.root_mode)
    }

    /// Extracts the current `member` if it is selected, or is a directory above a selected path. It
    /// was found with `confidence`, after `event_index` other events.
    fn extract_member_if_selected(
        &mut self,
        member: &Member,
        confidence: Confidence,
        event_index: u64,
    ) -> Result<()> {
        let path = match normalize_name(&member.name) {
            Ok(path) => path,
            Err(error) if self.selection.includes_path(&member.name) => {
                return self.handle_result(&member.name, confidence, Err(error)).map(drop);
            }
            // An unsafe name does no harm if the member is not unpacked.
            Err(_) => return Ok(()),
        };
        let is_selected = self.selection.record_member(&path, &member.kind, confidence);
        let is_needed = match member.kind {
            MemberKind::Directory if path.is_empty() => {
                self.root_mode.get_or_insert(member.attributes.mode);
                false
            }
            MemberKind::Directory
                if confidence != Confidence::Unverified && self.transaction.is_some() =>
            {
                is_selected || self.selection.record_ancestor(&path)
            }
            _ => is_selected,
        };
        if is_needed {
            let result = self.extract_member(member, &path, confidence, event_index);
            let is_file = matches!(member.kind, MemberKind::File(_));
            if !self.handle_result(&path, confidence, result)?
                && is_file
                && confidence == Confidence::Certain
            {
                let relocation = self
                    .placement
                    .as_mut()
                    .map(|placement| placement.demote_earlier_version(&path));
                self.relocate_members(relocation.transpose()?.flatten())?;
            }
        }
        Ok(())
    }

    /// Takes the `result` of extracting the member `path`, which was found with `confidence`, and
    /// returns whether that has succeeded. Only salvage continues after an error about one member.
    fn handle_result(
        &mut self,
        path: &[u8],
        confidence: Confidence,
        result: Result<()>,
    ) -> Result<bool> {
        let Err(error) = result.map_err(|error| add_member_name(error, path)) else {
            return Ok(true);
        };
        let is_unusable = error.cause == ErrorCause::UnusableMember;
        let Some(placement) =
            self.placement.as_mut().filter(|_| is_unusable || error.status == ExitStatus::Damaged)
        else {
            return Err(error);
        };
        let lost_name = format_member_name(&placement.record_loss(path, confidence));
        let message =
            if is_unusable { error.to_string() } else { format!("member {lost_name}: damaged") };
        self.losses.report_archive_warning(&format!("{message}; it is left out")).map(|()| false)
    }

    /// Extracts the current `member`, whose normalized name is `path`.
    fn extract_member(
        &mut self,
        member: &Member,
        path: &[u8],
        confidence: Confidence,
        event_index: u64,
    ) -> Result<()> {
        if member.kind != MemberKind::Special {
            check_name(&member.name)?;
        }
        if confidence == Confidence::Certain && !matches!(member.kind, MemberKind::HardLink(_)) {
            self.pending_links.remove(path);
        }
        match &member.kind {
            MemberKind::Special => self.skip_member(path, "it is a special file"),
            MemberKind::HardLink(target) => {
                let target = check_name(target).and_then(|()| normalize_name(target));
                let target = target.map_err(|_| create_invalid_link_error())?;
                self.extract_hard_link(
                    path,
                    PendingLink { target, event_index, confidence, attributes: member.attributes },
                )?;
            }
            // A member that may belong to an inner tar must not change an earlier directory.
            MemberKind::Directory
                if confidence == Confidence::Likely
                    && self.placement.as_mut().and_then(|placement| placement.get_kind(path))
                        == Some(NodeKind::Directory) => {}
            _ => drop(self.extract_contents(member, path, confidence)?),
        }
        Ok(())
    }

    /// Extracts the current `member`, a directory, a regular file or a symbolic link, as the member
    /// `path` with `confidence`. Returns the path that it has got, or `None` if it was skipped.
    fn extract_contents(
        &mut self,
        member: &Member,
        path: &[u8],
        confidence: Confidence,
    ) -> Result<Option<Vec<u8>>> {
        let (new_path, confidence) =
            self.choose_path(path, confidence, member.kind == MemberKind::Directory)?;
        let reader = &mut self.members.reader;
        let kind = match (&member.kind, self.transaction.as_deref_mut()) {
            (&MemberKind::File(len), Some(transaction)) => {
                let mut contents = Vec::new();
                if transaction.should_queue_file(len)
                    && !reader.is_sparse()
                    && contents.try_reserve_exact(len as usize).is_ok()
                {
                    reader.copy_contents(&mut contents, len)?;
                    transaction.queue_file(&new_path, member, contents)?;
                } else {
                    transaction.write_file(&new_path, member, |file| {
                        let mut file = SparseFile::new(file);
                        reader.copy_contents(&mut file, len)?;
                        Ok(file.flush()?)
                    })?;
                }
                NodeKind::File
            }
            (MemberKind::File(_), None) => reader.skip_contents().map(|()| NodeKind::File)?,
            (MemberKind::Symlink(target), _) if target.is_empty() => {
                return Err(CliError::from_unusable_member("is a link to nothing"));
            }
            (MemberKind::Symlink(target), transaction) => {
                if !transaction.map_or(Ok(true), |transaction| {
                    transaction.add_symlink(&new_path, target, member.attributes)
                })? {
                    self.skipped_paths.insert(path.to_vec());
                    return Ok(None);
                }
                NodeKind::Symlink
            }
            (_, transaction) => {
                transaction
                    .map_or(Ok(()), |transaction| transaction.add_directory(&new_path, member))?;
                NodeKind::Directory
            }
        };
        self.record_member(&new_path, kind, confidence, member.kind.clone(), member.attributes)?;
        Ok(Some(new_path))
    }

    /// Returns the path at which to extract the member `path`, which was found with `confidence`,
    /// and the confidence that it has in the end.
    fn choose_path(
        &mut self,
        path: &[u8],
        mut confidence: Confidence,
        is_directory: bool,
    ) -> Result<(Vec<u8>, Confidence)> {
        if path.is_empty() {
            return Err(CliError::from_unusable_member("has no name"));
        }
        if confidence == Confidence::Likely
            && self
                .placement
                .as_mut()
                .is_some_and(|placement| placement.is_repeated(path, is_directory))
        {
            self.members.mark_run_unverified();
            self.demote_likely_members()?;
            confidence = Confidence::Unverified;
        }
        let Some(placement) = &mut self.placement else { return Ok((path.to_vec(), confidence)) };
        let new_path = placement.choose_path(path, confidence, is_directory)?;
        placement.record_parents(&new_path, confidence)?;
        Ok((new_path, confidence))
    }

    /// With salvage, records that `path` is now a `node_kind` with `confidence`. A listing also
    /// needs the member's own `kind` and `attributes`.
    fn record_member(
        &mut self,
        path: &[u8],
        node_kind: NodeKind,
        confidence: Confidence,
        kind: MemberKind,
        attributes: Attributes,
    ) -> Result<()> {
        let Some(placement) = &mut self.placement else { return Ok(()) };
        placement.record_member(path, node_kind, confidence)?;
        if self.transaction.is_none() {
            placement.set_metadata(path, kind, attributes);
        }
        Ok(())
    }

    /// Warns that the member `path` is not restored. `reason` follows the words "skipped, as".
    fn skip_member(&mut self, path: &[u8], reason: &str) {
        self.losses
            .reporter
            .report_warning(format!("{}: skipped, as {reason}", format_member_name(path)));
        self.skipped_paths.insert(path.to_vec());
    }

    /// Moves all likely members and pending links to `lost+found`.
    fn demote_likely_members(&mut self) -> Result<()> {
        for link in
            self.pending_links.values_mut().filter(|link| link.confidence == Confidence::Likely)
        {
            link.confidence = Confidence::Unverified;
        }
        let relocations = self.placement.as_deref_mut().map(Placement::demote_likely_members);
        self.relocate_members(relocations.transpose()?.unwrap_or_default())
    }

    /// Applies `relocations` to the staged members, if there are any.
    fn relocate_members(
        &mut self,
        relocations: impl IntoIterator<Item = Relocation>,
    ) -> Result<()> {
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        relocations.into_iter().try_for_each(|relocation| transaction.relocate_member(&relocation))
    }

    /// Extracts the hard link `link` as the member `path`. If its target was not selected, it is
    /// added to the pending links instead.
    fn extract_hard_link(&mut self, path: &[u8], link: PendingLink) -> Result<()> {
        let PendingLink { ref target, confidence, attributes, .. } = link;
        if self.placement.as_ref().is_some_and(|placement| placement.is_lost(target, confidence)) {
            return Err(self.explain_missing_target(target));
        }
        if let Some(earlier_link) = self.pending_links.get(target) {
            let link = PendingLink {
                confidence: confidence.max(earlier_link.confidence),
                ..earlier_link.clone()
            };
            self.pending_links.insert(path.to_vec(), link);
        } else if let Some((_, _, link_confidence)) =
            self.find_link_target(path, target, confidence)?
        {
            // GNU tar stores a file that it is given twice as a link to itself.
            if path != target {
                self.pending_links.remove(path);
                let (new_path, link_confidence) = self.choose_path(path, link_confidence, false)?;
                // Choosing the path may have moved the target to `lost+found`.
                let found_target = self.find_link_target(path, target, confidence)?;
                let (target_path, kind, _) =
                    found_target.ok_or_else(|| self.explain_missing_target(target))?;
                self.add_hard_link(&new_path, &target_path, kind, link_confidence, attributes)?;
            }
        } else if self.skipped_paths.contains(target) {
            self.skip_member(path, &format!("it is a hard link to {}", format_member_name(target)));
        } else if self.selection.includes_path(target) {
            // A selected target would have been extracted if it were an earlier file.
            return Err(self.explain_missing_target(target));
        } else if self.members.may_seek {
            self.pending_links.insert(path.to_vec(), link);
        } else {
            let target = format_member_name(target);
            let message =
                format!("is a hard link to {target}, which was skipped and cannot be read again");
            return Err(CliError::from_unusable_member(message).with_hint("name that member too"));
        }
        Ok(())
    }

    /// Adds a hard link at `path`, with `confidence` and `attributes`, to the extracted `target` of
    /// this `kind`.
    fn add_hard_link(
        &mut self,
        path: &[u8],
        target: &[u8],
        kind: NodeKind,
        confidence: Confidence,
        attributes: Attributes,
    ) -> Result<()> {
        self.transaction
            .as_mut()
            .map_or(Ok(()), |transaction| transaction.add_hard_link(path, target, attributes))?;
        self.record_member(
            path,
            kind,
            confidence,
            MemberKind::HardLink(target.to_vec()),
            attributes,
        )
    }

    /// Finds the extracted `target` of the hard link `path`, which was found with `confidence`. The
    /// result is that of [`Placement::find_link_target`], but this also works without salvage.
    fn find_link_target(
        &mut self,
        path: &[u8],
        target: &[u8],
        confidence: Confidence,
    ) -> Result<Option<(Vec<u8>, NodeKind, Confidence)>> {
        let kind = match (&mut self.placement, &mut self.transaction) {
            (Some(placement), _) => return Ok(placement.find_link_target(path, target, confidence)),
            // A file system that ignores case might find another member instead of an unselected
            // one.
            (None, Some(transaction)) if self.selection.includes_path(target) => {
                transaction.get_staged_kind(target)?
            }
            (None, _) => None,
        };
        let is_target = kind.is_some_and(|kind| kind != FileKind::Directory);
        Ok(is_target.then(|| (target.to_vec(), NodeKind::File, confidence)))
    }

    /// Returns the error for a hard link whose `target` cannot be found before it.
    fn explain_missing_target(&self, target: &[u8]) -> CliError {
        if self.placement.is_none() {
            return create_invalid_link_error();
        }
        CliError::from_unusable_member(format!(
            "is a hard link to {}, which is lost",
            format_member_name(target)
        ))
    }

    /// Reads the archive again, and extracts the pending links. If a target comes several times,
    /// the last one before a link counts. A link fails if no file or symbolic link comes before it.
    fn extract_pending_links(&mut self) -> Result<()> {
        let pending_links = std::mem::take(&mut self.pending_links);
        let Some(last_index) = pending_links.values().map(|link| link.event_index).max() else {
            return Ok(());
        };
        let links_by_target = group_links_by_target(&pending_links);
        let mut extracted_paths = BTreeSet::new();
        // Salvage reads on to the end, because a later event can make a target unverified.
        let end_index = if self.placement.is_some() { u64::MAX } else { last_index };
        self.members.rewind_to_start()?;
        for event_index in 0..end_index {
            let (member, confidence) = match self.members.read_event()? {
                Some(SearchEvent::Member(member, confidence)) => (member, confidence),
                Some(SearchEvent::InnerTar) => {
                    self.demote_likely_members()?;
                    continue;
                }
                Some(SearchEvent::LostNames) => continue,
                None => break,
            };
            let Ok(target) = normalize_name(&member.name) else { continue };
            let Some(pending_links) = links_by_target.get(&target[..]) else { continue };
            if matches!(&member.kind, MemberKind::HardLink(name)
                if normalize_name(name).is_ok_and(|link_target| link_target == target))
            {
                continue;
            }
            // A member that may be in an inner tar does not replace a target that was found
            // already.
            let is_resolved = |(path, link): &&(&[u8], &PendingLink)| {
                link.event_index > event_index
                    && (confidence == Confidence::Certain || !extracted_paths.contains(path))
            };
            let resolved_links: Vec<_> =
                pending_links.iter().filter(is_resolved).copied().collect();
            let is_extracted = self.extract_links_to(&member, confidence, &resolved_links)?;
            for (path, _) in resolved_links {
                if is_extracted {
                    extracted_paths.insert(path)
                } else {
                    extracted_paths.remove(path)
                };
            }
        }
        for (path, link) in
            pending_links.iter().filter(|(path, _)| !extracted_paths.contains(&path[..]))
        {
            self.handle_result(
                path,
                link.confidence,
                Err(self.explain_missing_target(&link.target)),
            )?;
        }
        Ok(())
    }

    /// Gives the first of `links` the contents of `member`, the current member, which was found
    /// with `confidence`. The other links point to the first. Returns `false` if the member is
    /// damaged, or is neither a file nor a symbolic link.
    fn extract_links_to(
        &mut self,
        member: &Member,
        confidence: Confidence,
        links: &[(&[u8], &PendingLink)],
    ) -> Result<bool> {
        let kind = match member.kind {
            MemberKind::File(_) => NodeKind::File,
            MemberKind::Symlink(_) => NodeKind::Symlink,
            _ => return Ok(false),
        };
        let mut first_path: Option<Vec<u8>> = None;
        for &(path, link) in links {
            let confidence = confidence.max(link.confidence);
            let result = match &first_path {
                None => self
                    .extract_contents(member, path, confidence)
                    .map(|new_path| first_path = new_path),
                Some(target) => {
                    self.choose_path(path, confidence, false).and_then(|(path, confidence)| {
                        self.add_hard_link(&path, target, kind, confidence, link.attributes)
                    })
                }
            };
            if self.placement.is_some()
                && result.as_ref().is_err_and(|error| error.status == ExitStatus::Damaged)
            {
                return Ok(false);
            }
            self.handle_result(path, link.confidence, result)?;
        }
        Ok(true)
    }
}

/// Returns the error for a hard link whose target is not an earlier file in the archive.
fn create_invalid_link_error() -> CliError {
    CliError::from_unusable_member(
        "is a hard link to something other than an earlier file or symbolic link",
    )
}
