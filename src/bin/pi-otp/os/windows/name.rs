//! Converts between file names in an archive and Windows paths, checks that Windows allows a name,
//! and expands wildcards on the command line.

use std::borrow::Cow;
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf, Prefix};

use glob::{MatchOptions, Pattern};

/// Windows's limit on the length of a path, in UTF-16 code units. A longer path cannot be opened.
const MAX_PATH_LEN: usize = 32_767;

/// Returns whether a member's `path` is too long to unpack, whatever the output directory is.
pub fn is_too_long(path: &Path) -> bool {
    path.as_os_str().encode_wide().count() > MAX_PATH_LEN
}

/// Returns whether the error `error_code`, from creating a file in a directory that exists, means
/// that the drive does not allow the name. [`explain_invalid_name`] finds most such names earlier.
pub fn is_invalid_name_error(error_code: i32) -> bool {
    io::Error::from_raw_os_error(error_code).kind() == ErrorKind::NotFound
}

/// Converts `name` as an archive stores it (bytes, with `/` between components) to a path. Bytes
/// that are not UTF-8 become U+FFFD, so the caller must also check the name with
/// [`explain_invalid_name`].
pub fn bytes_to_path(name: &[u8]) -> Cow<'_, Path> {
    match String::from_utf8_lossy(name) {
        Cow::Borrowed(text) => Path::new(text).into(),
        Cow::Owned(text) => PathBuf::from(text).into(),
    }
}

/// Returns the bytes of `path` with `/` in place of each `\`, as an archive stores a name.
pub fn path_to_bytes(path: &Path) -> Cow<'_, [u8]> {
    let bytes = path.as_os_str().as_encoded_bytes().iter();
    bytes.map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// Returns a message that says why Windows would refuse or misread `name`, or `None` if the name is
/// allowed. `name` has `/` between its components, as in an archive.
pub fn explain_invalid_name(name: &[u8]) -> Option<String> {
    let find_problem = |component: &str| {
        let stem = component.split('.').next().unwrap_or_default().trim_end_matches(' ');
        match component.chars().find(|&c| c < ' ' || r#"<>:"\|?*"#.contains(c)) {
            Some(c) if c < ' ' => Some("has a control character".into()),
            Some(c) => Some(format!("has a {c}")),
            None if component.ends_with(['.', ' ']) => Some("ends in a dot or a space".into()),
            None => is_reserved_name(stem).then(|| format!("is reserved for the device {stem}")),
        }
    };
    let problem = match str::from_utf8(name) {
        Ok(text) => text.split('/').filter(|&component| component != ".").find_map(find_problem)?,
        Err(_) => "is not UTF-8".into(),
    };
    Some(format!("Windows does not allow a name that {problem}"))
}

/// Returns whether `stem`, a file name without its extension, is a device name such as `NUL` or
/// `COM1`. Before Windows 11, such a name means the device in every directory, with any extension.
fn is_reserved_name(stem: &str) -> bool {
    let stem = stem.to_ascii_uppercase();
    let port_suffix = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&&*stem)
        || port_suffix.is_some_and(|port_number| {
            port_number.chars().count() == 1 && "123456789¹²³".contains(port_number)
        })
}

/// Returns the paths that a command-line operand such as `*.txt` matches, since Windows shells do
/// not expand wildcards.
///
/// `*` and `?` work in any path component, and case is ignored. They need no escape, because no
/// file name can contain them. If nothing matches, the result is just `operand`, which fails later
/// when it is opened, as it would under a Unix shell.
pub fn expand_wildcards(operand: &Path) -> io::Result<Vec<PathBuf>> {
    let mut matched_paths = vec![PathBuf::new()];
    if !operand.components().any(has_wildcard) {
        return Ok(vec![operand.into()]);
    }
    for component in operand.components() {
        if !has_wildcard(component) {
            for path in &mut matched_paths {
                path.push(component);
            }
            continue;
        }
        let pattern = compile_pattern(&component.as_os_str().to_string_lossy());
        for directory in std::mem::take(&mut matched_paths) {
            let names = list_matching_names(&directory, &pattern)?;
            matched_paths.extend(names.iter().map(|name| directory.join(name)));
        }
    }
    matched_paths.retain(|path| !matches!(path.try_exists(), Ok(false)) || path.is_symlink());
    for path in &mut matched_paths {
        // A file that is named `-` would be mistaken for standard input.
        if path == "-" {
            *path = r".\-".into();
        }
    }
    Ok(if matched_paths.is_empty() { vec![operand.into()] } else { matched_paths })
}

