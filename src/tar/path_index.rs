//! A tree of paths in memory, with a value for each node.
//!
//! A path is a byte string with `/` between its components, and the empty path is the root. Each
//! node stores only its own name and the ID of its parent, so memory use does not grow with the
//! depth. Running out of memory is an error and not an abort, so that the caller can clean up.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::{Index, IndexMut, Range};

/// Identifies a node of a [`PathIndex`].
pub type NodeId = usize;
/// The ID of the node for the empty path.
pub const ROOT_NODE: NodeId = 0;

/// One path in a [`PathIndex`].
#[derive(Default)]
struct Node<T> {
    /// The node that contains this one. The root is its own parent.
    parent: NodeId,
    /// The range of the node's name in [`PathIndex::names`].
    name: Range<usize>,
    is_removed: bool,
    value: T,
}

/// A tree of paths, which are compared byte by byte. Indexing it with a [`NodeId`] gives that
/// node's value.
pub struct PathIndex<T> {
    /// All nodes, by their IDs.
    nodes: Vec<Node<T>>,
    /// The concatenated names of all nodes.
    names: Vec<u8>,
    /// Finds a node by the hash of its parent and its name. After a collision, the node is stored
    /// under the next unused hash value.
    ids_by_hash: HashMap<u64, NodeId>,
    /// Computes the keys of `ids_by_hash`.
    hasher: RandomState,
    /// The path and the ID of the node that was found last. The next path is usually at or below
    /// that node, which saves looking up every component again.
    last_found: (Vec<u8>, NodeId),
}

impl<T: Default> Default for PathIndex<T> {
    /// Creates an index that has only the root.
    fn default() -> Self {
        Self {
            nodes: vec![Node::default()],
            names: Vec::new(),
            ids_by_hash: HashMap::new(),
            hasher: RandomState::new(),
            last_found: (Vec::new(), ROOT_NODE),
        }
    }
}

