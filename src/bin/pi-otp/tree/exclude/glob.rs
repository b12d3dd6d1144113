//! Parses the wildcards of a pattern as GNU tar does. The glob crate does the matching, since it
//! compares characters and not bytes, but it has another syntax for escapes and bracket
//! expressions.

use glob::Pattern;

use crate::path::to_nfc_text;
use crate::report::parse_escape;

/// The characters that are not literal in a pattern.
pub const SPECIAL_CHARACTERS: [char; 5] = ['*', '?', '[', ']', '\\'];
/// The characters that people also use in names.
pub const BRACKETS: [char; 2] = ['[', ']'];

/// Compiles `text`. An error says which part of it is not supported.
pub fn compile_glob(text: &str) -> Result<Pattern, String> {
    let mut glob = String::new();
    let mut rest = text;
    while let Some(c) = split_off_char(&mut rest) {
        match c {
            // A name can be written as it is listed.
            '\\' if let Some((bytes, remainder)) = parse_escape(rest) => {
                glob += &Pattern::escape(&to_nfc_text(&bytes));
                rest = remainder;
            }
            '\\' => glob += &Pattern::escape(&split_off_char(&mut rest).unwrap_or(c).to_string()),
            '*' => {
                let is_repeated = rest.starts_with('*');
                rest = rest.trim_start_matches('*');
                let is_component = (glob.is_empty() || glob.ends_with('/'))
                    && (rest.is_empty() || rest.starts_with('/'));
                glob += if is_repeated && is_component { "**" } else { "*" };
            }
            // A bracket that is not closed is an ordinary character.
            '[' => glob += split_off_brackets(&mut rest)?.as_deref().unwrap_or("[[]"),
            _ => glob.push(c),
        }
    }
    Pattern::new(&glob).map_err(|error| error.msg.to_owned())
}

/// Returns the pattern `text` with each of `characters` made literal.
pub fn escape_characters(text: &str, characters: &[char]) -> String {
    let escape_character = |c: char| match c {
        _ if !characters.contains(&c) => c.to_string(),
        _ if std::path::is_separator('\\') => Pattern::escape(&c.to_string()),
        _ => format!("\\{c}"),
    };
    text.chars().map(escape_character).collect()
}

/// Splits a bracket expression off `text`, which starts after its `[`, and returns it in the glob
/// crate's syntax. Returns `None`, and leaves `text` as it is, if it has no closing bracket.
fn split_off_brackets(text: &mut &str) -> Result<Option<String>, String> {
    let is_negated = text.starts_with(['!', '^']);
    let mut rest = &text[usize::from(is_negated)..];
    let mut ranges = Vec::new();
    let split_off_member = |rest: &mut &str| {
        split_off_char(rest).filter(|&c| c != '\\').or_else(|| split_off_char(rest))
    };
    while ranges.is_empty() || !rest.starts_with(']') {
        if let Some((name, remainder)) = rest.strip_prefix("[:").and_then(|r| r.split_once(":]")) {
            ranges.extend(list_class_ranges(name)?);
            rest = remainder;
            continue;
        }
        if let Some(start) = ["[=", "[."].iter().find(|start| rest.starts_with(**start))
            && rest[2..].contains(&format!("{}]", &start[1..]))
        {
            return Err(format!("{start} is not supported inside brackets"));
        }
        let Some(first) = split_off_member(&mut rest) else { return Ok(None) };
        let is_range = rest.starts_with('-') && !rest.starts_with("-]");
        rest = &rest[usize::from(is_range)..];
        let last = if is_range { split_off_member(&mut rest) } else { Some(first) };
        let Some(last) = last else { return Ok(None) };
        ranges.push((first, last));
    }
    *text = &rest[1..];
    // The crate has no escapes. `]` is literal only at the start, where `!` is not, and no name has
    // a NUL. Writing each member as a range keeps `-` literal.
    let has_bracket = ranges.iter().any(|&(first, last)| (first..=last).contains(&']'));
    let mut glob = String::from(if is_negated { "[!" } else { "[" });
    glob += if has_bracket { "]\0-\0" } else { "\0-\0" };
    for (first, last) in ranges {
        glob.extend([
            if first == ']' { '^' } else { first },
            '-',
            if last == ']' { '\\' } else { last },
        ]);
    }
    Ok(Some(glob + "]"))
}

/// Returns the first and the last character of each range in the character class `name`.
fn list_class_ranges(name: &str) -> Result<Vec<(char, char)>, String> {
    let is_member: fn(char) -> bool = match name {
        "alnum" => |c| c.is_alphabetic() || c.is_ascii_digit(),
        "alpha" => char::is_alphabetic,
        "blank" => |c| c == ' ' || c == '\t',
        "cntrl" => char::is_control,
        "digit" => |c| c.is_ascii_digit(),
        "graph" => |c| !c.is_control() && !c.is_whitespace(),
        "lower" => char::is_lowercase,
        "print" => |c| !c.is_control(),
        "punct" => |c| !c.is_control() && !c.is_whitespace() && !c.is_alphanumeric(),
        "space" => char::is_whitespace,
        "upper" => char::is_uppercase,
        "xdigit" => |c| c.is_ascii_hexdigit(),
        _ => return Err(format!("[:{name}:] is not a character class")),
    };
    let mut ranges: Vec<(char, char)> = Vec::new();
    for c in ('\0'..=char::MAX).filter(|&c| is_member(c)) {
        match ranges.last_mut() {
            Some((_, last)) if u32::from(*last) + 1 == u32::from(c) => *last = c,
            _ => ranges.push((c, c)),
        }
    }
    Ok(ranges)
}

/// Splits the first character off `text`.
fn split_off_char(text: &mut &str) -> Option<char> {
    let c = text.chars().next()?;
    *text = &text[c.len_utf8()..];
    Some(c)
}

#[test]
fn wildcards_match_what_they_match_in_gnu_tar() {
    let names = ["a", "b", "é", "7", "]", "[", "-", "!", "^", "\\", "*", "ab", "[a"];
    for (text, expected) in [
        ("[^a]", r"b é 7 ] [ - ! ^ \ *"),
        ("[!a-z[:punct:]]", "é 7"),
        ("[[:alpha:]]", "a b é"),
        ("[[:digit:]a]", "a 7"),
        ("[]a]", "a ]"),
        ("[a-]", "a -"),
        (r"[\!\]]", "] !"),
        ("[]-a]", "a ] ^"),
        ("[Z-]]", ""),
        (r"\[", "["),
        (r"\*", "*"),
        (r"\", r"\"),
        ("[a", "[a"),
        ("a**", "a ab"),
        ("?b", "ab"),
        ("{a,b}", ""),
    ] {
        let pattern = compile_glob(text).unwrap();
        let matching_names: Vec<_> =
            names.into_iter().filter(|name| pattern.matches(name)).collect();
        assert_eq!(matching_names.join(" "), expected, "{text}");
    }
    assert!(compile_glob("[[:letter:]]").is_err() && compile_glob("[[=a=]]").is_err());
}
