//! Reading an SSH public key, as it is stored in a `.pub` file or in `authorized_keys`.

use super::entry::KeyEntry;
use super::line_error::{classify_joined_keys, classify_text_after_key};
use super::lines::{Lines, join_wrapped_key, split_first_word, take_key_continuation};
use super::syntax::{ED25519_PREFIX, count_keys, starts_with_ssh_key_type};
use crate::parse_error::LineErrorKind;

/// The length of an `ssh-ed25519` public key in base64.
const ED25519_CHARS: usize = 68;
/// SSH public keys of all other types are longer than this, and a wrapped line of mail is shorter.
const MIN_OTHER_KEY_CHARS: usize = 100;

/// Reads the SSH public key that starts in `line`, and takes from `lines` any further lines of it.
/// Returns `None` if the line does not start with one.
pub fn read_public_key<'a>(line: &'a str, lines: &mut Lines<'a>) -> Option<KeyEntry> {
    let (options, rest) = split_options(line);
    let (key_type, rest) = split_first_word(rest);
    // If the second word is a type too, the first is a host name such as `ssh-gateway`.
    if !starts_with_ssh_key_type(key_type) || starts_with_ssh_key_type(rest) {
        return None;
    }
    let is_ed25519 = key_type == "ssh-ed25519";
    let (key, comment) = join_key(is_ed25519, rest, lines);
    Some(if count_keys(&key) > 1 || count_keys(comment) > 0 {
        KeyEntry::InvalidLine(classify_joined_keys(line))
    } else if options.split(',').any(|option| option.eq_ignore_ascii_case("cert-authority")) {
        KeyEntry::UnusablePublic("it is a certificate authority")
    } else if is_ed25519 && key.len() > ED25519_CHARS {
        KeyEntry::InvalidLine(classify_text_after_key(line))
    } else if is_ed25519 {
        KeyEntry::Public { key: format!("{key_type} {key}"), has_options: !options.is_empty() }
    } else if key.starts_with("AAAA") && !key.starts_with(ED25519_PREFIX) {
        KeyEntry::UnusablePublic("of SSH keys, only ssh-ed25519 works")
    } else {
        KeyEntry::InvalidLine(LineErrorKind::MistypedSshKey)
    })
}

/// Joins the base64 of a key, which starts in `rest` and may be wrapped. Returns the key, or only
/// the start of one that is not Ed25519, and the comment after it.
fn join_key<'a>(is_ed25519: bool, rest: &'a str, lines: &mut Lines<'a>) -> (String, &'a str) {
    let lines_before = lines.len();
    let (key, mut comment) =
        join_wrapped_key(rest, if is_ed25519 { ED25519_CHARS } else { 1 }, lines);
    if !is_ed25519 && key.len() < MIN_OTHER_KEY_CHARS {
        // This key is wrapped, and its length is unknown. Skip its lines until its comment comes.
        while comment.is_empty()
            && let Some(next_line) = take_key_continuation(lines)
        {
            comment = split_first_word(next_line).1;
        }
    }
    let was_wrapped = lines.len() < lines_before;
    if was_wrapped && comment.is_empty() {
        // Wrapping may have put the usual comment, USER@HOST, on a line of its own.
        lines.next_if(|(_, next_line)| {
            next_line.contains('@')
                && !next_line.contains(' ')
                && !starts_with_ssh_key_type(next_line)
        });
    }
    (key, comment)
}

/// Splits a line of `authorized_keys` into its options, which may be empty, and the rest. The
/// options end at the first space outside quotes.
fn split_options(line: &str) -> (&str, &str) {
    let mut is_quoted = false;
    let mut previous_char = ' ';
    let is_separator = |c: char| {
        is_quoted ^= c == '"' && previous_char != '\\';
        previous_char = c;
        c == ' ' && !is_quoted
    };
    let (options, rest) = line.split_once(is_separator).unwrap_or_default();
    let is_host_list = options
        .split(['=', ','])
        .next()
        .is_some_and(|first_option| first_option.contains(['.', ':']));
    if !is_host_list && options.split(',').any(is_sshd_option) {
        (options, rest.trim_start())
    } else {
        ("", line)
    }
}

/// Returns whether `word` has the form of one of sshd's options. Any other word before a key may be
/// a host name, and a host's key must not become a recipient by accident.
fn is_sshd_option(word: &str) -> bool {
    let word = word.to_ascii_lowercase();
    word.contains("=\"")
        || word.starts_with("no-")
        || word.ends_with("-forwarding")
        || word.ends_with("-required")
        || ["restrict", "cert-authority", "pty", "user-rc"].contains(&&*word)
}
