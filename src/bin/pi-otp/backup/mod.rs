//! `encrypt -u`, and what the other commands do in its backups.
//!
//! A backup is a directory of outputs, with a *manifest* that lists them. A replaced output becomes
//! an *old version*, and a removed one a *deleted file*; both go to `.pi-otp-old`. The *cache*
//! remembers which source each output belongs to. `docs/backups.md` has the rules.
//!
//! | step | module | what it does |
//! |---|---|---|
//! | storage | [`store`], [`lock`], [`cache`] | keep the manifest, the ID and the cache |
//! | | [`entry`], [`name`], [`substitute`] | create entries, and name outputs |
//! | | [`history`], [`time`] | name the runs, and move outputs to `.pi-otp-old` |
//! | scan | [`open`], [`migration`] | check the keys, and load or create the manifest |
//! | | [`sources`], [`listing`], [`status`], [`contents`] | collect the facts about each output |
//! | plan | [`plan`] | decides what happens to each output |
//! | apply | [`update`], [`apply`], [`write`](mod@write), [`expiry`] | run the plan |
//! | | [`messages`] | reports the plan and its results |
//! | | [`single`] | is `-u -o FILE` |
//! | others | [`roots`] | finds the manifests for a list of sealed files |
//! | | [`restore`], [`against`] | serve `decrypt` and `verify` |
//! | | [`in_place`] | serves `rekey` and `edit` |

pub mod against;
mod apply;
mod cache;
mod contents;
mod entry;
mod expiry;
mod history;
pub mod in_place;
mod listing;
mod lock;
mod messages;
mod migration;
mod name;
mod open;
mod plan;
pub mod restore;
mod roots;
mod single;
mod sources;
mod status;
mod store;
mod substitute;
pub mod time;
mod update;
mod write;

use std::num::NonZeroUsize;

use crate::convert::plan::PlanRequest;
use crate::credentials::NewKey;
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result};

/// The command-line options of `encrypt -u`, except for the keys.
pub struct BackupRequest<'a> {
    /// The operands, the output flags and the `--exclude` patterns.
    pub plan_request: PlanRequest<'a>,
    /// Whether new outputs are written as armor.
    pub armor: bool,
    /// Whether the run only prints what it would do.
    pub is_dry_run: bool,
    /// The value of `--keep`.
    pub retention_days: Option<u32>,
    /// The maximum number of threads to compute on.
    pub threads: NonZeroUsize,
    pub reporter: &'a Reporter,
}

impl BackupRequest<'_> {
    /// Returns whether the run has `-f`.
    fn is_forced(&self) -> bool {
        self.plan_request.output_args.force
    }
}

/// Runs the `request` of `encrypt -u` with `key`. `protected_files` has the key files, which no
/// output may overwrite.
pub fn run_backup(
    request: &BackupRequest,
    mut key: NewKey,
    protected_files: ProtectedFiles,
) -> Result<()> {
    request.plan_request.check_operands()?;
    key.add_own_recipients()?;
    match &request.plan_request.output_args.output_dir {
        Some(directory) => update::update_directory(request, directory, key, protected_files),
        None => single::update_file(request, key, protected_files),
    }
}
