//! The subcommands. Each one has a module with its arguments and a `run_…` function that does what
//! the manual says. The private modules contain code that several subcommands share.
//!
//! clap prints the doc comments of an `Args` type and of its fields as help. Each line of help must
//! fit in 80 columns, and the output of `-h` must fit in 24 lines.

pub mod decrypt;
pub mod digits;
pub mod edit;
pub mod encrypt;
mod in_place;
pub mod inspect;
pub mod keygen;
pub mod manual;
pub mod pack;
pub mod pad;
pub mod phrase;
mod plaintext_writer;
mod raw;
pub mod rekey;
mod salvage;
mod shared_keys;
pub mod stats;
pub mod unpack;
pub mod verify;
