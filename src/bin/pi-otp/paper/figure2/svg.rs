//! Draws the histogram of byte values as an SVG image. A coloured band shows the range in which
//! nearly all counts would lie if the bytes were random.

use super::statistics::ByteStatistics;

/// The start tag of the SVG document, whose image is 890 by 440 units.
const SVG_START_TAG: &str = concat!(
    r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 890 440" "#,
    r#"font-family="sans-serif" font-size="13">"#,
);
/// The x coordinate of the left edge of the plot area, in SVG units.
const PLOT_LEFT: f64 = 96.0;
/// The y coordinate of the top edge of the plot area, in SVG units.
const PLOT_TOP: f64 = 64.0;
/// The distance from one bar of the histogram to the next, in SVG units.
const BAR_SPACING: f64 = 3.0;
/// The empty space between two bars of the histogram, in SVG units.
const BAR_GAP: f64 = 0.6;
/// The width of the plot area, which has one bar for each byte value, in SVG units.
const PLOT_WIDTH: f64 = 256.0 * BAR_SPACING;
/// The height of the plot area, in SVG units.
const PLOT_HEIGHT: f64 = 320.0;
/// The y coordinate of the bottom edge of the plot area, where the count is 0, in SVG units.
const PLOT_BOTTOM: f64 = PLOT_TOP + PLOT_HEIGHT;
/// How far the band of expected counts extends above and below the mean, in standard deviations.
/// For random bytes, about one count in 370 falls outside the band.
const BAND_DEVIATIONS: f64 = 3.0;

/// Returns an SVG document with the histogram of the byte counts in `statistics`, and a band that
/// shows the range of counts which is expected for random bytes.
pub fn render_svg(statistics: &ByteStatistics) -> String {
    let mean = statistics.mean;
    let half_band = BAND_DEVIATIONS * statistics.compute_expected_deviation();
    let max_count =
        statistics.counts.iter().map(|&count| count as f64).fold(mean + half_band, f64::max);
    let tick_step = compute_tick_step(max_count);
    let tick_count = (max_count / tick_step).ceil().max(1.0);
    let compute_y =
        |count: f64| PLOT_BOTTOM - PLOT_HEIGHT * count.max(0.0) / (tick_count * tick_step);
    let center_x = PLOT_LEFT + PLOT_WIDTH / 2.0;

    let mut elements = vec![
        SVG_START_TAG.to_owned(),
        format_rectangle(0.0, 0.0, 890.0, 440.0, "white"),
        format_text(
            center_x,
            24.0,
            "middle",
            &format!(
                "{} bytes: mean count {mean:.3}, standard deviation {:.3} (chance gives {:.3})",
                statistics.byte_count,
                statistics.standard_deviation,
                statistics.compute_expected_deviation()
            ),
        ),
        format_text(
            center_x,
            46.0,
            "middle",
            &format!(
                "The orange band is what chance allows: the mean ± {BAND_DEVIATIONS} standard \
             deviations."
            ),
        ),
    ];
    for (value, &count) in (0..=255u8).zip(&statistics.counts) {
        let top_y = compute_y(count as f64);
        elements.push(format_rectangle(
            PLOT_LEFT + f64::from(value) * BAR_SPACING,
            top_y,
            BAR_SPACING - BAR_GAP,
            PLOT_BOTTOM - top_y,
            "#3b6ea5",
        ));
    }
    let band = format_rectangle(
        PLOT_LEFT,
        compute_y(mean + half_band),
        PLOT_WIDTH,
        compute_y(mean - half_band) - compute_y(mean + half_band),
        "#f28e2b",
    );
    elements.push(format!(r#"<g opacity="0.4">{band}</g>"#));
    elements.push(format_rectangle(PLOT_LEFT, compute_y(mean) - 0.5, PLOT_WIDTH, 1.0, "#a8500a"));

    // The vertical axis shows the counts.
    elements.push(format_rectangle(PLOT_LEFT - 1.0, PLOT_TOP, 1.0, PLOT_HEIGHT, "black"));
    for count in (0..=tick_count as u32).map(|tick| f64::from(tick) * tick_step) {
        elements.push(format_rectangle(PLOT_LEFT - 5.0, compute_y(count), 5.0, 1.0, "black"));
        let label = if tick_step < 1e6 { format!("{count}") } else { format!("{count:e}") };
        elements.push(format_text(PLOT_LEFT - 8.0, compute_y(count) + 5.0, "end", &label));
    }
    // The horizontal axis shows the byte values.
    elements.push(format_rectangle(PLOT_LEFT, PLOT_BOTTOM, PLOT_WIDTH, 1.0, "black"));
    for value in [0u8, 32, 64, 96, 128, 160, 192, 224, 255] {
        let x = PLOT_LEFT + f64::from(value) * BAR_SPACING + 1.0;
        elements.push(format_rectangle(x, PLOT_BOTTOM, 1.0, 5.0, "black"));
        elements.push(format_text(x, PLOT_BOTTOM + 20.0, "middle", &value.to_string()));
    }
    elements.push(format_text(center_x, PLOT_BOTTOM + 42.0, "middle", "byte value"));
    let label = format_text(-(PLOT_TOP + PLOT_HEIGHT / 2.0), 20.0, "middle", "count");
    elements.push(format!(r#"<g transform="rotate(-90)">{label}</g>"#));
    elements.join("\n") + "\n</svg>\n"
}

/// Returns the distance between the ticks on the count axis. It is the smallest number of the
/// series 1, 2, 5, 10, 20, 50, … that reaches the count `max_count` in at most six ticks.
fn compute_tick_step(max_count: f64) -> f64 {
    const MAX_TICKS: f64 = 6.0;
    let steps = (0..20).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)));
    steps.into_iter().find(|step| MAX_TICKS * step >= max_count).unwrap_or(max_count)
}

/// Returns an SVG `<rect>` element whose top left corner is at `x`, `y` and whose colour is `fill`.
fn format_rectangle(x: f64, y: f64, width: f64, height: f64, fill: &str) -> String {
    format!(
        r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"/>"#
    )
}

/// Returns an SVG `<text>` element that shows `content` at `x`, `y`. `anchor` is the alignment,
/// such as "middle" or "end". `content` is not escaped, so it must not contain markup characters.
fn format_text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{content}</text>"#)
}
