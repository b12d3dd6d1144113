//! Formats the line that a listing has for one member, and reads a listed name back.

use jiff::tz::TimeZone;
use pi_otp::internal::{Attributes, MemberKind, Timestamp};

use crate::report::{format_name_bytes, parse_escape};

/// Returns the line for the member `path` of this `kind`. With `attributes`, the line has the type,
/// the mode, the size and the local time before the name, and a link's target after it.
pub fn format_member_line(
    path: &[u8],
    kind: &MemberKind,
    attributes: Option<Attributes>,
) -> String {
    let suffix = if *kind == MemberKind::Directory && !path.ends_with(b"/") { "/" } else { "" };
    let name = format_member(path) + suffix;
    let Some(Attributes { mode, modified, .. }) = attributes else { return name + "\n" };
    let (type_letter, len, link_text) = match kind {
        MemberKind::File(len) => ('-', *len, String::new()),
        MemberKind::Directory => ('d', 0, String::new()),
        MemberKind::Symlink(target) => ('l', 0, format!(" -> {}", format_member(target))),
        MemberKind::HardLink(target) => ('h', 0, format!(" link to {}", format_member(target))),
        MemberKind::Special => ('?', 0, String::new()),
    };
    let (mode, time) = (format_mode(mode), format_time(modified));
    format!("{type_letter}{mode} {len:>12} {time} {name}{link_text}\n")
}

/// Returns the name that is listed as `text`, or `None` if no name is listed like that.
pub fn parse_listed_name(text: &str) -> Option<Vec<u8>> {
    let mut name = Vec::new();
    let mut rest = text;
    while let Some((plain_text, escape)) = rest.split_once('\\') {
        let bytes;
        (bytes, rest) = parse_escape(escape)?;
        name.extend(plain_text.bytes().chain(bytes));
    }
    name.extend(rest.bytes());
    Some(name)
}

/// Returns the listed form of a member's `name`.
fn format_member(name: &[u8]) -> String {
    format_name_bytes(name, true)
}

/// Returns the nine letters for `mode`, as `ls -l` shows them.
fn format_mode(mode: u32) -> String {
    let format_triplet = |(shift, special_bit, special_letters): (u32, u32, [char; 2])| {
        let has_bit = |bit: u32| mode >> shift & bit != 0;
        let execute_letters = if mode & special_bit != 0 { special_letters } else { ['-', 'x'] };
        [
            if has_bit(4) { 'r' } else { '-' },
            if has_bit(2) { 'w' } else { '-' },
            execute_letters[usize::from(has_bit(1))],
        ]
    };
    [(6, 0o4000, ['S', 's']), (3, 0o2000, ['S', 's']), (0, 0o1000, ['T', 't'])]
        .into_iter()
        .flat_map(format_triplet)
        .collect()
}

/// Returns `time` as a local date and time, or as seconds since 1970 if no calendar has it.
fn format_time(time: Timestamp) -> String {
    jiff::Timestamp::from_second(time.as_secs()).map_or_else(
        |_| format!("{:>19}", time.as_secs()),
        |time| TimeZone::system().to_datetime(time).strftime("%F %T").to_string(),
    )
}

#[test]
fn a_listed_name_is_read_back() {
    let name = b"a\\n\n\r\t\x1b \xe9 \xc3\xa9 \xe2\x80\xae \\xe9";
    assert_eq!(format_member(name), r"a\\n\n\r\t\u{1b} \xe9 é \u{202e} \\xe9");
    assert_eq!(parse_listed_name(&format_member(name)).unwrap(), name);
}

#[test]
fn modes_are_shown_as_by_ls() {
    assert_eq!([0o644, 0o7751, 0o7000].map(format_mode), ["rw-r--r--", "rwsr-s--t", "--S--S--T"]);
}
