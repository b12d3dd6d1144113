//! Decides the path of each member that salvage has found. Restoring and listing both use it, so
//! they agree.
//!
//! An unverified member goes below `lost+found`, with its whole path. A likely member gets its own
//! path, but moves to `lost+found` if it later turns out to belong to an inner tar. All paths are
//! relative, with `/` between the components and without empty, `.` or `..` components.

use std::collections::HashMap;
use std::io;

use super::path_index::{
    NodeId, PathIndex, join_path, split_first_component, split_last_component,
};
use super::search::Confidence;
use super::{Attributes, MemberKind};

/// The name of the top-level directory for unverified members.
pub const LOST_AND_FOUND: &str = "lost+found";

/// What a path of a [`Placement`] is occupied by.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum NodeKind {
    /// A directory that has no member of its own, and exists only as a parent.
    #[default]
    ImplicitDirectory,
    /// A directory that has a member.
    Directory,
    /// A regular file.
    File,
    /// A symbolic link.
    Symlink,
}

impl NodeKind {
    /// Returns whether this is either kind of directory.
    pub fn is_directory(self) -> bool {
        matches!(self, Self::ImplicitDirectory | Self::Directory)
    }
}

/// Why an earlier member keeps a later one from getting its path.
#[derive(Debug, PartialEq)]
pub enum PathConflict {
    /// A parent of the member is a symbolic link.
    SymlinkAsParent,
    /// This parent of the member is a regular file.
    FileAsParent(Vec<u8>),
    /// The member is not a directory, and its path is that of a directory with contents.
    NonEmptyDirectory,
}

/// An instruction to move a saved member, with everything below it, to `lost+found`.
#[derive(Debug, PartialEq)]
pub struct Relocation {
    /// The path that the member has had so far.
    pub old_path: Vec<u8>,
    /// The member's path below `lost+found`.
    pub new_path: Vec<u8>,
}

/// The value of a node in [`Placement::index`].
#[derive(Default)]
struct NodeState {
    kind: NodeKind,
    /// Whether the node was added for a likely member, and has not been moved since.
    is_likely: bool,
    /// Whether a member has been saved below the node.
    has_contents: bool,
    /// What a listing shows of the member, if [`Placement::set_metadata`] has been called.
    metadata: Option<Box<(MemberKind, Attributes)>>,
}

/// The paths of all members that salvage has saved or lost so far.
pub struct Placement<'a> {
    /// The saved members and their parents.
    index: PathIndex<NodeState>,
    /// The nodes that have [`NodeState::is_likely`], each before the nodes below it.
    likely_nodes: Vec<NodeId>,
    /// The members that could not be saved, by the paths that they would have had.
    lost_members: HashMap<Vec<u8>, Confidence>,
    /// The name of the directory `lost+found`, once it is needed. It may have a numeric suffix.
    lost_and_found: Option<Vec<u8>>,
    /// Returns whether a top-level name exists in the destination already.
    is_name_taken: &'a dyn Fn(&[u8]) -> bool,
}

impl<'a> Placement<'a> {
    /// Starts with no members. `lost+found` gets a name for which `is_name_taken` is false.
    pub fn new(is_name_taken: &'a dyn Fn(&[u8]) -> bool) -> Self {
        Self {
            index: PathIndex::default(),
            likely_nodes: Vec::new(),
            lost_members: HashMap::new(),
            lost_and_found: None,
            is_name_taken,
        }
    }

    /// Returns the name of the directory for unverified members, if it is needed.
    pub fn lost_and_found(&self) -> Option<&[u8]> {
        self.lost_and_found.as_deref()
    }

    /// Returns the number of members that could not be saved.
    pub fn lost_count(&self) -> usize {
        self.lost_members.len()
    }

    /// Returns what occupies `path`, if anything.
    pub fn get_kind(&mut self, path: &[u8]) -> Option<NodeKind> {
        self.index.find_node(path).map(|id| self.index[id].kind)
    }

