//! Decides which members the `MEMBER` operands of `unpack` select, and records which of the
//! operands have been found in the archive.
//!
//! An operand can match several names. The best match is the name that is listed like the operand,
//! the next is the operand's own bytes, and the last is any name that is equal to those in NFC. The
//! archive is read once, so a match is *superseded* if a better one comes later.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use pi_otp::internal::{Confidence, LOST_AND_FOUND, MemberKind, join_path, split_last_component};

use super::name::normalize_name;
use crate::archive::listing::parse_listed_name;
use crate::os::name::path_to_bytes;
use crate::path::to_nfc;
use crate::report::{CliError, Result};
use crate::tree::transaction::format_member_name;

/// What has been found in the archive so far for one `MEMBER` operand of `unpack`.
#[derive(Clone, Copy, PartialEq)]
enum OperandStatus {
    /// No member has matched the operand yet.
    NotFound,
    /// The operand names a directory. More of its contents may come anywhere later in the tar.
    FoundDirectory,
    /// The operand names a member that is not a directory, so nothing more is expected for it.
    FoundFile,
    /// The operand names such a member, but it was found after lost headers. It may belong to an
    /// inner tar, and the real member may be among the lost ones.
    FoundAfterGap,
}

/// One `MEMBER` operand.
struct Operand {
    /// The one or two paths that the operand matches exactly, with the better one first.
    paths: Vec<Vec<u8>>,
    /// The rank of the best match so far. See [`Self::get_rank`].
    best_rank: usize,
    status: OperandStatus,
}

impl Operand {
    /// Returns how good a match `path` is, which must be equal to one of `self.paths` in NFC. The
    /// best rank is 0.
    fn get_rank(&self, path: &[u8]) -> usize {
        self.paths.iter().position(|own_path| own_path == path).unwrap_or(self.paths.len())
    }
}

/// The members that the user wants to unpack or list. A `MEMBER` operand selects the member with
/// that path, and all members below it. With no operands, every member is selected.
#[derive(Default)]
pub struct Selection {
    operands: Vec<Operand>,
    /// The indices of the operands, by each of their paths in NFC.
    indices_by_path: HashMap<Vec<u8>, Vec<usize>>,
    /// All directories above the operands, in NFC. For `a/b/c`, these include `a` and `a/b`.
    ancestors: HashSet<Vec<u8>>,
    /// The paths in the archive that an operand has matched, even if only until a better one came.
    matched_paths: HashSet<Vec<u8>>,
    /// The directories that [`Self::record_ancestor`] has accepted.
    recorded_ancestors: HashSet<Vec<u8>>,
    /// Whether any match has been superseded.
    has_superseded_match: bool,
}

impl Selection {
    /// Creates the selection for the `MEMBER` `operands`.
    pub fn new(operands: &[PathBuf]) -> Self {
        let mut selection = Self::default();
        for (index, operand) in operands.iter().enumerate() {
            let name = path_to_bytes(operand);
            let names = [operand.to_str().and_then(parse_listed_name), Some(name.to_vec())];
            // A name that cannot be unpacked is listed as the archive has it.
            let to_path = |name: Vec<u8>| normalize_name(&name).unwrap_or(name);
            let mut paths: Vec<_> = names.into_iter().flatten().map(to_path).collect();
            paths.dedup();
            for path in paths.iter().map(|path| to_nfc(path)) {
                selection.ancestors.extend(list_ancestors(&path).skip(1).map(<[u8]>::to_vec));
                selection.indices_by_path.entry(path.into()).or_default().push(index);
            }
            let (best_rank, status) = (paths.len(), OperandStatus::NotFound);
            selection.operands.push(Operand { paths, best_rank, status });
        }
        selection
    }

    /// Returns whether no operands were given, which selects every member.
    pub fn includes_all_members(&self) -> bool {
        self.operands.is_empty()
    }

    /// Returns the path of each operand that has only one, and that can be unpacked. The operand
    /// `.`, which means the whole archive, is left out.
    pub fn list_paths(&self) -> impl Iterator<Item = &[u8]> {
        self.operands.iter().filter_map(|operand| match &operand.paths[..] {
            [path] if !path.is_empty() && normalize_name(path).is_ok() => Some(&path[..]),
            _ => None,
        })
    }

    /// Returns the longest path that every operand is at or below. It may be empty.
    pub fn find_common_path(&self) -> &[u8] {
        let list_paths = || {
            self.operands
                .iter()
                .flat_map(|operand| &operand.paths)
                .filter(|path| normalize_name(path).is_ok())
        };
        let is_common = |common_path: &&[u8]| {
            list_paths().all(|path| list_ancestors(path).any(|ancestor| ancestor == *common_path))
        };
        list_paths()
            .next()
            .and_then(|path| list_ancestors(path).find(is_common))
            .unwrap_or_default()
    }

    /// Returns whether a member at `path` is selected: it or a directory above it is the best match
    /// of an operand so far, or there are no operands.
    pub fn includes_path(&self, path: &[u8]) -> bool {
        self.includes_all_members() || !self.find_matches(path).is_empty()
    }

