//! Shows step by step how one block of the pad is computed, like the paper's Fig. 1. This is the
//! text of `pad --explain`, which fits in 80 columns.

use pi_otp::Pad;
use pi_otp::internal::{Round, explain_block};

use crate::hex;

/// The number of bytes that are shown from the start of each 256-byte window or block.
const SHOWN_BYTES: usize = 24;

/// Returns the text that shows, round by round, how block number `block` of `pad` is computed.
pub fn render_figure(pad: &Pad, block: u64) -> String {
    let rounds = explain_block(pad, block);
    let mut lines = Vec::new();
    for (index, round) in rounds.iter().enumerate() {
        lines.push(format!("Block {block}, round {} of {}\n", index + 1, rounds.len()));
        let previous_block = index.checked_sub(1).map(|index| &rounds[index].block[..]);
        lines.extend(format_hash_lines(round, block, previous_block));
        lines.extend(format_address_lines(round));
        lines.extend(format_window_lines(round, previous_block, index + 1 == rounds.len()));
    }
    lines.join("\n") + "\n"
}

/// Returns the lines that show how `round` hashes its passphrase for block number `block`.
/// `previous_block` is the block as the previous round left it, or `None` in the first round.
fn format_hash_lines(round: &Round, block: u64, previous_block: Option<&[u8]>) -> Vec<String> {
    let mut lines = vec![match block {
        0 => "1. Hash the passphrase with SHA-256:".to_owned(),
        _ => "1. Hash the passphrase with SHA-256, then that hash with the block's number:"
            .to_owned(),
    }];
    lines.push(format!("     {}", hex::encode_bytes(&round.digest)));
    if let Some(previous_block) = previous_block {
        lines.push("   and XOR it with the start of the block so far:".to_owned());
        lines.push(format!("     {}", hex::encode_bytes(&previous_block[..round.digest.len()])));
        lines.push(format!("   = {}", hex::encode_bytes(&round.address_source)));
    }
    lines
}

/// Returns two lines: the heading of the explanation's step 2, and the ten addresses of `round`.
fn format_address_lines(round: &Round) -> [String; 2] {
    let addresses: Vec<_> =
        round.windows.iter().map(|(address, _)| format!("{address:05x}")).collect();
    [
        "\n2. Cut its first 50 digits into ten addresses:".to_owned(),
        format!("     {}", addresses.join(" ")),
    ]
}

/// Returns the lines of a table that shows the ten windows of `round` and their XOR.
/// `previous_block` is the block as the previous round left it, or `None` in the first round. If
/// `is_last` says that this is the last round, the XOR is labelled as the pad.
fn format_window_lines(round: &Round, previous_block: Option<&[u8]>, is_last: bool) -> Vec<String> {
    let format_row = |label: &str, bytes: &[u8]| {
        let groups: Vec<_> = bytes[..SHOWN_BYTES].chunks(4).map(hex::encode_bytes).collect();
        format!("     {label:<16}{} ...", groups.join(" "))
    };
    let mut lines = vec![
        "\n3. Read a window of 512 digits from the pool at each, and XOR them all:".to_owned(),
        "     hex   decimal   window".to_owned(),
    ];
    if let Some(previous_block) = previous_block {
        lines.push(format_row("block so far", previous_block));
    }
    for (address, window) in &round.windows {
        lines.push(format_row(&format!("{address:05x} {address:>7}"), window));
    }
    // A group of 4 bytes takes 9 columns: 8 digits and a space. The last group has no space.
    lines.push(format!("     {:<16}{}", "", "-".repeat(SHOWN_BYTES * 9 / 4 - 1)));
    lines.push(format_row(if is_last { "XOR = the pad" } else { "XOR" }, &round.block) + "\n");
    lines
}