impl<T: Default> PathIndex<T> {
    /// Returns the deepest node that is `path` or is above it, and the rest of `path` below that
    /// node. The rest is empty if `path` itself has a node.
    pub fn find_deepest_node<'a>(&mut self, path: &'a [u8]) -> (NodeId, &'a [u8]) {
        let (mut id, mut rest) = match path.strip_prefix(&self.last_found.0[..]) {
            Some(rest @ []) | Some([b'/', rest @ ..]) => (self.last_found.1, rest),
            _ => (ROOT_NODE, path),
        };
        while let (name, remainder) = split_first_component(rest)
            && let Some(child) = self.find_child(id, name)
        {
            (id, rest) = (child, remainder);
        }
        self.last_found.0.clear();
        self.last_found.0.extend(path[..path.len() - rest.len()].trim_suffix(b"/"));
        self.last_found.1 = id;
        (id, rest)
    }

    /// Returns the node for `path`, if there is one.
    pub fn find_node(&mut self, path: &[u8]) -> Option<NodeId> {
        let (id, rest) = self.find_deepest_node(path);
        rest.is_empty().then_some(id)
    }

    /// Returns the node `name` below `parent`, if there is one.
    pub fn find_child(&self, parent: NodeId, name: &[u8]) -> Option<NodeId> {
        let keys = self.generate_keys(parent, name);
        keys.map_while(|key| self.ids_by_hash.get(&key).copied()).find(|&id| {
            let node = &self.nodes[id];
            node.parent == parent && self.get_name(id) == name && !node.is_removed
        })
    }

    /// Returns the node for `path`. Missing nodes are added, with the default value.
    pub fn insert_path(&mut self, path: &[u8]) -> io::Result<NodeId> {
        let (parent, rest) = self.find_deepest_node(path);
        let mut names = rest.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        names.try_fold(parent, |parent, name| self.insert_child(parent, name))
    }

    /// Returns the node `name` below `parent`. If it is missing, it is added with the default
    /// value.
    pub fn insert_child(&mut self, parent: NodeId, name: &[u8]) -> io::Result<NodeId> {
        if let Some(id) = self.find_child(parent, name) {
            return Ok(id);
        }
        let id = self.nodes.len();
        self.nodes.try_reserve(1)?;
        let name = self.register_name(id, parent, name)?;
        self.nodes.push(Node { parent, name, ..Node::default() });
        Ok(id)
    }

    /// Gives the node `id`, with everything below it, the unused `new_path`. Missing parents are
    /// added.
    pub fn move_node(&mut self, id: NodeId, new_path: &[u8]) -> io::Result<()> {
        let (parent_path, name) = split_last_component(new_path);
        let parent = self.insert_path(parent_path)?;
        self.nodes[id].name = self.register_name(id, parent, name)?;
        self.nodes[id].parent = parent;
        self.last_found = (Vec::new(), ROOT_NODE);
        Ok(())
    }

    /// Removes the node `id`, which must have no children.
    pub fn remove_node(&mut self, id: NodeId) {
        self.nodes[id].is_removed = true;
        self.last_found = (Vec::new(), ROOT_NODE);
    }

    /// Returns the node that contains the node `id`. The root is its own parent.
    pub fn get_parent(&self, id: NodeId) -> NodeId {
        self.nodes[id].parent
    }

    /// Returns the path of the node `id`.
    pub fn get_path(&self, id: NodeId) -> Vec<u8> {
        let mut names: Vec<_> = self.list_ancestors(id).map(|id| self.get_name(id)).collect();
        names.reverse();
        names.join(&b'/')
    }

    /// Returns all nodes in the order of their insertion, but with each parent before its children.
    pub fn list_nodes(&self) -> io::Result<Vec<NodeId>> {
        let mut ids = Vec::new();
        let mut is_listed = Vec::new();
        ids.try_reserve_exact(self.nodes.len())?;
        is_listed.try_reserve_exact(self.nodes.len())?;
        is_listed.resize(self.nodes.len(), false);
        ids.push(ROOT_NODE);
        // A node that has been moved may have a lower ID than its parent.
        for id in (0..self.nodes.len()).filter(|&id| !self.nodes[id].is_removed) {
            let start = ids.len();
            let is_new = |&id: &NodeId| !std::mem::replace(&mut is_listed[id], true);
            ids.extend(self.list_ancestors(id).take_while(is_new));
            ids[start..].reverse();
        }
        Ok(ids)
    }

    /// Returns `id` and the nodes above it, without the root.
    pub fn list_ancestors(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| Some(self.nodes[id].parent))
            .take_while(|&id| id != ROOT_NODE)
    }

    /// Returns the last component of the path of the node `id`.
    fn get_name(&self, id: NodeId) -> &[u8] {
        &self.names[self.nodes[id].name.clone()]
    }

    /// Stores `name`, and lets [`Self::find_child`] find `id` as that name below `parent`. Returns
    /// the range of the stored name.
    fn register_name(
        &mut self,
        id: NodeId,
        parent: NodeId,
        name: &[u8],
    ) -> io::Result<Range<usize>> {
        self.names.try_reserve(name.len())?;
        self.ids_by_hash.try_reserve(1)?;
        let key = self.generate_keys(parent, name).find(|key| !self.ids_by_hash.contains_key(key));
        self.ids_by_hash.insert(key.expect("the keys are endless"), id);
        self.names.extend(name);
        Ok(self.names.len() - name.len()..self.names.len())
    }

    /// Returns the keys under which `name` below `parent` may be stored, in probing order.
    fn generate_keys(&self, parent: NodeId, name: &[u8]) -> impl Iterator<Item = u64> + use<T> {
        let hash = self.hasher.hash_one((parent, name));
        (0..).map(move |offset| hash.wrapping_add(offset))
    }
}

impl<T> Index<NodeId> for PathIndex<T> {
    type Output = T;

    fn index(&self, id: NodeId) -> &T {
        &self.nodes[id].value
    }
}

impl<T> IndexMut<NodeId> for PathIndex<T> {
    fn index_mut(&mut self, id: NodeId) -> &mut T {
        &mut self.nodes[id].value
    }
}

/// Returns the first component of `path`, and the rest after its `/`.
pub fn split_first_component(path: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = path.splitn(2, |&byte| byte == b'/');
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}

/// Returns the parent of `path`, which is empty at the top level, and the last component.
pub fn split_last_component(path: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = path.rsplitn(2, |&byte| byte == b'/');
    let name = parts.next().unwrap_or_default();
    (parts.next().unwrap_or_default(), name)
}

/// Returns the path of `name` in `directory`. An empty `directory` is the root.
pub fn join_path(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() { name.to_vec() } else { [directory, name].join(&b'/') }
}

#[test]
fn a_moved_node_keeps_its_children_and_is_listed_after_its_new_parent() {
    let mut index = PathIndex::<()>::default();
    let file = index.insert_path(b"a/b/file").unwrap();
    index.move_node(index.get_parent(file), b"new/c").unwrap();
    assert_eq!(index.find_node(b"new/c/file"), Some(file));
    assert_eq!(index.find_deepest_node(b"a/b/file").1, b"b/file");
    let paths: Vec<_> = index.list_nodes().unwrap().iter().map(|&id| index.get_path(id)).collect();
    assert_eq!(paths, ["", "a", "new", "new/c", "new/c/file"].map(str::as_bytes));
}
