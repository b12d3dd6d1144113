//! Reading the values of `Content-` fields, which may have comments.

use mailparse::{parse_content_disposition, parse_content_type};

/// Returns the value of a header `field` without its comments. A comment is in parentheses, outside
/// any quoted string, and may contain other comments (RFC 822).
pub fn strip_comments(field: &str) -> String {
    let (mut comment_depth, mut is_quoted, mut is_escaped) = (0_usize, false, false);
    let is_kept = |&c: &char| {
        let was_in_comment = comment_depth > 0;
        match c {
            _ if std::mem::take(&mut is_escaped) => {}
            '\\' => is_escaped = is_quoted || was_in_comment,
            '"' if !was_in_comment => is_quoted = !is_quoted,
            '(' if !is_quoted => comment_depth += 1,
            ')' if was_in_comment => comment_depth -= 1,
            _ => {}
        }
        !was_in_comment && comment_depth == 0
    };
    field.chars().filter(is_kept).collect()
}

/// Returns the file name in the values of a part's `Content-Type` and `Content-Disposition`.
pub fn find_file_name(type_field: &str, disposition_field: &str) -> Option<String> {
    let parse_name = |type_field: &str, disposition_field: &str| {
        let file_name = parse_content_disposition(disposition_field).params.remove("filename");
        file_name.or_else(|| parse_content_type(type_field).params.remove("name"))
    };
    // Some programs do not quote a name such as `a (1).piotp`, whose parentheses are no comment.
    parse_name(type_field, disposition_field)
        .filter(|name| !name.ends_with(')'))
        .or_else(|| parse_name(&strip_comments(type_field), &strip_comments(disposition_field)))
}
