//! `pi-otp stats`: prints a histogram of the bytes of any input, like Fig. 2 of the paper, and some
//! measures of their randomness.

use std::io::{self, BufReader};
use std::path::PathBuf;

use serde_json::json;

use crate::input::Input;
use crate::output::{Content, Output};
use crate::paper::figure2::hex_input::InputCounter;
use crate::paper::figure2::statistics::ByteStatistics;
use crate::paper::figure2::{svg, text};
use crate::path;
use crate::report::progress::{self, ProgressUnit};
use crate::report::{CliError, Reporter, Result};

/// The size of the buffer through which the input is read, in bytes.
const READ_BUFFER_LEN: usize = 128 << 10;

/// Count the bytes of a file, and show how random they look
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp pad -n 500kB | pi-otp stats --svg histogram.svg")]
pub struct Args {
    /// The file to read; none or - means standard input
    file: Option<PathBuf>,
    /// Count the bytes as they are, even if they are hex text
    #[arg(long)]
    binary: bool,
    /// Print only the statistics, as JSON
    #[arg(long)]
    json: bool,
    /// Also draw the histogram into FILE, as an SVG image
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Replace the --svg file if it exists
    #[arg(short, long)]
    force: bool,
}

/// Runs `pi-otp stats`: counts how often each byte value occurs in the input, and prints the
/// statistics as text or as JSON. With `--svg`, it also draws the histogram into a file.
pub fn run_stats(args: Args, reporter: &Reporter) -> Result<()> {
    if args.svg.as_deref().is_some_and(path::is_dash) {
        return Err(CliError::from_request_message(
            "--svg needs a file, since the statistics go to standard output",
        ));
    }
    let input = Input::open_path(&args.file.unwrap_or("-".into()), reporter)?;
    let protected_files = input.to_protected_files();
    let open_output = |path: PathBuf| {
        Output::open_path(Some(&path), Content::Report, args.force, &protected_files, reporter)
    };
    let svg_output = args.svg.map(open_output).transpose()?;
    let stdout = Output::open_stdout(&protected_files)?;
    let len = input.stat.is_file().then_some(input.stat.len);
    let progress = progress::start_progress(
        !stdout.is_pipe() && !input.is_terminal(),
        ProgressUnit::Bytes,
        len,
    );
    let name = input.name.clone();
    let mut counter = InputCounter::new(!args.binary);
    io::copy(&mut BufReader::with_capacity(READ_BUFFER_LEN, input), &mut counter)?;
    drop(progress);

    let statistics = match counter.take_hex_counter() {
        Some(hex_counter) => {
            let exception =
                hex_counter.odd_digit.map_or("", |_| ", and the last digit is left out");
            reporter.report_note(format!("{name}: is hex, so each pair of digits counts as one byte{exception}; --binary counts the characters"));
            hex_counter.counter.compute_statistics()
        }
        None => counter.raw_counter.compute_statistics(),
    };
    if let Some(svg_output) = svg_output {
        svg_output.commit_text(&svg::render_svg(&statistics))?;
    }
    stdout.commit_text(&if args.json {
        format_json(&statistics)
    } else {
        text::render_text(&statistics)
    })
}

/// Returns the statistics as one line of JSON. An undefined value, which is NaN in `statistics`,
/// becomes `null`.
fn format_json(statistics: &ByteStatistics) -> String {
    let json_object = json!({
        "bytes": statistics.byte_count,
        "mean_count": statistics.mean,
        "standard_deviation": statistics.standard_deviation,
        "coefficient_of_variation": statistics.standard_deviation / statistics.mean,
        "chi_square": statistics.chi_square,
        "p_value": statistics.p_value,
        "entropy_bits_per_byte": statistics.entropy,
        "serial_correlation": statistics.serial_correlation,
        "counts": &statistics.counts[..],
    });
    format!("{json_object}\n")
}
