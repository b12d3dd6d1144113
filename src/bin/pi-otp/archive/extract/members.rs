//! Gives the members of an archive in the same way with and without `--salvage`.

use pi_otp::internal::{Confidence, MemberReader, MemberSearch, SearchEvent, TarSource};

use crate::report::{CliError, ExitStatus, Result};

/// The members of an archive, in order.
pub struct Members<S> {
    /// Reads the tar. It also gives the contents of the member that was found last.
    pub reader: MemberReader<S>,
    /// Finds the members after a gap. It is `None` without `--salvage`, and then damage is an
    /// error.
    search: Option<MemberSearch>,
    /// Whether the reader may seek in the archive, to skip contents or to start again.
    pub may_seek: bool,
    /// Whether another program than `pack` has written the tar. It may then have a later version of
    /// any member, as after `tar -r`.
    pub may_repeat_names: bool,
    /// Whether [`Self::read_event`] has found a member, or a gap in which one may be lost.
    has_event: bool,
}

impl<S: TarSource> Members<S> {
    /// Returns the members in `source`, in which any damage is an error.
    pub fn from_intact(source: S, may_seek: bool) -> Self {
        Self {
            reader: MemberReader::new(source),
            search: None,
            may_seek,
            may_repeat_names: false,
            has_event: false,
        }
    }

    /// Returns the members in `source`, and carries on after damage.
    pub fn from_damaged(source: S, may_seek: bool) -> Self {
        Self { search: Some(MemberSearch::default()), ..Self::from_intact(source, may_seek) }
    }

    /// Returns whether the members come from `--salvage`.
    fn is_salvage(&self) -> bool {
        self.search.is_some()
    }

    /// Returns the next event, or `None` at the end. Without `--salvage`, every event is a
    /// member whose path is certain. Fails with exit code 5 if the archive has no members.
    pub fn read_event(&mut self) -> Result<Option<SearchEvent>> {
        let event = self.read_unchecked_event()?;
        self.has_event |= event.is_some();
        if !self.has_event {
            return Err(CliError::new(ExitStatus::Foreign, "is an archive with no members")
                .with_hint(
                    "the command that wrote it has probably failed, or excluded everything",
                ));
        }
        if let Some(SearchEvent::Member(_, Confidence::Certain)) = event {
            self.may_repeat_names |= !self.reader.is_from_pack();
        }
        Ok(event)
    }

    /// Reads the next event from the search, or without `--salvage` straight from the tar.
    fn read_unchecked_event(&mut self) -> Result<Option<SearchEvent>> {
        if let Some(search) = &mut self.search {
            return Ok(search.read_event(&mut self.reader)?);
        }
        let member = self.reader.read_member()?;
        // Without seeking, the archive is read to its very end. That checks every tag, and lets a
        // program that writes the archive into a pipe finish. Another program's tar is read to its
        // end too, because a second tar with later versions may follow it.
        let needs_end = self.may_repeat_names || self.reader.source_mut().has_final_checksum();
        if member.is_none() && (!self.may_seek || needs_end) {
            self.reader.check_trailer()?;
        }
        Ok(member.map(|member| SearchEvent::Member(member, Confidence::Certain)))
    }

    /// Marks the paths of the next members as unverified, up to the next lost header.
    pub fn mark_run_unverified(&mut self) {
        if let Some(search) = &mut self.search {
            search.mark_run_unverified();
        }
    }

    /// Goes back to before the first member. Call this only if `may_seek` is true.
    pub fn rewind_to_start(&mut self) -> Result<()> {
        self.search = self.is_salvage().then(MemberSearch::default);
        Ok(self.reader.rewind_to_start()?)
    }
}
