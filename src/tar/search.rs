//! Finds the members of a tar that has gaps.
//!
//! A header gives the size of its member, and so the offset of the next header. While that chain
//! holds, a gap costs only the member that it is in. When a gap covers a header, the chain breaks,
//! and every later block is tried as a header until one is valid. A *run* is the chain of members
//! that starts there.
//!
//! The lost header may have been that of an *inner tar*: a member whose contents are a tar too. Its
//! headers are just as valid, but its members do not belong where their names say. These signs
//! make a member's path unverified:
//!
//! - It is under no top-level directory that came before the first break.
//! - Its header is in another style than the outer tar's, so another program has written it.
//! - Its run names a known top-level directory again, as the start of an older backup would.
//! - Its run ends in an invalid header, or in an end marker that more data follows.
//!
//! A compressed archive needs none of this, since it records where the chain can be resumed.

use std::collections::HashSet;

use super::blocks::ZERO_BLOCK;
use super::error::{Result, TarError};
use super::header::{self, HeaderStyle};
use super::pax::PaxRecords;
use super::reader::MemberReader;
use super::source::TarSource;
use super::{Member, MemberKind};

/// The bits of a mode that concern only the owner.
const OWNER_BITS: u32 = 0o700;

/// What a [`MemberSearch`] has found next.
#[derive(Debug, PartialEq)]
pub enum SearchEvent {
    /// A member whose header is intact. It is now the reader's current member. If its contents have
    /// a gap, reading or skipping them fails with [`TarError::Truncated`].
    Member(Member, Confidence),
    /// Headers may be lost at this point, and with them the names of their members.
    LostNames,
    /// An inner tar has ended here, and it looked like the outer one. So every member so far whose
    /// confidence was [`Confidence::Likely`] is now unverified.
    InnerTar,
}

/// How sure it is that a member belongs where its name says. A later variant is less sure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    /// An unbroken chain of headers leads to the member from the start of the tar, or from a start
    /// that the source has recorded.
    Certain,
    /// The member comes after lost headers, but there is no sign yet that its path is wrong.
    Likely,
    /// The member may belong to an inner tar, or a part of its name may be lost.
    Unverified,
}

/// What a [`MemberSearch`] expects of the next block.
#[derive(Clone, Copy, Default, PartialEq)]
enum SearchState {
    /// The reader knows where the next header is.
    #[default]
    InChain,
    /// The chain has broken, so any block may be the next header.
    Searching,
    /// The chain has reached an end marker, and only zeros have come since.
    AfterEndMarker,
}

/// Guides a [`MemberReader`] through a tar that has gaps. It keeps only the names of the top-level
/// directories in memory.
#[derive(Default)]
pub struct MemberSearch {
    state: SearchState,
    /// Whether the chain from the start of the tar has broken.
    has_broken: bool,
    /// The names of the top-level directories that came before the first break.
    top_level_directories: HashSet<Vec<u8>>,
    /// The style of the last header before the first break, if there was any header.
    outer_style: Option<HeaderStyle>,
    /// The global pax records at the first break. Each run starts with them again, so that those of
    /// an inner tar have no lasting effect.
    outer_records: PaxRecords,
    /// Whether the first header of this run may lack a long name that was lost just before it.
    may_have_lost_long_name: bool,
    /// Whether the next member is the first of a run, and has no pax header that is intact. It may
    /// have had one that is lost.
    may_have_lost_records: bool,
    /// Whether any member so far has had an ACL.
    has_seen_acl: bool,
    /// Whether all further members of this run are unverified.
    is_run_unverified: bool,
    /// Whether this run has had a member whose confidence was [`Confidence::Likely`].
    run_has_likely_member: bool,
}

impl MemberSearch {
    /// Skips what is left of the current member of `reader`, and returns the next event, or
    /// `None` when all data has been read. Every call must get the same reader.
    pub fn read_event(
        &mut self,
        reader: &mut MemberReader<impl TarSource>,
    ) -> Result<Option<SearchEvent>> {
        loop {
            if self.state == SearchState::Searching && reader.tar.source.records_member_starts() {
                if !reader.tar.skip_to_member()? {
                    return Ok(None);
                }
                reader.next_header_offset = Some(reader.tar.offset);
                self.state = SearchState::InChain;
            }
            if self.state == SearchState::InChain {
                match self.follow_chain(reader)? {
                    Some(event) => return Ok(Some(event)),
                    None => continue,
                }
            }
            let mut block = ZERO_BLOCK;
            let block = reader.tar.read_block(&mut block)?;
            if block.is_empty() {
                if !reader.tar.skip_gap()? {
                    return Ok(None);
                }
                // After the end of the outer tar, a gap covers only padding.
                if self.has_broken {
                    return Ok(Some(SearchEvent::LostNames));
                }
            } else if self.state == SearchState::AfterEndMarker {
                if block != &ZERO_BLOCK[..block.len()] {
                    reader.tar.unread_block(block);
                    match self.end_run_as_invalid(reader) {
                        Some(event) => return Ok(Some(event)),
                        None => continue,
                    }
                }
            } else if let Some(header) = header::parse_header(block) {
                self.state = SearchState::InChain;
                self.may_have_lost_long_name = header::may_need_earlier_header(header);
                self.may_have_lost_records = !header.entry_type().is_pax_local_extensions();
                self.is_run_unverified = false;
                self.run_has_likely_member = false;
                reader.tar.unread_block(block);
                reader.next_header_offset = Some(reader.tar.offset);
                reader.global_records = self.outer_records.clone();
            }
        }
    }