    /// Returns whether a likely member at `path` collides with an earlier member. That is a sign of
    /// an older backup inside the archive, so the caller must treat the member as unverified, and
    /// call [`Self::demote_likely_members`].
    pub fn is_repeated(&mut self, path: &[u8], is_directory: bool) -> bool {
        let (id, rest) = self.index.find_deepest_node(path);
        self.lost_members.contains_key(path)
            || !self.index[id].kind.is_directory()
            || (rest.is_empty() && !is_directory)
    }

    /// Returns the path at which to save the member `path`, which was found with `confidence`.
    /// Nothing in `lost+found` is replaced: a name that is taken gets a suffix such as `.~2~`.
    pub fn choose_path(
        &mut self,
        path: &[u8],
        confidence: Confidence,
        is_directory: bool,
    ) -> Result<Vec<u8>, PathConflict> {
        if confidence == Confidence::Unverified {
            return Ok(self.choose_unverified_path(path, is_directory));
        }
        let (id, rest) = self.index.find_deepest_node(path);
        match (self.index[id].kind, rest.is_empty()) {
            (NodeKind::Symlink, false) => Err(PathConflict::SymlinkAsParent),
            (NodeKind::File, false) => Err(PathConflict::FileAsParent(self.index.get_path(id))),
            (_, true) if !is_directory && self.index[id].has_contents => {
                Err(PathConflict::NonEmptyDirectory)
            }
            _ => Ok(path.to_vec()),
        }
    }

    /// Records the parents of `path`, which [`Self::choose_path`] has returned for `confidence`.
    /// They stay even if the member turns out to be damaged.
    pub fn record_parents(&mut self, path: &[u8], confidence: Confidence) -> io::Result<()> {
        self.insert_node(split_last_component(path).0, confidence).map(drop)
    }

    /// Records that a member of this `kind` has been saved at `path`, which [`Self::choose_path`]
    /// has returned for `confidence`.
    pub fn record_member(
        &mut self,
        path: &[u8],
        kind: NodeKind,
        confidence: Confidence,
    ) -> io::Result<()> {
        let id = self.insert_node(path, confidence)?;
        self.index[id].kind = kind;
        // An intact member replaces an earlier, damaged version, so nothing is lost.
        if confidence == Confidence::Certain {
            self.lost_members.remove(path);
        }
        Ok(())
    }

    /// Records that the member `path`, which was found with `confidence`, could not be saved.
    /// Returns the path that it would have had.
    pub fn record_loss(&mut self, path: &[u8], confidence: Confidence) -> Vec<u8> {
        let path = get_nominal_path(path, confidence);
        self.lost_members.insert(path.clone(), confidence);
        path
    }

    /// Returns whether the member `path`, as a member with `confidence` names it, is lost.
    pub fn is_lost(&self, path: &[u8], confidence: Confidence) -> bool {
        self.lost_members.contains_key(&get_nominal_path(path, confidence))
    }

    /// Moves the file or link at `path`, if there is one, to `lost+found`. Call this when a later
    /// version of it is damaged, so that the earlier version does not pass for the current one.
    pub fn demote_earlier_version(&mut self, path: &[u8]) -> io::Result<Option<Relocation>> {
        let id = self.index.find_node(path).filter(|&id| !self.index[id].kind.is_directory());
        id.map(|id| self.relocate_node(id)).transpose()
    }

    /// Moves all likely members to `lost+found`, and returns the moves in order.
    pub fn demote_likely_members(&mut self) -> io::Result<Vec<Relocation>> {
        let likely_members =
            self.lost_members.extract_if(|_, confidence| *confidence == Confidence::Likely);
        for (path, _) in likely_members.collect::<Vec<_>>() {
            self.record_loss(&path, Confidence::Unverified);
        }
        let mut ids = std::mem::take(&mut self.likely_nodes);
        // A node below another likely node moves with it.
        let topmost_ids = ids.iter().copied().filter(|&id| {
            !self.index.list_ancestors(id).skip(1).any(|ancestor| self.index[ancestor].is_likely)
        });
        let topmost_ids: Vec<_> = topmost_ids.collect();
        ids.drain(..).for_each(|id| self.index[id].is_likely = false);
        topmost_ids.into_iter().map(|id| self.relocate_node(id)).collect()
    }

