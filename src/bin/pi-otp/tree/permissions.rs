//! Decides which mode, owner and access control list (ACL) a restored member gets.
//!
//! Root gets all of them back. Any other user owns the files, gets no ACLs, and gets the modes
//! minus the umask. Without its ACL, a member's mode is restricted so that nobody gains access.

use std::fs::File;

use pi_otp::internal::{Attributes, ExtendedAttributes};

use crate::os::{Directory, attributes, extended, process};

/// The bits of a mode that any user gets back: all except set-user-ID and set-group-ID.
pub const RESTORED_MODE_BITS: u32 = 0o1777;
/// The bit of a directory's mode that gives new files the directory's group.
pub const SET_GROUP_ID: u32 = 0o2000;

/// What this user restores of the members' permissions.
#[derive(Clone, Copy)]
pub struct Permissions {
    /// The user ID and group ID that a new file gets if its owner is not changed. It is `None` if
    /// owners and ACLs are not restored, because the user is not root.
    default_owner: Option<(u32, u32)>,
    /// The bits that are removed from every mode. For root there are none.
    umask: u32,
}

impl Permissions {
    /// Creates the rules for this user, whose new files get the user and group `default_owner`.
    pub fn new(default_owner: (u32, u32)) -> Self {
        if process::is_root() {
            Self { default_owner: Some(default_owner), umask: 0 }
        } else {
            Self { default_owner: None, umask: attributes::get_umask() }
        }
    }

    /// Returns whether the owner of a member with these `attributes` must be set. That is so if the
    /// user is root, and a new file would get a different user or group.
    pub fn changes_owner(&self, attributes: Attributes) -> bool {
        self.default_owner.is_some_and(|default_owner| default_owner != attributes.owner)
    }

    /// Gives a regular file all that is restored of its `attributes` and `extended_attributes`
    /// attributes. Returns the name of the first one that could not be set, if any.
    pub fn apply_to_file(
        &self,
        file: &File,
        attributes: Attributes,
        extended_attributes: &ExtendedAttributes,
    ) -> Option<&'static str> {
        // The `user.*` attributes come first, because setting them needs permission to write.
        let lost_user_attributes = apply_user_attributes(file, extended_attributes);
        let attributes = self.restrict_mode(attributes, extended_attributes);
        let lost_property =
            attributes::apply_attributes(file, attributes, self.changes_owner(attributes));
        lost_property.or(self.apply_acls(file, extended_attributes)).or(lost_user_attributes)
    }

    /// Gives a directory its `attributes`, and the ACLs in `extended_attributes` if those are
    /// restored. Returns the name of the first one that could not be set, if any.
    pub fn apply_to_directory(
        &self,
        directory: &Directory,
        attributes: Attributes,
        extended_attributes: &ExtendedAttributes,
    ) -> Option<&'static str> {
        let set_group_id = self.default_owner.map_or(0, |_| attributes.mode & SET_GROUP_ID);
        let mut attributes = self.restrict_mode(attributes, extended_attributes);
        attributes.mode |= set_group_id;
        directory
            .apply_attributes(attributes, self.changes_owner(attributes))
            .or(self.apply_acls(directory.as_file(), extended_attributes))
    }

    /// Returns `attributes` with a mode that obeys the umask, has no set-ID bit, and is safe
    /// without the ACL in `extended_attributes`. If that ACL is set afterwards, it replaces the
    /// mode.
    pub fn restrict_mode(
        &self,
        attributes: Attributes,
        extended_attributes: &ExtendedAttributes,
    ) -> Attributes {
        let mode = match &extended_attributes.access_acl {
            Some(acl) => acl.compute_mode_without_acl(attributes.mode),
            None => attributes.mode,
        };
        Attributes { mode: mode & RESTORED_MODE_BITS & !self.umask, ..attributes }
    }

    /// Gives `file` the ACLs in `extended_attributes`, if the user is root. Returns the name of
    /// what was lost.
    fn apply_acls(
        &self,
        file: &File,
        extended_attributes: &ExtendedAttributes,
    ) -> Option<&'static str> {
        let is_lost =
            self.default_owner.is_some() && !extended::set_acls(file, extended_attributes);
        is_lost.then_some("access list")
    }
}

/// Gives `file` the `user.*` attributes in `extended_attributes`. Returns the name of what was
/// lost, if any.
pub fn apply_user_attributes(
    file: &File,
    extended_attributes: &ExtendedAttributes,
) -> Option<&'static str> {
    (!extended::set_user_attributes(file, extended_attributes)).then_some("extended attributes")
}