    /// Returns whether a member at `path` is selected by a match that cannot be superseded.
    pub fn is_selected_exactly(&self, path: &[u8]) -> bool {
        let is_exact =
            |&(index, matched_path): &(usize, _)| self.operands[index].get_rank(matched_path) == 0;
        self.includes_all_members() || self.find_matches(path).iter().any(is_exact)
    }

    /// Returns whether an operand names `path` itself, and not only a directory above it.
    pub fn is_operand(&self, path: &[u8]) -> bool {
        self.matched_paths.contains(path)
    }

    /// Returns whether a member has been selected for an operand that has a better match now.
    pub fn has_superseded_match(&self) -> bool {
        self.has_superseded_match
    }

    /// Returns the index of each operand that selects `path`, with the part of `path` it matches.
    fn find_matches<'a>(&self, path: &'a [u8]) -> Vec<(usize, &'a [u8])> {
        let mut matches = Vec::new();
        for (ancestor, key) in list_ancestors(path).zip(list_ancestors(&to_nfc(path))) {
            for &index in self.indices_by_path.get(key).into_iter().flatten() {
                let operand = &self.operands[index];
                matches.extend(
                    (operand.get_rank(ancestor) <= operand.best_rank).then_some((index, ancestor)),
                );
            }
        }
        matches
    }

    /// Records that the archive has a member of this `kind` at `path`, by marking each operand that
    /// selects it as found. Returns whether the member is selected. If its `confidence` is
    /// unverified, its path below `lost+found` selects it too.
    pub fn record_member(
        &mut self,
        path: &[u8],
        kind: &MemberKind,
        confidence: Confidence,
    ) -> bool {
        let is_selected_as_unverified = confidence == Confidence::Unverified
            && self.record_path(&join_path(LOST_AND_FOUND.as_bytes(), path), kind, confidence);
        self.includes_all_members()
            || self.record_path(path, kind, confidence)
            || is_selected_as_unverified
    }

    /// Marks each operand that is `path`, or is above it, as found. Returns whether there is one.
    fn record_path(&mut self, path: &[u8], kind: &MemberKind, confidence: Confidence) -> bool {
        let matches = self.find_matches(path);
        for &(index, matched_path) in &matches {
            let operand = &mut self.operands[index];
            let rank = operand.get_rank(matched_path);
            self.has_superseded_match |=
                operand.status != OperandStatus::NotFound && rank < operand.best_rank;
            operand.best_rank = rank;
            operand.status = if matched_path != path || *kind == MemberKind::Directory {
                OperandStatus::FoundDirectory
            } else if confidence == Confidence::Certain {
                OperandStatus::FoundFile
            } else {
                OperandStatus::FoundAfterGap
            };
            if !self.matched_paths.contains(matched_path) {
                self.matched_paths.insert(matched_path.to_vec());
            }
        }
        !matches.is_empty()
    }

    /// Returns whether `directory` may be above a path that an operand names, as `a` is above
    /// `a/b/c`. If so, it is recorded for [`Self::list_unneeded_paths`].
    pub fn record_ancestor(&mut self, directory: &[u8]) -> bool {
        let is_ancestor = self.ancestors.contains(&*to_nfc(directory));
        self.recorded_ancestors.extend(is_ancestor.then(|| directory.to_vec()));
        is_ancestor
    }

    /// Returns the paths that have been accepted, but are not selected in the end and have nothing
    /// selected below them. A directory comes before its contents.
    pub fn list_unneeded_paths(&self) -> BTreeSet<&[u8]> {
        let final_matches = self.matched_paths.iter().filter(|path| self.includes_path(path));
        let needed_paths: HashSet<_> =
            final_matches.flat_map(|path| list_ancestors(path)).collect();
        let accepted_paths = self.matched_paths.union(&self.recorded_ancestors);
        accepted_paths
            .flat_map(|path| list_ancestors(path))
            .filter(|path| {
                !path.is_empty() && !needed_paths.contains(path) && !self.includes_path(path)
            })
            .collect()
    }

    /// Returns whether there are operands, and each has been found for certain and is not a
    /// directory. The rest of the tar is then not needed, unless a name may come again in it.
    pub fn is_complete(&self) -> bool {
        !self.includes_all_members()
            && self.operands.iter().all(|operand| operand.status == OperandStatus::FoundFile)
    }

    /// Fails if some operand has matched no member. The error names one such operand.
    pub fn check_operands_found(&self) -> Result<()> {
        self.list_missing_operands()
            .next()
            .map_or(Ok(()), |path| Err(create_missing_member_error(path)))
    }

    /// Returns the paths of the operands that have matched no member.
    pub fn list_missing_operands(&self) -> impl Iterator<Item = &[u8]> {
        let operands =
            self.operands.iter().filter(|operand| operand.status == OperandStatus::NotFound);
        operands.map(|operand| &operand.paths[0][..]).collect::<BTreeSet<_>>().into_iter()
    }
}

/// Returns `path` and each directory above it. The last one is the empty path.
pub(super) fn list_ancestors(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(path), |path| {
        (!path.is_empty()).then(|| split_last_component(path).0)
    })
}

/// Returns the error for a `MEMBER` operand, `name`, that matches nothing in the archive.
fn create_missing_member_error(name: &[u8]) -> CliError {
    CliError::from_request_message(format!("has no member {}", format_member_name(name)))
        .with_hint("'pi-otp unpack --list FILE' shows the names of the members")
}