    /// Accepts the paths of all likely members so far, so that they never move.
    pub fn confirm_likely_members(&mut self) {
        self.likely_nodes.drain(..).for_each(|id| self.index[id].is_likely = false);
    }

    /// Finds the saved `target` of the hard link `path`, which was found with `confidence`. Returns
    /// the target's path, its kind, and the link's confidence, which is no higher than the
    /// target's.
    pub fn find_link_target(
        &mut self,
        path: &[u8],
        target: &[u8],
        confidence: Confidence,
    ) -> Option<(Vec<u8>, NodeKind, Confidence)> {
        let is_unverified = confidence == Confidence::Unverified;
        // A link that is unverified although its top-level directory is known may be in an inner
        // tar.
        let top_level_kind = self.get_kind(split_first_component(path).0);
        let may_be_inner = is_unverified && top_level_kind.is_some_and(NodeKind::is_directory);
        let own_kind = self.get_kind(target).filter(|kind| !kind.is_directory() && !may_be_inner);
        let at_own_path = own_kind.map(|kind| (target.to_vec(), kind, confidence));
        let in_lost_and_found = self.lost_and_found.clone().and_then(|directory| {
            let first_path = join_path(&directory, target);
            let versions = generate_numbered_names(&first_path).map_while(|path| {
                let kind = self.get_kind(&path).filter(|kind| !kind.is_directory())?;
                Some((path, kind, Confidence::Unverified))
            });
            versions.last()
        });
        if is_unverified {
            in_lost_and_found.or(at_own_path)
        } else {
            at_own_path.or(in_lost_and_found)
        }
    }

    /// Records the `kind` and the `attributes` of the member that has been saved at `path`.
    pub fn set_metadata(&mut self, path: &[u8], kind: MemberKind, attributes: Attributes) {
        if let Some(id) = self.index.find_node(path) {
            self.index[id].metadata = Some((kind, attributes).into());
        }
    }

    /// Returns the final path and the metadata of each member that has been given any, with each
    /// directory before its contents.
    pub fn list_members(
        &self,
    ) -> io::Result<impl Iterator<Item = (Vec<u8>, &(MemberKind, Attributes))>> {
        let ids = self.index.list_nodes()?.into_iter();
        Ok(ids.filter_map(|id| {
            self.index[id].metadata.as_deref().map(|metadata| (self.index.get_path(id), metadata))
        }))
    }

    /// Returns the node for `path`, and adds the missing nodes for a member with `confidence`.
    fn insert_node(&mut self, path: &[u8], confidence: Confidence) -> io::Result<NodeId> {
        let (parent, rest) = self.index.find_deepest_node(path);
        if confidence == Confidence::Likely && !rest.is_empty() {
            let first_new_node = self.index.insert_child(parent, split_first_component(rest).0)?;
            self.index[first_new_node].is_likely = true;
            self.likely_nodes.try_reserve(1)?;
            self.likely_nodes.push(first_new_node);
        }
        let id = self.index.insert_path(path)?;
        let mut ancestor = self.index.get_parent(id);
        while !std::mem::replace(&mut self.index[ancestor].has_contents, true) {
            ancestor = self.index.get_parent(ancestor);
        }
        Ok(id)
    }

    /// Moves the node `id` to an unused path below `lost+found`.
    fn relocate_node(&mut self, id: NodeId) -> io::Result<Relocation> {
        let old_path = self.index.get_path(id);
        let new_path = self.choose_unverified_path(&old_path, false);
        self.index.move_node(id, &new_path)?;
        self.insert_node(&new_path, Confidence::Unverified)?;
        Ok(Relocation { old_path, new_path })
    }

