//! Splitting the body of a `multipart/…` part at its boundary.

use mailparse::{ParsedContentType, parse_content_type};
use memchr::memmem::{self, Finder};

use crate::file_type::saved_mail::split_lines;
use crate::format::armor::MAGIC_IN_BASE64;
use crate::format::header::MAGIC;

/// Returns the parts that `boundary` separates in `body`, each with its header, and with whether a
/// boundary ends it. Only in a truncated mail is there none. A sealed file after the last boundary
/// counts as one more part.
pub fn split_parts<'a>(
    body: &'a [u8],
    boundary: Option<&str>,
) -> impl Iterator<Item = (&'a [u8], bool)> + use<'a> {
    let finder = boundary.map(create_boundary_finder);
    let mut next_boundary = finder.as_ref().and_then(|finder| find_boundary_line(body, finder));
    next_boundary.take_if(|first_boundary| first_boundary.is_last);
    std::iter::from_fn(move || {
        let BoundaryLine { line, after, is_last, .. } = next_boundary.take()?;
        if is_last {
            // `cat` puts another file there, which must not be skipped.
            let has_sealed_file =
                [MAGIC, MAGIC_IN_BASE64].iter().any(|magic| memmem::find(after, magic).is_some());
            return has_sealed_file.then(|| (after.trim_ascii_start(), true));
        }
        next_boundary = find_boundary_line(after, finder.as_ref()?);
        let Some(BoundaryLine { before, .. }) = next_boundary else { return Some((after, false)) };
        // The line end before a boundary belongs to the boundary.
        let line_end: &[u8] = if line.ends_with(b"\r\n") { b"\r\n" } else { b"\n" };
        Some((before.trim_suffix(line_end), true))
    })
}

/// Returns the boundary of a `multipart/…` part with this `body`. `content_type` is `type_field`
/// parsed without its comments.
pub fn find_boundary(
    content_type: &ParsedContentType,
    type_field: &str,
    body: &[u8],
) -> Option<String> {
    if !content_type.mimetype.starts_with("multipart/") {
        return None;
    }
    let boundary = content_type.params.get("boundary");
    // A boundary may contain parentheses, and some programs do not quote it.
    let is_used = |literal_boundary: &String| {
        Some(literal_boundary) != boundary
            && find_boundary_line(body, &create_boundary_finder(literal_boundary)).is_some()
    };
    parse_content_type(type_field).params.remove("boundary").filter(is_used).or(boundary.cloned())
}

/// Returns a finder for the start of the lines that `boundary` marks.
fn create_boundary_finder(boundary: &str) -> Finder<'static> {
    Finder::new(format!("--{boundary}").as_bytes()).into_owned()
}

/// A line that separates two parts, in the body of a multipart.
#[derive(Clone, Copy)]
struct BoundaryLine<'a> {
    before: &'a [u8],
    line: &'a [u8],
    after: &'a [u8],
    /// Whether this line ends the last part.
    is_last: bool,
}

/// Returns the first line of `body` that consists of the boundary for which `finder` searches.
fn find_boundary_line<'a>(body: &'a [u8], finder: &Finder) -> Option<BoundaryLine<'a>> {
    let mut line_starts =
        finder.find_iter(body).filter(|&offset| offset == 0 || body[offset - 1] == b'\n');
    line_starts.find_map(|offset| {
        let (preceding_bytes, rest) = body.split_at(offset);
        let (line, following_bytes) = rest.split_at(split_lines(rest).next()?.len());
        let suffix = line.get(finder.needle().len()..)?.trim_ascii_end();
        matches!(suffix, b"" | b"--").then_some(BoundaryLine {
            before: preceding_bytes,
            line,
            after: following_bytes,
            is_last: suffix == b"--",
        })
    })
}