/// Returns whether the path `component` contains `*` or `?`. A prefix such as `\\?\` does not
/// count.
pub(super) fn has_wildcard(component: Component) -> bool {
    matches!(component, Component::Normal(name) if name.to_string_lossy().contains(['*', '?']))
}

/// Converts one path `component` with wildcards to a glob pattern for names in lower case. Only `*`
/// and `?` are special in the component.
fn compile_pattern(component: &str) -> Pattern {
    // As in `cmd`, `*.*` also matches a name without a dot.
    let component = if component == "*.*" { "*" } else { component };
    let mut characters: Vec<_> = component.to_lowercase().replace('[', "[[]").chars().collect();
    characters.dedup_by(|a, b| (*a, *b) == ('*', '*'));
    Pattern::new(&String::from_iter(characters)).expect("the pattern has no range and no **")
}

/// Returns the sorted names of the entries in `directory` that, in lower case, match `pattern`. The
/// result is empty if `directory` does not exist or is not a directory.
fn list_matching_names(directory: &Path, pattern: &Pattern) -> io::Result<Vec<OsString>> {
    let entries = match directory.join(".").read_dir() {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(Vec::new());
        }
        entries => entries?,
    };
    let mut names = entries.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
    let options = MatchOptions::new();
    names.retain(|name| pattern.matches_with(&name.to_string_lossy().to_lowercase(), options));
    names.sort();
    Ok(names)
}

/// Returns the name of the device that `path` stands for, in upper case, or `None` for other paths.
/// For example, `nul` gives `NUL`, and a named pipe such as `\\.\pipe\a` gives `PIPE`.
pub(super) fn get_device_name(path: &Path) -> Option<String> {
    let absolute_path = std::path::absolute(path).ok()?;
    let name = match absolute_path.components().next()? {
        Component::Prefix(prefix) => match prefix.kind() {
            Prefix::DeviceNS(name) => name,
            _ => path.as_os_str(),
        },
        _ => return None,
    };
    let name = name.to_str()?.to_ascii_uppercase();
    (name == "PIPE" && absolute_path.starts_with(r"\\.\pipe") || is_reserved_name(&name))
        .then_some(name)
}

/// Converts `path` to the NUL-terminated UTF-16 that Windows functions take. The result is absolute
/// and has the `\\?\` prefix, so the limit of 260 characters does not apply.
pub(super) fn to_wide_path(path: &Path) -> io::Result<Vec<u16>> {
    let absolute_path = std::path::absolute(path)?;
    let (verbatim_prefix, skip_count) = match absolute_path.components().next() {
        Some(Component::Prefix(prefix)) => match prefix.kind() {
            Prefix::Disk(_) => (r"\\?\", 0),
            Prefix::UNC(..) => (r"\\?\UNC", 1),
            _ => ("", 0),
        },
        _ => ("", 0),
    };
    let rest = absolute_path.as_os_str().encode_wide().skip(skip_count);
    Ok(verbatim_prefix.encode_utf16().chain(rest).chain([0]).collect())
}

#[test]
fn the_length_of_a_path_is_counted_in_utf_16_code_units() {
    assert!(!is_too_long(Path::new(&"語".repeat(MAX_PATH_LEN))));
    assert!(is_too_long(Path::new(&"🙂".repeat(MAX_PATH_LEN / 2 + 1))));
}
