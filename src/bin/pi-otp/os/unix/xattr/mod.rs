//! Extended attributes and access control lists (ACLs), for which Linux and macOS have different
//! system calls.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(target_os = "macos", path = "macos.rs")]
mod system;

pub use system::{copy_attributes, disable_acl};

/// The result of copying the extended attributes and the ACL from one file to another.
pub struct CopiedAttributes {
    /// Whether the file has an ACL. If so, the group bits of its mode do not say who has access.
    pub has_acl: bool,
    /// Whether every extended attribute that should be copied was copied.
    pub is_complete_copy: bool,
}