    /// Marks all further members of the current run as unverified. The caller does this if
    /// it has a sign of its own that the run is an inner tar.
    pub fn mark_run_unverified(&mut self) {
        self.is_run_unverified = true;
    }

    /// Reads the member that follows the current one of `reader`. If there is none, this changes
    /// the state, and returns what there is to report, if anything.
    fn follow_chain(
        &mut self,
        reader: &mut MemberReader<impl TarSource>,
    ) -> Result<Option<SearchEvent>> {
        let skip_result = skip_contents_and_gaps(reader);
        reader.tar.stop_style = None;
        match skip_result.and_then(|()| reader.read_member()) {
            Ok(Some(mut member)) => {
                self.has_seen_acl |= member.extended_attributes.access_acl.is_some();
                if std::mem::take(&mut self.may_have_lost_records) {
                    // A size of 8 GiB or more is in a pax record, and the header then says 0.
                    if member.kind == MemberKind::File(0) && !is_header_next(reader)? {
                        self.break_chain(reader);
                        return Ok(Some(SearchEvent::LostNames));
                    }
                    // A lost ACL may have denied someone what the mode allows.
                    if self.has_seen_acl {
                        member.attributes.mode &= OWNER_BITS;
                    }
                }
                let confidence = self.get_confidence(&member, reader.style);
                // An inner tar may be truncated. Then the size in its last header reaches into the
                // members of the outer tar, which must not be skipped.
                if self.has_broken && reader.style != self.outer_style {
                    reader.tar.stop_style = self.outer_style;
                }
                Ok(Some(SearchEvent::Member(member, confidence)))
            }
            Ok(None) => {
                self.state = SearchState::AfterEndMarker;
                Ok(None)
            }
            Err(error @ (TarError::Stream(_) | TarError::Decompression(_))) => Err(error),
            // If not even one byte could be read, the start of the plaintext is lost.
            Err(error @ TarError::NotATar(_)) if reader.tar.offset > 0 => Err(error),
            Err(TarError::Truncated | TarError::NotATar(_)) => {
                self.break_chain(reader);
                Ok(Some(SearchEvent::LostNames))
            }
            Err(_) => Ok(self.end_run_as_invalid(reader).or(Some(SearchEvent::LostNames))),
        }
    }

    /// Starts to search after the chain of `reader` has ended in a way in which a valid outer tar
    /// cannot end. Returns what that means for the members, if anything.
    fn end_run_as_invalid(&mut self, reader: &MemberReader<impl TarSource>) -> Option<SearchEvent> {
        let event = if self.has_broken {
            std::mem::take(&mut self.run_has_likely_member).then_some(SearchEvent::InnerTar)
        } else {
            Some(SearchEvent::LostNames)
        };
        self.break_chain(reader);
        event
    }

    /// Starts to search for a header. At the first break, it records the style and the global
    /// records of the outer tar from `reader`.
    fn break_chain(&mut self, reader: &MemberReader<impl TarSource>) {
        self.state = SearchState::Searching;
        if !self.has_broken && !reader.tar.source.records_member_starts() {
            self.has_broken = true;
            self.outer_style = reader.style;
            self.outer_records = reader.global_records.clone();
        }
    }

    /// Returns the confidence in the path of `member`, the next member of the current chain. Its
    /// header has `style`.
    fn get_confidence(&mut self, member: &Member, style: Option<HeaderStyle>) -> Confidence {
        let mut components = member
            .name
            .split(|&byte| byte == b'/')
            .filter(|component| !matches!(*component, b"" | b"."));
        let top_level_name = components.next().unwrap_or_default();
        let is_top_level = components.next().is_none();
        let is_known = self.top_level_directories.contains(top_level_name);
        if !self.has_broken {
            if !is_known && (!is_top_level || member.kind == MemberKind::Directory) {
                self.top_level_directories.insert(top_level_name.to_vec());
            }
            return Confidence::Certain;
        }
        let has_outer_style = style == self.outer_style;
        self.is_run_unverified |= is_known && is_top_level && has_outer_style;
        let may_have_wrong_name = std::mem::take(&mut self.may_have_lost_long_name);
        if !is_known || !has_outer_style || self.is_run_unverified || may_have_wrong_name {
            return Confidence::Unverified;
        }
        self.run_has_likely_member = true;
        Confidence::Likely
    }
}

/// Returns whether the next block of `reader` is a valid header, without consuming that block.
fn is_header_next(reader: &mut MemberReader<impl TarSource>) -> Result<bool> {
    let mut block = ZERO_BLOCK;
    let block = reader.tar.read_block(&mut block)?;
    reader.tar.unread_block(block);
    Ok(header::parse_header(block).is_some())
}

/// Skips the rest of the current member of `reader`, with any gaps in it. Fails if the next header
/// cannot be reached.
fn skip_contents_and_gaps(reader: &mut MemberReader<impl TarSource>) -> Result<()> {
    loop {
        match reader.skip_contents() {
            Err(TarError::Truncated) if reader.tar.skip_gap()? => {}
            skip_result => return skip_result,
        }
    }
}
