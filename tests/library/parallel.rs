//! Tests that the number of threads changes neither the output nor the error of a stream.
//!
//! A *batch* is the data that one thread processes at a time.

use std::assert_matches;
use std::io::{self, Read, Write};
use std::panic::catch_unwind;
use std::sync::mpsc;
use std::time::Duration;

use pi_otp::{Error, Pad, Pool, Writer};

use crate::common::*;
use crate::support::*;

/// The number of plaintext bytes in a full batch, which is the data that a thread takes at a time.
const BATCH_LEN: usize = 8 * PIECE_LEN;
/// The length in bytes of a plaintext that is long enough to keep several threads busy.
const PLAINTEXT_LEN: usize = 14 * BATCH_LEN + 5;

/// Other tests rely on [`MULTITHREADED_PIECES`] pieces being enough to start a second thread. This
/// test blocks a write at that point, so it can finish only if another thread continues to read.
#[test]
fn a_second_thread_reads_ahead_while_a_write_is_blocked() {
    /// A reader that sends the number of its remaining bytes to a channel after each read.
    struct ReportingReader<'a> {
        unread: &'a [u8],
        unread_lens: mpsc::Sender<usize>,
    }
    impl Read for ReportingReader<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let len = self.unread.read(buffer)?;
            self.unread_lens.send(self.unread.len()).unwrap();
            Ok(len)
        }
    }

    /// A writer that discards its data. It blocks the write that completes the first
    /// [`MULTITHREADED_PIECES`] pieces until the [`ReportingReader`] is about two batches ahead.
    struct BlockingWriter<'a> {
        written_len: usize,
        unread_lens: &'a mut mpsc::Receiver<usize>,
    }
    impl Write for BlockingWriter<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let start = self.written_len;
            let end = start + bytes.len();
            if start < MULTITHREADED_PIECES * PIECE_LEN && MULTITHREADED_PIECES * PIECE_LEN <= end {
                // The extra piece allows for the tags, which the reader counts and `PLAINTEXT_LEN`
                // does not.
                let max_unread_len = PLAINTEXT_LEN - end - 2 * BATCH_LEN + PIECE_LEN;
                let timeout = Duration::from_secs(600);
                let receive_unread_len =
                    || self.unread_lens.recv_timeout(timeout).expect("no more reads");
                while receive_unread_len() > max_unread_len {}
            }
            self.written_len = end;
            Ok(bytes.len())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    let (sender, mut receiver) = mpsc::channel();
    let reader = create_reader(ReportingReader { unread: &file, unread_lens: sender }).unwrap();
    let sink = BlockingWriter { written_len: 0, unread_lens: &mut receiver };
    assert_eq!(reader.copy_to(sink, None, to_thread_count(2)).unwrap(), PLAINTEXT_LEN as u64);
}

#[test]
fn lengths_at_and_next_to_piece_and_batch_boundaries_round_trip() {
    for piece_count in [0, 1, 2, 4, 8, 12, 28, 36, 44] {
        for len in (piece_count * PIECE_LEN).saturating_sub(1)..=piece_count * PIECE_LEN + 1 {
            let mut writer = Writer::new(Vec::new(), &KEY).unwrap();
            assert_eq!(
                writer.copy_from(&generate_plaintext(len)[..], to_thread_count(3)).unwrap(),
                len as u64
            );
            let file = writer.finish().unwrap();
            assert_eq!(file.len(), HEADER_LEN + len + TAG_LEN * (len / PIECE_LEN + 1));
            assert!(
                decrypt_with_all_methods(&file) == (Outcome::Success, generate_plaintext(len)),
                "{len}"
            );
        }
    }
}

#[test]
fn decryption_stops_at_the_first_damaged_chunk_in_any_batch() {
    let text = generate_plaintext(PLAINTEXT_LEN);
    let intact_file = seal_plaintext(&text);
    for chunk in (0..=PLAINTEXT_LEN / PIECE_LEN).step_by(7) {
        let mut file = intact_file.clone();
        file[HEADER_LEN + chunk * CHUNK_LEN] ^= 1;
        // Later batches are damaged too, and another thread may find that damage first.
        if let Some(later_bytes) = file.get_mut(HEADER_LEN + (chunk + 9) * CHUNK_LEN..) {
            later_bytes.fill(0);
        }
        assert!(
            decrypt_with_all_methods(&file)
                == (Outcome::Damaged, text[..chunk * PIECE_LEN].to_vec()),
            "{chunk}"
        );
        let error = create_reader(&file[..]).unwrap().verify(to_thread_count(8)).unwrap_err();
        assert!(
            error.to_string().contains(&format!("byte {},", HEADER_LEN + chunk * CHUNK_LEN)),
            "{error}"
        );
        assert_eq!(
            get_damage_location(error),
            [Some(HEADER_LEN + chunk * CHUNK_LEN), Some(chunk * PIECE_LEN), None]
        );
    }
}

#[test]
fn short_and_interrupted_reads_do_not_change_the_result() {
    let text = generate_plaintext(PLAINTEXT_LEN);
    let read_sizes = [1, 0, 70_001, 16_384, 0, 0, 3, 200_000];
    for thread_count in THREAD_COUNTS {
        let mut writer = Writer::new(Vec::new(), &KEY).unwrap();
        writer
            .copy_from(create_short_reader(&text, &read_sizes), to_thread_count(thread_count))
            .unwrap();
        let file = writer.finish().unwrap();
        let reader = create_reader(create_short_reader(&file, &read_sizes)).unwrap();
        let mut decrypted_bytes = Vec::new();
        reader.copy_to(&mut decrypted_bytes, None, to_thread_count(thread_count)).unwrap();
        assert!(decrypted_bytes == text);
    }
}

#[test]
fn all_chunks_before_a_failed_read_are_written_before_the_error_is_returned() {
    let file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    for thread_count in THREAD_COUNTS {
        let source = file[..HEADER_LEN + 70 * CHUNK_LEN + 9].chain(FailingReader(usize::MAX));
        let mut decrypted_bytes = Vec::new();
        let result = create_reader(source).unwrap().copy_to(
            &mut decrypted_bytes,
            None,
            to_thread_count(thread_count),
        );
        assert_matches!(result, Err(Error::Io(_)));
        assert!(decrypted_bytes == generate_plaintext(70 * PIECE_LEN));
    }
}

#[test]
fn a_failed_write_stops_an_endless_input_and_makes_the_writer_unusable() {
    for thread_count in THREAD_COUNTS {
        for sink_len in [100, 3 * BATCH_LEN, 9 * BATCH_LEN] {
            let mut sink = vec![0; sink_len];
            let mut writer = Writer::new(&mut sink[..], &KEY).unwrap();
            assert_matches!(
                writer.copy_from(io::repeat(1), to_thread_count(thread_count)),
                Err(Error::Io(_))
            );
            assert!(writer.write(b"x").is_err() && writer.finish().is_err());
        }
    }
}

#[test]
fn a_panic_in_the_sink_reaches_the_caller() {
    /// A writer that accepts the given number of writes, and panics on the next one.
    struct PanickingWriter(usize);
    impl Write for PanickingWriter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 = self.0.checked_sub(1).expect("the sink's own panic");
            Ok(bytes.len())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let pad = Pad::new(&to_passphrases(["p"]), &Pool::pi()).unwrap();
    for thread_count in THREAD_COUNTS {
        let copy_stream =
            || pad.copy(0, io::repeat(0), PanickingWriter(20), to_thread_count(thread_count));
        assert!(catch_unwind(copy_stream).is_err());
    }
}
