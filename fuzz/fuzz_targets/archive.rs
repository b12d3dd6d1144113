//! Fuzzes the tar reader, and salvage's search for headers. The input is first read as a tar, and
//! then used as a list of edits to a valid tar. Its first bytes also say where the gaps are.
//!
//! Without gaps, the search must find just what the plain reader finds in a valid tar. With gaps,
//! a member that the search calls certain must be the plain reader's member, with its contents.
#![no_main]

mod support;

use pi_otp::internal::{
    Confidence, Member, MemberReader, MemberSearch, SearchEvent, TAR_BLOCK_LEN, TarError,
};
use support::{SAMPLE, TarWithGaps, read_contents};
use tar::Header;

/// Reads `tar` without salvage, and appends each member and the hash of its contents to `members`.
fn read_plainly(tar: &[u8], members: &mut Vec<(Member, u64)>) -> Result<(), TarError> {
    let mut reader = MemberReader::new(TarWithGaps { tar, lost_blocks: 0, position: 0 });
    while let Some(member) = reader.read_member()? {
        if let Some(acl) = &member.extended_attributes.access_acl {
            assert_eq!(
                acl.compute_mode_without_acl(member.attributes.mode) & !member.attributes.mode,
                0
            );
        }
        let hash = read_contents(&mut reader, &member)?;
        members.push((member, hash));
    }
    reader.check_trailer()
}

/// Compares what the plain reader finds in `tar` with what the search finds in it, both without
/// gaps and with these `lost_blocks`.
fn check(tar: &[u8], lost_blocks: u64) {
    let mut expected = Vec::new();
    let is_valid = read_plainly(tar, &mut expected).is_ok();
    for lost_blocks in [0, lost_blocks] {
        let mut reader = MemberReader::new(TarWithGaps { tar, lost_blocks, position: 0 });
        let mut search = MemberSearch::default();
        let mut expected = expected.iter();
        let mut has_loss = false;
        while let Ok(Some(event)) = search.read_event(&mut reader) {
            let SearchEvent::Member(member, confidence) = event else {
                has_loss = true;
                continue;
            };
            let hash = read_contents(&mut reader, &member).ok();
            has_loss |= hash.is_none() || confidence != Confidence::Certain;
            if confidence == Confidence::Certain {
                match expected.next() {
                    Some((same, same_hash)) => {
                        assert!(member == *same && hash.is_none_or(|hash| hash == *same_hash));
                    }
                    None => assert!(!is_valid),
                }
            }
        }
        assert!(has_loss || expected.len() == 0, "a member is missing without a word");
        assert!(!(has_loss && is_valid && lost_blocks == 0), "a valid tar has a loss");
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (lost_blocks, rest) = data.split_first_chunk().unwrap_or((&[0; 8], data));
    let lost_blocks = u64::from_le_bytes(*lost_blocks);
    check(rest, lost_blocks);

    let mut tar = SAMPLE.clone();
    // Each edit has four bytes: the operation, two bytes for a position, and an operand.
    for &[operation, high, low, byte] in rest.as_chunks().0.iter().take(64) {
        let at = usize::from(u16::from_be_bytes([high, low])) % tar.len();
        let block = at - at % TAR_BLOCK_LEN..at - at % TAR_BLOCK_LEN + TAR_BLOCK_LEN;
        match operation % 4 {
            0 => tar[at] = byte,
            1 => tar.copy_within(block, usize::from(byte) * TAR_BLOCK_LEN % SAMPLE.len()),
            // Recompute the checksum, so that an edited header reaches the checks after it.
            _ => {
                tar[at] = byte;
                let mut header = Header::from_byte_slice(&tar[block.clone()]).clone();
                header.set_cksum();
                tar[block].copy_from_slice(header.as_bytes());
            }
        }
    }
    check(&tar, lost_blocks);
});
