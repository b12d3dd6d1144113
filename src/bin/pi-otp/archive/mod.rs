//! Connects the library's tar code to directory trees. An archive is a sealed file whose plaintext
//! is a tar, followed by zeros that hide the tar's exact length. A member is one file, directory or
//! link in the tar.

pub mod extract;
mod listing;
pub mod pack;
