//! Tests the layout of a compressed archive, and compares the two decoders.

use std::io::{self, Cursor, Read};
use std::num::NonZeroUsize;

use super::decoder::{DecodeError, native, portable};
use super::layout::{EMPTY_FRAME, FrameHeader, find_header};
use super::writer::CompressingEncoder;
use crate::tar::encoder::{MemberSource, TarEncoder};
use crate::tar::{Attributes, Member, MemberKind};

/// A source of regular files that are in memory.
struct Files {
    remaining_files: std::vec::IntoIter<Vec<u8>>,
    contents: Cursor<Vec<u8>>,
}

impl Files {
    fn new(files: &[Vec<u8>]) -> Self {
        Self { remaining_files: Vec::from(files).into_iter(), contents: Cursor::default() }
    }
}

impl Read for Files {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.contents.read(buffer)
    }
}

impl MemberSource for Files {
    fn load_member(&mut self) -> io::Result<Option<Member>> {
        let Some(contents) = self.remaining_files.next() else { return Ok(None) };
        let kind = MemberKind::File(contents.len() as u64);
        self.contents = Cursor::new(contents);
        let attributes = Attributes { mode: 0o644, owner: (0, 0), modified: Default::default() };
        Ok(Some(Member {
            name: b"file".into(),
            kind,
            attributes,
            extended_attributes: Default::default(),
        }))
    }
}

/// Returns the plaintext of a compressed archive of `files`, made on `thread_count` threads.
fn compress_files(files: &[Vec<u8>], thread_count: usize) -> Vec<u8> {
    let (mut plaintext, threads) = (Vec::new(), NonZeroUsize::new(thread_count).unwrap());
    CompressingEncoder::new(&mut Files::new(files), 3, threads)
        .read_to_end(&mut plaintext)
        .unwrap();
    plaintext
}

/// Returns the chain of headers in `plaintext`.
fn list_headers(plaintext: &[u8]) -> Vec<FrameHeader> {
    let parse_at = |offset: u64| FrameHeader::parse(&plaintext[offset as usize..], offset);
    std::iter::successors(parse_at(EMPTY_FRAME.len() as u64), |header| {
        parse_at(header.next_offset())
    })
    .collect()
}

/// Returns `len` bytes that do not compress.
fn generate_incompressible_bytes(len: usize) -> Vec<u8> {
    crate::pi::PI.iter().copied().take(len).collect()
}

/// Decodes all of `stream` with `read_bytes`, the method of a decoder.
fn decode_stream(
    mut stream: &[u8],
    mut read_bytes: impl FnMut(&mut &[u8], &mut [u8]) -> io::Result<usize>,
) -> Result<Vec<u8>, DecodeError> {
    let (mut output, mut buffer) = (Vec::new(), [0; 5000]);
    loop {
        match read_bytes(&mut stream, &mut buffer) {
            Ok(0) => return Ok(output),
            Ok(len) => output.extend(&buffer[..len]),
            Err(error) => return Err(error.downcast().unwrap()),
        }
    }
}

/// Decodes `stream` with both decoders, asserts that they agree, and returns the result.
fn decode_with_both(stream: &[u8]) -> Result<Vec<u8>, DecodeError> {
    let mut decoders = (native::Decoder::new().unwrap(), portable::Decoder::new().unwrap());
    let result = decode_stream(stream, |source, buffer| decoders.0.read_bytes(source, buffer));
    assert!(
        result == decode_stream(stream, |source, buffer| decoders.1.read_bytes(source, buffer))
    );
    result
}

#[test]
fn a_large_file_has_frames_of_its_own() {
    let files =
        [vec![1; 700], vec![2; 3 << 20], vec![3; 800_000], vec![4; 800_000], vec![5; 800_000]];
    let plaintext = compress_files(&files, 3);
    let headers = list_headers(&plaintext);
    let frames: Vec<_> =
        headers.iter().map(|header| (header.tar_len, header.first_member)).collect();
    let expected = [
        (2048, Some(0)),
        (2 << 20, None),
        (1 << 20, None),
        (2 << 20, Some(0)),
        (306_176, Some(305_152)),
        (0, None),
    ];
    assert_eq!(frames, expected);
    assert_eq!((headers[5].next_offset(), plaintext.len()), (16_384, 16_384));
    assert!(plaintext == compress_files(&files, 1));

    let mut tar = Vec::new();
    TarEncoder::without_padding(&mut Files::new(&files)).read_to_end(&mut tar).unwrap();
    assert!(decode_with_both(&plaintext) == Ok(tar));
}

#[test]
fn a_header_inside_a_file_is_never_found() {
    let mut contents = [generate_incompressible_bytes(300_000), vec![0; 1 << 20]].concat();
    let plaintext = compress_files(std::slice::from_ref(&contents), 1);
    let offset = memchr::memmem::find(&plaintext, &contents[1000..1100]).unwrap() as u64;
    for (index, shift) in [(1000, 0), (2000, 1001)] {
        let header =
            FrameHeader { offset: offset + shift, tar_offset: 1 << 30, ..FrameHeader::default() };
        contents.splice(index..index + 44, header.to_bytes());
    }
    let plaintext = compress_files(std::slice::from_ref(&contents), 1);
    let headers = list_headers(&plaintext);
    assert_eq!(headers[1].padding_len, 2);
    let start = headers[1].offset + 1;
    assert_eq!(find_header(&plaintext[start as usize..], start), Some(headers[2]));
}

#[test]
fn both_decoders_reject_a_truncated_or_changed_stream() {
    let plaintext = compress_files(&[generate_incompressible_bytes(20_000)], 1);
    let frame_end = list_headers(&plaintext)[0].next_offset() as usize;
    let mut changed_plaintext = plaintext.clone();
    changed_plaintext[frame_end - 1] ^= 1;
    for stream in [&plaintext[..1000], &plaintext[..frame_end + 20], &changed_plaintext] {
        assert_eq!(decode_with_both(stream), Err(DecodeError::Invalid));
    }
}

#[test]
fn both_decoders_allow_only_zeros_after_the_last_frame() {
    assert_eq!(decode_with_both(&[&EMPTY_FRAME[..], &[0; 99]].concat()), Ok(Vec::new()));
    let stream = [&EMPTY_FRAME[..], &[0; 99], &EMPTY_FRAME].concat();
    assert_eq!(decode_with_both(&stream), Err(DecodeError::TrailingData));
}

#[test]
fn both_decoders_allow_a_window_of_at_most_128_mib() {
    let build_frame =
        |window_descriptor| [0x28, 0xb5, 0x2f, 0xfd, 0, window_descriptor, 9, 0, 0, 7];
    assert_eq!(decode_with_both(&build_frame(17 << 3)), Ok(vec![7]));
    assert_eq!(decode_with_both(&build_frame(17 << 3 | 1)), Err(DecodeError::WindowTooLarge));
}
