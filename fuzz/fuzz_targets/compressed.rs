//! Fuzzes the reader of compressed archives. The input is first read as a plaintext, and then used
//! as a list of edits to a valid one. Its first bytes also say where the gaps are.
//!
//! With gaps but no edit, salvage must return exactly the valid tar's members, unless it reports a
//! loss, and every member whose frames are intact.
#![no_main]

mod support;

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::LazyLock;

use pi_otp::internal::{
    Confidence, DecompressingSource, Member, MemberReader, MemberSearch, ReadOptions, SearchEvent,
    TAR_BLOCK_LEN,
};
use support::{SAMPLE, TarWithGaps, read_contents};

/// The number of bytes of the tar in a frame. Members and their headers span frames.
const FRAME_CONTENTS_LEN: usize = 2 * TAR_BLOCK_LEN;
/// The number of bytes of the plaintext for a frame and its header, which adds padding.
const SEGMENT_LEN: usize = 700;

/// Each member of [`SAMPLE`], the hash of its contents, and its range in the tar.
static MEMBERS: LazyLock<Vec<(Member, u64, Range<usize>)>> = LazyLock::new(|| {
    let mut reader = MemberReader::new(TarWithGaps { tar: &SAMPLE, lost_blocks: 0, position: 0 });
    let mut members = Vec::new();
    while let start = reader.source_mut().position
        && let Some(member) = reader.read_member().unwrap()
    {
        let hash = read_contents(&mut reader, &member).unwrap();
        reader.skip_contents().unwrap();
        members.push((member, hash, start..reader.source_mut().position));
    }
    members
});

/// [`SAMPLE`] in the layout of a compressed archive, as docs/format.md specifies it.
static PLAINTEXT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut plaintext = zstd::bulk::compress(b"", 1).unwrap();
    let starts = || [0].into_iter().chain(MEMBERS.iter().map(|(.., range)| range.end));
    for (tar_offset, contents) in
        (0..).step_by(FRAME_CONTENTS_LEN).zip(SAMPLE.chunks(FRAME_CONTENTS_LEN))
    {
        let frame = zstd::bulk::compress(contents, 1).unwrap();
        let first_member = starts()
            .filter_map(|start| start.checked_sub(tar_offset))
            .find(|&index| index < contents.len());
        let offset = plaintext.len();
        plaintext.extend(
            [0x184d_2a53, SEGMENT_LEN - frame.len() - 8]
                .map(|number| (number as u32).to_le_bytes())
                .concat(),
        );
        plaintext.extend(b"piotp.z1");
        plaintext.extend([offset, tar_offset].map(|number| (number as u64).to_le_bytes()).concat());
        let numbers = [contents.len(), frame.len(), first_member.unwrap_or(usize::MAX)];
        plaintext.extend(numbers.map(|number| (number as u32).to_le_bytes()).concat());
        plaintext.resize(offset + SEGMENT_LEN - frame.len(), 0);
        plaintext.extend(frame);
    }
    plaintext
});

/// Returns a reader of the tar in `plaintext`, in which `lost_blocks` are gaps.
fn create_reader(
    plaintext: &[u8],
    lost_blocks: u64,
    is_salvage: bool,
) -> MemberReader<DecompressingSource<TarWithGaps<'_>>> {
    let options =
        ReadOptions { threads: NonZeroUsize::MIN, is_salvage, skips_contents: !is_salvage };
    MemberReader::new(DecompressingSource::new(
        TarWithGaps { tar: plaintext, lost_blocks, position: 0 },
        options,
    ))
}

/// Salvages `plaintext` with these `lost_blocks`. Returns each whole member with its confidence and
/// the hash of its contents, and whether a loss was reported.
fn salvage_members(plaintext: &[u8], lost_blocks: u64) -> (Vec<(Member, Confidence, u64)>, bool) {
    let mut reader = create_reader(plaintext, lost_blocks, true);
    let mut search = MemberSearch::default();
    let (mut members, mut has_loss) = (Vec::new(), false);
    while let Ok(Some(event)) = search.read_event(&mut reader) {
        match event {
            SearchEvent::Member(member, confidence)
                if let Ok(hash) = read_contents(&mut reader, &member) =>
            {
                members.push((member, confidence, hash));
            }
            _ => has_loss = true,
        }
    }
    (members, has_loss)
}

/// Lists and salvages any `plaintext`, which must neither panic nor hang.
fn read_any_plaintext(plaintext: &[u8], lost_blocks: u64) {
    let mut reader = create_reader(plaintext, 0, false);
    while let Ok(Some(_)) = reader.read_member() {}
    salvage_members(plaintext, lost_blocks);
}

/// Checks the salvage of the valid plaintext with these `lost_blocks`.
fn check_salvage(lost_blocks: u64) {
    let (members, has_loss) = salvage_members(&PLAINTEXT, lost_blocks);
    assert!(has_loss || members.len() == MEMBERS.len(), "a member is missing without a report");
    let mut members = members.iter().peekable();
    for (expected, expected_hash, range) in &*MEMBERS {
        let is_expected = |(member, confidence, hash): &&(Member, _, _)| {
            (&member.name, *confidence, hash)
                == (&expected.name, Confidence::Certain, expected_hash)
        };
        let frames = range.start / FRAME_CONTENTS_LEN..range.end.div_ceil(FRAME_CONTENTS_LEN);
        let [start, end] = [frames.start, frames.end].map(|index| 9 + index * SEGMENT_LEN);
        let mut blocks = start / TAR_BLOCK_LEN..end.div_ceil(TAR_BLOCK_LEN);
        let is_damaged = blocks.any(|index| lost_blocks >> index & 1 == 1);
        assert!(members.next_if(is_expected).is_some() || is_damaged, "an intact member is lost");
    }
    assert!(members.next().is_none(), "a member is not in the tar");
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (lost_blocks, rest) = data.split_first_chunk().unwrap_or((&[0; 8], data));
    let lost_blocks = u64::from_le_bytes(*lost_blocks);
    check_salvage(lost_blocks);
    read_any_plaintext(rest, lost_blocks);

    let mut plaintext = PLAINTEXT.clone();
    // Each edit has three bytes: two for a position, and the new byte.
    for &[high, low, byte] in rest.as_chunks().0.iter().take(64) {
        plaintext[usize::from(u16::from_be_bytes([high, low])) % PLAINTEXT.len()] = byte;
    }
    read_any_plaintext(&plaintext, lost_blocks);
});
