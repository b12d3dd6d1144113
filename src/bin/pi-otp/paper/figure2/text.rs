//! Formats the histogram of byte values and its statistics as text, for a terminal of 80 columns.

use super::statistics::ByteStatistics;

/// The height of the histogram, in lines of text.
const ROW_COUNT: u64 = 8;
/// The number of consecutive byte values that share one column of the histogram.
const VALUES_PER_COLUMN: usize = 4;
/// The characters from which the bars are drawn. The one at index `n` fills `n` eighths of a cell.
const BAR_CHARACTERS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Returns the text that `stats` prints: the histogram, and then one line for each of the
/// `statistics`.
pub fn render_text(statistics: &ByteStatistics) -> String {
    let format_value = |value: f64, decimal_places: usize, unit: &str| {
        if value.is_nan() {
            "undefined".to_owned()
        } else {
            format!("{value:.decimal_places$}{unit}")
        }
    };
    let expected_suffix = format!(" (chance gives {:.3})", statistics.compute_expected_deviation());
    let rows = [
        ("bytes", statistics.byte_count.to_string()),
        ("mean count", format_value(statistics.mean, 3, "")),
        ("standard deviation", format_value(statistics.standard_deviation, 3, &expected_suffix)),
        (
            "coefficient of variation",
            format_value(100.0 * statistics.standard_deviation / statistics.mean, 2, "%"),
        ),
        ("chi-square", format_value(statistics.chi_square, 2, " (chance gives 255)")),
        ("p-value", format_value(statistics.p_value, 4, "")),
        ("entropy", format_value(statistics.entropy, 6, " bits per byte")),
        ("serial correlation", format_value(statistics.serial_correlation, 6, "")),
    ];
    render_histogram(&statistics.counts)
        + &rows.map(|(label, value)| format!("{label:<26}{value}\n")).concat()
}

/// Draws `byte_counts`, the number of times that each byte value occurs, as a bar chart in text
/// with a title and labelled axes.
fn render_histogram(byte_counts: &[u64; 256]) -> String {
    let column_sums: Vec<u64> =
        byte_counts.chunks(VALUES_PER_COLUMN).map(|byte_counts| byte_counts.iter().sum()).collect();
    let max_column_sum = column_sums.iter().copied().max().unwrap_or(0).max(1);
    let top_label = format!("{:.1}", max_column_sum as f64 / VALUES_PER_COLUMN as f64);
    let margin_width = top_label.len();
    let mut text = format!("mean count of each {VALUES_PER_COLUMN} byte values\n");
    for row in (0..ROW_COUNT).rev() {
        let format_cell = |&sum: &u64| {
            // Heights are counted in eighths of a row.
            let bar_height = (sum * 8 * ROW_COUNT).div_ceil(max_column_sum);
            let height_in_row = bar_height.saturating_sub(8 * row).min(8);
            BAR_CHARACTERS[height_in_row as usize]
        };
        let label = if row == ROW_COUNT - 1 { &top_label } else { "" };
        text += format!(
            "{label:>margin_width$} │{}",
            column_sums.iter().map(format_cell).collect::<String>()
        )
        .trim_end();
        text.push('\n');
    }
    text += &format!("{:>margin_width$} └{}\n", 0, "─".repeat(column_sums.len()));
    text + &format!("{:margin_width$}  {:<16}{:<16}{:<16}{:<14}ff\n\n", "", "00", "40", "80", "c0")
}
