//! Remembers the selected hard links whose targets were not selected. The contents of such a target
//! were skipped, so the archive has to be read a second time.

use std::collections::BTreeMap;

use pi_otp::internal::{Attributes, Confidence};

/// The hard links that wait for the second reading, by their own paths.
pub type PendingLinks = BTreeMap<Vec<u8>, PendingLink>;

/// A selected hard link to a member that was not selected.
#[derive(Clone)]
pub struct PendingLink {
    /// The path of the member that the link points to.
    pub target: Vec<u8>,
    /// The number of events that come before the link in the archive.
    pub event_index: u64,
    /// How sure it is that the link belongs where its name says.
    pub confidence: Confidence,
    /// The attributes in the link's own header.
    pub attributes: Attributes,
}

/// Returns the path and the description of each of `links`, by the link's target.
pub fn group_links_by_target(links: &PendingLinks) -> BTreeMap<&[u8], Vec<(&[u8], &PendingLink)>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (path, link) in links {
        groups.entry(&link.target[..]).or_default().push((&path[..], link));
    }
    groups
}
