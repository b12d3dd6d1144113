//! Reads and restores the access control lists (ACLs) and `user.*` attributes that an archive
//! stores. Only Linux has them in this form. Elsewhere none are read, and none can be set.

/// What [`read_extended_attributes`] has left out of a file's attributes.
#[derive(Clone, Copy, Default)]
pub struct OmittedAttributes {
    /// Whether a `user.*` attribute is missing, or may be.
    pub has_user_attributes: bool,
    /// Whether the file has capabilities, which give a program some of root's privileges.
    pub has_capabilities: bool,
}

pub use system::{read_extended_attributes, remove_default_acl, set_acls, set_user_attributes};

#[cfg(target_os = "linux")]
mod system {
    use std::fs::File;
    use std::io;

    use pi_otp::internal::{Acl, ExtendedAttributes};
    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};
    use rustix::io::Errno;

    /// The name of the extended attribute that contains a file's ACL.
    const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
    /// The name of the extended attribute that contains the ACL for new files in a directory.
    const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
    /// The maximum length in bytes of one file's `user.*` attributes that are read. With its ACLs
    /// and its name they must fit in a pax header of 1 MiB, or no release could unpack the file.
    const MAX_USER_ATTRIBUTES_LEN: usize = 512 << 10;
    /// More than the number of bytes that a pax record adds to an attribute's name and value.
    const RECORD_OVERHEAD: usize = 32;

    /// Returns the ACL and the `user.*` attributes of `file`, and what is left out.
    /// Fails if the file has an ACL that cannot be read.
    pub fn read_extended_attributes(
        file: &File,
    ) -> io::Result<(ExtendedAttributes, super::OmittedAttributes)> {
        let (names, is_listed) = match read_value(|names| flistxattr(file, names)) {
            Ok(names) => (names, true),
            // File systems without attributes say so in many ways. rclone 1.60 returns EIO.
            Err(Errno::NOTSUP | Errno::NOSYS | Errno::NODATA | Errno::IO) => (Vec::new(), true),
            // The handle of an unreadable directory allows no reads. Listing it gives the error.
            Err(Errno::BADF) => (Vec::new(), true),
            // The list of names may be too long for Linux. The ACLs can still be asked for.
            Err(_) => ([ACCESS_ACL, DEFAULT_ACL].join(&0), false),
        };
        let mut omitted =
            super::OmittedAttributes { has_user_attributes: !is_listed, has_capabilities: false };
        let mut extended_attributes = ExtendedAttributes::default();
        let mut available_len = MAX_USER_ATTRIBUTES_LEN;
        for name in names.split(|&byte| byte == 0) {
            let read_attribute = || read_value(|buffer| fgetxattr(file, name, buffer));
            let read_acl = || match read_attribute() {
                Err(errno) if errno == Errno::NODATA || !is_listed => Ok(None),
                read_attribute => read_attribute
                    .map(|read_attribute| Some(Acl::from_linux_attribute(&read_attribute))),
            };
            if name == ACCESS_ACL {
                extended_attributes.access_acl = read_acl()?;
            } else if name == DEFAULT_ACL {
                extended_attributes.default_acl = read_acl()?;
            } else if name == b"security.capability" {
                omitted.has_capabilities = true;
            } else if name.starts_with(b"user.") {
                // In a record, one byte of a name may become three.
                let compute_record_len =
                    |read_attribute: &[u8]| 3 * name.len() + read_attribute.len() + RECORD_OVERHEAD;
                match read_attribute() {
                    Ok(read_attribute) if compute_record_len(&read_attribute) <= available_len => {
                        available_len -= compute_record_len(&read_attribute);
                        extended_attributes.user.push((name.to_vec(), read_attribute));
                    }
                    _ => omitted.has_user_attributes = true,
                }
            }
        }
        Ok((extended_attributes, omitted))
    }

    /// Gives `file` the `user.*` attributes in `extended_attributes`. Returns whether all were set.
    pub fn set_user_attributes(file: &File, extended_attributes: &ExtendedAttributes) -> bool {
        let fails_to_set = |(name, value): &&(Vec<u8>, Vec<u8>)| {
            fsetxattr(file, &name[..], value, XattrFlags::empty()).is_err()
        };
        extended_attributes.user.iter().filter(fails_to_set).count() == 0
    }

    /// Gives `file` the ACLs in `extended_attributes`, which also sets its mode. Returns whether
    /// all were set.
    pub fn set_acls(file: &File, extended_attributes: &ExtendedAttributes) -> bool {
        let set_acl = |name, acl: &Option<Acl>| match acl.as_ref().map(Acl::to_linux_attribute) {
            Some(Some(value)) => fsetxattr(file, name, &value, XattrFlags::empty()).is_ok(),
            Some(None) => false,
            None => true,
        };
        set_acl(ACCESS_ACL, &extended_attributes.access_acl)
            & set_acl(DEFAULT_ACL, &extended_attributes.default_acl)
    }

    /// Removes the ACL that new files in `directory` would inherit, if it has one.
    pub fn remove_default_acl(directory: &File) -> io::Result<()> {
        match read_value(|buffer| fgetxattr(directory, DEFAULT_ACL, buffer)) {
            Ok(_) => Ok(fremovexattr(directory, DEFAULT_ACL)?),
            Err(_) => Ok(()),
        }
    }

    /// Returns the bytes that `fill_buffer`, a system call such as `fgetxattr`, writes to a buffer.
    /// It first tries a small buffer, which is enough for nearly all files.
    fn read_value(
        fill_buffer: impl Fn(&mut [u8]) -> Result<usize, Errno>,
    ) -> Result<Vec<u8>, Errno> {
        /// The maximum length of a value, or of a list of names, that Linux returns.
        const MAX_VALUE_LEN: usize = 64 << 10;
        let read_into = |buffer: &mut [u8]| fill_buffer(buffer).map(|len| buffer[..len].to_vec());
        match read_into(&mut [0; 256]) {
            Err(Errno::RANGE) => read_into(&mut vec![0; MAX_VALUE_LEN]),
            value => value,
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::fs::File;
    use std::io;

    use pi_otp::internal::ExtendedAttributes;

    /// Returns no attributes, and that none were left out.
    pub fn read_extended_attributes(
        _file: &File,
    ) -> io::Result<(ExtendedAttributes, super::OmittedAttributes)> {
        Ok(Default::default())
    }

    /// Sets nothing. Returns whether `extended_attributes` has no `user.*` attributes, so that none
    /// are lost.
    pub fn set_user_attributes(_file: &File, extended_attributes: &ExtendedAttributes) -> bool {
        extended_attributes.user.is_empty()
    }

    /// Sets nothing. Returns whether `extended_attributes` has no ACLs, so that none are lost.
    pub fn set_acls(_file: &File, extended_attributes: &ExtendedAttributes) -> bool {
        extended_attributes.access_acl.is_none() && extended_attributes.default_acl.is_none()
    }

    /// Does nothing, because on this system a private directory passes on no ACL from its parent.
    pub fn remove_default_acl(_directory: &File) -> io::Result<()> {
        Ok(())
    }
}
