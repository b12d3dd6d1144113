//! Tests the search for the members of a tar that has gaps, with gaps in every place.

use std::io::Write;
use std::ops::Range;

use pi_otp::Error;
use pi_otp::internal::{
    Confidence, MemberKind, MemberReader, MemberSearch, SearchEvent, TarSource,
};

/// The length of a tar block in bytes.
const BLOCK: usize = 512;

/// A tar in memory, of which the bytes in `gap` are lost.
struct TarWithGap<'a> {
    tar: &'a [u8],
    gap: Range<usize>,
    position: usize,
}

impl TarSource for TarWithGap<'_> {
    fn copy_bytes(&mut self, mut sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        let readable_end =
            if self.position <= self.gap.start { self.gap.start } else { self.tar.len() };
        let len = len.min((readable_end - self.position) as u64);
        sink.write_all(&self.tar[self.position..][..len as usize])?;
        self.position += len as usize;
        Ok(len)
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        let len = if self.position == self.gap.start { self.gap.len() } else { 0 };
        self.position += len;
        Ok(len as u64)
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        self.position = 0;
        Ok(())
    }
}

/// A regular file's name and contents.
type File = (Vec<u8>, Vec<u8>);

/// Returns a tar of `files`, and the range of bytes that each takes in it, with all its headers.
fn tar_of(files: &[File]) -> (Vec<u8>, Vec<Range<usize>>) {
    let mut builder = tar::Builder::new(Vec::new());
    let mut ranges = Vec::new();
    for (name, contents) in files {
        let mut header = tar::Header::new_gnu();
        header.set_mode(0o644);
        header.set_size(contents.len() as u64);
        let start = builder.get_ref().len();
        builder.append_data(&mut header, str::from_utf8(name).unwrap(), &contents[..]).unwrap();
        ranges.push(start..builder.get_ref().len());
    }
    (builder.into_inner().unwrap(), ranges)
}

/// Returns the whole files that a search finds in `tar` with this `gap`, each with its final place,
/// and whether the search has reported any loss.
fn salvage(tar: &[u8], gap: Range<usize>) -> (Vec<(File, Confidence)>, bool) {
    let mut reader = MemberReader::new(TarWithGap { tar, gap, position: 0 });
    let mut search = MemberSearch::default();
    let mut found_files: Vec<(File, Confidence)> = Vec::new();
    let mut has_loss = false;
    while let Some(event) = search.read_event(&mut reader).unwrap() {
        match event {
            SearchEvent::Member(member, confidence) => {
                let MemberKind::File(len) = member.kind else { panic!("{member:?} is no file") };
                let mut contents = Vec::new();
                match reader.copy_contents(&mut contents, len) {
                    Ok(()) => found_files.push(((member.name, contents), confidence)),
                    Err(_) => has_loss = true,
                }
            }
            SearchEvent::LostNames => has_loss = true,
            SearchEvent::InnerTar => {
                let likely_files = found_files
                    .iter_mut()
                    .filter(|(_, confidence)| *confidence == Confidence::Likely);
                likely_files.for_each(|(_, confidence)| *confidence = Confidence::Unverified);
            }
        }
    }
    (found_files, has_loss)
}

#[test]
fn wherever_the_gap_is_all_whole_members_are_found_and_no_other_passes_for_one() {
    let create_file = |name: &str, len: usize| (name.into(), vec![name.len() as u8; len]);
    let (inner_tar, _) =
        tar_of(&[create_file("d/inner", 900), create_file("d/old", 0), create_file("x", 1500)]);
    let files = [
        create_file("d/first", 700),
        create_file("d/empty", 0),
        create_file(&format!("d/{}", "long".repeat(40)), 600),
        (b"d/inner.tar".into(), inner_tar),
        (b"d/zeros".into(), vec![0; 3 * BLOCK]),
        create_file("d/last", 2000),
    ];
    let (tar, ranges) = tar_of(&files);
    let block_count = tar.len() / BLOCK;
    for start in 0..block_count {
        for end in start + 1..=block_count {
            let gap = start * BLOCK..end * BLOCK;
            let (found_files, has_loss) = salvage(&tar, gap.clone());
            for (create_file, range) in files.iter().zip(&ranges) {
                let is_whole = range.end <= gap.start || gap.end <= range.start;
                assert_eq!(
                    found_files.iter().any(|(found_files, _)| found_files == create_file),
                    is_whole,
                    "{gap:?}"
                );
                assert!(is_whole || has_loss, "{gap:?}");
            }
            for (create_file, confidence) in &found_files {
                assert!(
                    *confidence == Confidence::Unverified || files.contains(create_file),
                    "{gap:?}"
                );
                assert!(
                    *confidence != Confidence::Unverified
                        || !files.contains(create_file)
                        || start == 0,
                    "{gap:?}"
                );
            }
        }
    }
}