    /// Returns a path below `lost+found` for the member `path`. It is unused, unless `is_directory`
    /// is true and an earlier directory has it.
    fn choose_unverified_path(&mut self, path: &[u8], is_directory: bool) -> Vec<u8> {
        let Self { index, lost_and_found, is_name_taken, .. } = self;
        let directory = lost_and_found.get_or_insert_with(|| {
            generate_numbered_names(LOST_AND_FOUND.as_bytes())
                .find(|name| index.find_node(name).is_none() && !is_name_taken(name))
                .expect("the names are endless")
        });
        let mut new_path = directory.clone();
        let mut parent = index.find_node(directory);
        let mut rest = path;
        while let Some(parent_id) = parent.filter(|_| !rest.is_empty()) {
            let (name, remainder) = split_first_component(rest);
            let may_share = is_directory || !remainder.is_empty();
            for candidate in generate_numbered_names(name) {
                parent = index.find_child(parent_id, &candidate);
                if parent.is_none_or(|id| may_share && index[id].kind.is_directory()) {
                    new_path.push(b'/');
                    new_path.extend(candidate);
                    break;
                }
            }
            rest = remainder;
        }
        if rest.is_empty() { new_path } else { join_path(&new_path, rest) }
    }
}

/// Returns the path that the member `path` gets with `confidence`, if no name is taken.
fn get_nominal_path(path: &[u8], confidence: Confidence) -> Vec<u8> {
    let directory = if confidence == Confidence::Unverified { LOST_AND_FOUND } else { "" };
    join_path(directory.as_bytes(), path)
}

/// Returns `name`, and then `name.~2~`, `name.~3~` and so on.
fn generate_numbered_names(name: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let numbered_names =
        (2u64..).map(move |number| [name, format!(".~{number}~").as_bytes()].concat());
    std::iter::once(name.to_vec()).chain(numbered_names)
}

#[cfg(test)]
mod tests {
    use super::Confidence::{Certain, Likely, Unverified};
    use super::*;

    /// Saves a regular file for each of `members`, and returns the placement.
    fn create_placement<'a>(members: &[(&str, Confidence)]) -> Placement<'a> {
        let mut placement = Placement::new(&|_| false);
        for &(path, confidence) in members {
            let path = placement.choose_path(path.as_bytes(), confidence, false).unwrap();
            placement.record_member(&path, NodeKind::File, confidence).unwrap();
            let attributes = Attributes { mode: 0, owner: (0, 0), modified: Default::default() };
            placement.set_metadata(&path, MemberKind::File(0), attributes);
        }
        placement
    }

    /// Returns the final paths of `placement`, joined by spaces.
    fn list_paths(placement: &Placement) -> String {
        let paths: Vec<_> = placement.list_members().unwrap().map(|(path, _)| path).collect();
        String::from_utf8(paths.join(&b' ')).unwrap()
    }

    #[test]
    fn a_repeated_name_replaces_a_certain_member_but_no_unverified_one() {
        let members =
            [("d/a", Certain), ("d/a", Certain), ("d/a", Unverified), ("d/a", Unverified)];
        assert_eq!(
            list_paths(&create_placement(&members)),
            "d/a lost+found/d/a lost+found/d/a.~2~"
        );
    }

    #[test]
    fn demotion_moves_a_new_directory_once_and_leaves_certain_members() {
        let mut placement =
            create_placement(&[("d/a", Certain), ("d/n/x", Likely), ("d/n/y", Likely)]);
        assert!(placement.is_repeated(b"d/a", false) && !placement.is_repeated(b"d/n", true));
        let expected = Relocation { old_path: b"d/n".into(), new_path: b"lost+found/d/n".into() };
        assert_eq!(placement.demote_likely_members().unwrap(), [expected]);
        assert_eq!(list_paths(&placement), "d/a lost+found/d/n/x lost+found/d/n/y");
    }

    #[test]
    fn a_file_conflicts_with_a_directory_of_the_same_path() {
        let mut placement = create_placement(&[("d/e/a", Certain)]);
        let mut choose_path = |path: &[u8]| placement.choose_path(path, Certain, false);
        assert_eq!(choose_path(b"d/e/a/b"), Err(PathConflict::FileAsParent(b"d/e/a".into())));
        assert_eq!(choose_path(b"d"), Err(PathConflict::NonEmptyDirectory));
    }

    #[test]
    fn lost_and_found_avoids_a_name_that_the_destination_has() {
        let mut placement = Placement::new(&|name| name == b"lost+found");
        assert_eq!(placement.choose_path(b"a", Unverified, false), Ok(b"lost+found.~2~/a".into()));
    }
}
