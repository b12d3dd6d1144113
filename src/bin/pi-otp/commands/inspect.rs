//! `pi-otp inspect`: prints the settings in the headers of sealed files. It uses no key, so nothing
//! that it prints is authenticated.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use pi_otp::{Header, KeyKind};
use serde_json::json;

use crate::convert::{DirectoryPolicy, InputList, runner};
use crate::input::sealed;
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result, format_count, format_path};

/// Show the settings in a file's header; needs no key
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp inspect --json msg.txt.piotp")]
pub struct Args {
    /// The files to inspect; none or - means standard input
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true)]
    pub files: Vec<PathBuf>,
    /// Inspect all *.piotp files in directories
    #[arg(short, long)]
    recursive: bool,
    /// Print one line of JSON for each file
    #[arg(long)]
    json: bool,
}

/// Runs `pi-otp inspect`: prints each file's settings and plaintext size, as text or as JSON.
pub fn run_inspect(args: &Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let directories = DirectoryPolicy::from_recursive_flag(args.recursive);
    let input_list = InputList::new(&args.files, directories, ProtectedFiles::default(), reporter)?;
    runner::describe_files(&input_list, threads, reporter, |entry, mut input, _| {
        let (header, mut body) = sealed::open_sealed_file(&mut input)?;
        let plaintext_len = sealed::measure_plaintext_len(&header, &mut body)?;
        let format_description =
            if args.json { format_json_description } else { format_text_description };
        Ok(format_description(&entry.path, &header, body.is_armor(), plaintext_len))
    })
}

/// Returns the description of the sealed file at `path`, with its `header`, `is_armor` and
/// `plaintext_len`, as a line of JSON. The Argon2 settings are `null` if the file is encrypted to
/// recipients.
fn format_json_description(
    path: &Path,
    header: &Header,
    is_armor: bool,
    plaintext_len: u64,
) -> String {
    let get_kdf_parameter = |value: u32| (header.version() == 1).then_some(value);
    let json_object = json!({
        "file": path.to_str().map_or_else(|| format_path(path), str::to_owned),
        "version": header.version(),
        "armor": is_armor,
        "rounds": header.rounds(),
        "pool": get_pool_name(header),
        "kdf_memory_kib": get_kdf_parameter(header.cost().memory_kib()),
        "kdf_passes": get_kdf_parameter(header.cost().passes()),
        "kdf_lanes": get_kdf_parameter(header.lanes().into()),
        "plaintext_bytes": plaintext_len,
        "recipients": list_slot_kind_names(header),
    });
    format!("{json_object}\n")
}

/// Returns the description of the sealed file at `path`, with its `header`, `is_armor` and
/// `plaintext_len`, as text: its name, then one line for each setting.
fn format_text_description(
    path: &Path,
    header: &Header,
    is_armor: bool,
    plaintext_len: u64,
) -> String {
    let encoding_name = if is_armor { "armor" } else { "binary" };
    let mut rows = vec![("format", format!("version {}, {encoding_name}", header.version()))];
    if header.version() == 1 {
        let memory_kib = header.cost().memory_kib();
        let pass_count = header.cost().passes();
        let lane_count = header.lanes();
        let memory_text = if memory_kib.is_multiple_of(1024) {
            format!("{} MiB", memory_kib / 1024)
        } else {
            format!("{memory_kib} KiB")
        };
        rows.extend([
            ("passphrases", header.rounds().to_string()),
            ("pool", get_pool_name(header).to_owned()),
            ("Argon2id", format!("memory {memory_text}, passes {pass_count}, lanes {lane_count}")),
        ]);
    } else {
        let mut kind_names = list_slot_kind_names(header);
        kind_names.sort_unstable();
        let kind_counts = kind_names
            .chunk_by(|a, b| a == b)
            .map(|kind_group| format!("{} {}", kind_group.len(), kind_group[0]));
        rows.push(("recipients", kind_counts.collect::<Vec<_>>().join(", ")));
    }
    rows.push(("plaintext", format_count(plaintext_len, "byte")));
    let rows: String =
        rows.iter().map(|(label, value)| format!("  {label:<13}{value}\n")).collect();
    format!("{} (not authenticated)\n{rows}", format_path(path))
}

/// Returns "file" if the file with this `header` was sealed with a pool file, and "pi" if it was
/// made with pi.
fn get_pool_name(header: &Header) -> &'static str {
    if header.needs_pool_file() { "file" } else { "pi" }
}

/// Returns the name of the key type, such as "x25519", for each recipient's slot in `header`. The
/// list is empty for a file that is encrypted with passphrases.
fn list_slot_kind_names(header: &Header) -> Vec<&'static str> {
    let get_kind_name = |kind| match kind {
        Some(KeyKind::X25519) => "x25519",
        Some(KeyKind::MlKem768X25519) => "mlkem768-x25519",
        _ => "unknown",
    };
    header.slots().into_iter().map(get_kind_name).collect()
}
