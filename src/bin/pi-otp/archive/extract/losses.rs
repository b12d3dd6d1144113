//! Tells the user what `unpack --salvage` could not save, and decides the exit status.
//!
//! Each loss is printed when it is found, and also with `-q`, because nothing else shows which
//! files are missing.

use pi_otp::internal::Placement;

use super::selection::Selection;
use crate::os::signals;
use crate::report::{CliError, ErrorCause, ExitStatus, Reporter, Result, format_count};
use crate::tree::transaction::format_member_name;

/// The gaps that salvage has found so far. Without `--salvage` there never are any.
pub struct LossTracker<'a> {
    /// The name of the archive, with which each message starts.
    archive_name: &'a str,
    pub(super) reporter: &'a Reporter,
    /// The name of the latest member whose header is intact, whether it is selected or not.
    previous_name: Option<Vec<u8>>,
    /// Whether names may have been lost since that member.
    is_in_gap: bool,
    /// The number of gaps in which names may have been lost.
    gap_count: u64,
    /// The number of `MEMBER` operands that have matched nothing, and may be among those names.
    missing_operand_count: usize,
}

impl<'a> LossTracker<'a> {
    /// Starts with no losses. `archive_name` is the name of the archive in messages.
    pub fn new(archive_name: &'a str, reporter: &'a Reporter) -> Self {
        Self {
            archive_name,
            reporter,
            previous_name: None,
            is_in_gap: false,
            gap_count: 0,
            missing_operand_count: 0,
        }
    }

    /// Records that names may be lost between the previous member and the next one.
    pub(super) fn record_gap(&mut self) {
        self.is_in_gap = true;
    }

    /// Records that the next intact header has this `name`, or with `None` that the archive has
    /// ended. If names may be lost before that, this prints between which members.
    pub(super) fn record_next_name(&mut self, name: Option<&[u8]>) -> Result<()> {
        if std::mem::take(&mut self.is_in_gap) {
            self.gap_count += 1;
            let previous_name = self.previous_name.as_deref();
            self.report_archive_warning(&match (
                previous_name.map(format_member_name),
                name.map(format_member_name),
            ) {
                (Some(previous_name), Some(next_name)) => {
                    format!("names are lost between {previous_name} and {next_name}")
                }
                (None, Some(next_name)) => format!("names are lost before {next_name}"),
                (Some(previous_name), None) => format!("any names after {previous_name} are lost"),
                (None, None) => "all names are lost".to_owned(),
            })?;
        }
        self.previous_name = name.map(<[u8]>::to_vec);
        Ok(())
    }

    /// Call this at the end of the archive. Fails if an operand of `selection` has matched nothing,
    /// unless its name may be among the lost ones. Such a member is counted as a loss.
    pub(super) fn check_operands_found(&mut self, selection: &Selection) -> Result<()> {
        self.record_next_name(None)?;
        if self.gap_count == 0 {
            return selection.check_operands_found();
        }
        for path in selection.list_missing_operands() {
            self.report_archive_warning(&format!(
                "member {}: not among the names that are left",
                format_member_name(path)
            ))?;
            self.missing_operand_count += 1;
        }
        Ok(())
    }

    /// Takes an `error` from reading a header. Damage after all members of `selection` gets only a
    /// warning, and any other error is returned. If `may_repeat_names`, the damage may hide a later
    /// version of those members, so it is an error too if `needs_last_version`.
    pub(super) fn downgrade_trailing_damage(
        &self,
        mut error: CliError,
        selection: &Selection,
        may_repeat_names: bool,
        needs_last_version: bool,
    ) -> Result<()> {
        if error.status != ExitStatus::Damaged
            || error.cause == ErrorCause::InvalidFrame
            || !selection.is_complete()
        {
            return Err(error);
        }
        if may_repeat_names {
            error = error.with_detail("a later version of the named members may be lost");
            if needs_last_version {
                return Err(error);
            }
        }
        self.report_archive_warning(&format!(
            "there is a problem after the members that were named: {error}"
        ))
    }

    /// Prints the summary of a salvage, whose members are in `placement`. If anything of
    /// `selection` is or may be lost, this fails with exit status 4.
    ///
    /// `may_repeat_names` says that a lost member may be a later version of a saved one.
    /// `damage_descriptions` describe the damage to the chunks, and `damage_hint` is `Some` if any
    /// chunk is lost.
    pub fn report_summary(
        &self,
        placement: &Placement,
        selection: &Selection,
        may_repeat_names: bool,
        damage_descriptions: &[String],
        damage_hint: Option<&str>,
    ) -> Result<()> {
        let mut loss_descriptions = Vec::new();
        let lost_count = placement.lost_count() + self.missing_operand_count;
        if lost_count > 0 {
            loss_descriptions.push(format_count(lost_count, "member"));
        }
        // If only files were named, and all have their own paths, other names do not matter.
        let has_all_named =
            selection.is_complete() && !may_repeat_names && placement.lost_and_found().is_none();
        if self.gap_count > 0 && !has_all_named {
            loss_descriptions.push(format!("the names in {}", format_count(self.gap_count, "gap")));
        }
        if loss_descriptions.is_empty() {
            if damage_hint.is_some() || !damage_descriptions.is_empty() {
                let scope =
                    if selection.includes_all_members() { "" } else { " of what was named" };
                let damage_descriptions: String =
                    damage_descriptions.iter().map(|text| format!("; {text}")).collect();
                self.report_archive_warning(&format!(
                    "damaged, but nothing{scope} is lost{damage_descriptions}"
                ))?;
            }
            return Ok(());
        }
        let prefix = if damage_hint.is_some() { "damaged: " } else { "" };
        let mut error = CliError::new(
            ExitStatus::Damaged,
            format!("{prefix}lost {}", loss_descriptions.join(" and ")),
        )
        .with_detail("all other members are whole");
        if let Some(directory) = placement.lost_and_found() {
            error = error.with_detail(format!(
                "those whose path is unverified go to {}",
                format_member_name(directory)
            ));
        }
        Err(damage_descriptions
            .iter()
            .fold(error, CliError::with_detail)
            .with_optional_hint(damage_hint))
    }

    /// Prints `text` as a warning about the archive. Fails instead if a fatal signal has arrived,
    /// because that ends the input early and is no loss.
    pub(super) fn report_archive_warning(&self, text: &str) -> Result<()> {
        signals::check_pending_signal()?;
        self.reporter.report_warning(format!("{}: {text}", self.archive_name));
        Ok(())
    }
}
