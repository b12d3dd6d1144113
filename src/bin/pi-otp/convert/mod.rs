//! Runs the commands that work on a list of files, such as `encrypt -r`, `verify` and `rekey`.
//!
//! An *operand* is a path on the command line. The operands are first expanded to a complete list
//! of input files, before anything is written. A *job* is one input together with its output. A
//! *group* is a range of consecutive jobs that one thread processes, and that is committed at once.
//!
//! | step | module | what it does |
//! |---|---|---|
//! | scan | [`list`], [`scan`] | expand the operands to the list of input files |
//! | plan | [`plan`] | chooses an output for each input of `encrypt` and `decrypt` |
//! | | [`superseded`] | finds the old outputs of inputs that have changed their type |
//! | apply | [`apply`], [`links`] | write the outputs, directories and links of a plan |
//! | | [`seal`] | seals one input, which another program may be changing |
//! | | [`runner`], [`schedule`] | process any list on the executor, and report in its order |

pub mod apply;
mod links;
mod list;
pub mod plan;
pub mod runner;
mod scan;
mod schedule;
pub mod seal;
pub mod superseded;

pub use list::{InputEntry, InputList};
pub use runner::{JobContext, JobResult};
pub use scan::{
    BackupRules, DirectoryPolicy, SourceRules, is_named_as_sealed, is_os_metadata,
    is_os_metadata_name,
};
