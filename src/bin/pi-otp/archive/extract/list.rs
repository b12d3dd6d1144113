//! `unpack --list`, which prints the names of the members.

use std::io::{BufWriter, Write};

use pi_otp::internal::{Placement, SearchEvent, TarSource};

use super::members::Members;
use super::name::normalize_name;
use super::selection::{Selection, list_ancestors};
use crate::archive::listing::format_member_line;
use crate::output::Output;
use crate::report::Result;

/// Prints each member of an intact archive that `selection` includes to `stdout`, with its
/// attributes if `is_long` is true.
pub fn list_members(
    members: &mut Members<impl TarSource>,
    selection: &mut Selection,
    is_long: bool,
    mut stdout: Output,
) -> Result<()> {
    let mut writer = BufWriter::new(&mut stdout);
    // The lines from the first match on that may be superseded.
    let mut deferred_lines = Vec::new();
    while let Some(SearchEvent::Member(member, confidence)) = members.read_event()? {
        // A name that unpacking would refuse is shown as the archive has it.
        let path = normalize_name(&member.name).unwrap_or(member.name);
        if selection.record_member(&path, &member.kind, confidence) && !path.is_empty() {
            let line =
                format_member_line(&path, &member.kind, is_long.then_some(member.attributes));
            if deferred_lines.is_empty() && selection.is_selected_exactly(&path) {
                writer.write_all(line.as_bytes())?;
            } else {
                deferred_lines.push((path, line));
            }
        }
    }
    for (_, line) in deferred_lines.iter().filter(|(path, _)| selection.includes_path(path)) {
        writer.write_all(line.as_bytes())?;
    }
    writer.flush()?;
    drop(writer);
    selection.check_operands_found()?;
    stdout.commit_output()
}

/// Prints each member of `placement` that `selection` needs to `stdout`, with the path that salvage
/// gives it, and with its attributes if `is_long` is true.
pub fn list_salvaged_members(
    placement: &Placement,
    selection: &Selection,
    is_long: bool,
    mut stdout: Output,
) -> Result<()> {
    let mut writer = BufWriter::new(&mut stdout);
    let unneeded_paths = selection.list_unneeded_paths();
    for (path, (kind, attributes)) in placement.list_members()? {
        if !list_ancestors(&path).any(|ancestor| unneeded_paths.contains(ancestor)) {
            let line = format_member_line(&path, kind, is_long.then_some(*attributes));
            writer.write_all(line.as_bytes())?;
        }
    }
    writer.flush()?;
    drop(writer);
    stdout.commit_output()
}
