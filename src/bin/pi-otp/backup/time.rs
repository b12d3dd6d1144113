//! Parses and formats the times of a backup's history.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use pi_otp::internal::Timestamp;

/// One day, in nanoseconds.
pub const DAY: i128 = 24 * 60 * 60 * Timestamp::SECOND;

/// Parses `text`, the value of `--keep`, and returns the number of days.
pub fn parse_retention_days(text: &str) -> Result<u32, &'static str> {
    let (digits, days_per_unit) = match (text.strip_suffix('d'), text.strip_suffix('w')) {
        (Some(digits), _) => (digits, 1),
        (_, Some(digits)) => (digits, 7),
        _ if text == "0" => return Ok(0),
        _ => ("", 0),
    };
    let unit_count =
        digits.parse::<u32>().map_err(|_| "use days or weeks, as in 90d or 12w, or 0")?;
    unit_count.checked_mul(days_per_unit).ok_or("it is too long")
}

/// Parses `text`, the value of `--as-of`. A local date stands for the end of that day, and a time
/// without a fraction for the end of that second, so that the time of a run selects that run.
pub fn parse_restore_time(text: &str) -> Result<Timestamp, String> {
    let parse_local_time = || {
        let time: DateTime = text.parse()?;
        let time = if text.contains(['T', 't', ' ']) {
            time
        } else {
            DateTime::from(text.parse::<Date>()?).end_of_day()
        };
        TimeZone::system().to_timestamp(time)
    };
    let time = text.parse::<jiff::Timestamp>().or_else(|_| parse_local_time()).map_err(
        |_| "use a date or a time, as in 2027-01-31, '2027-01-31 18:30' or 2027-01-31T18:30:00Z",
    )?;
    let rest_of_second = if time.subsec_nanosecond() == 0 { Timestamp::SECOND - 1 } else { 0 };
    Ok(Timestamp::default() + time.as_nanosecond() + rest_of_second)
}

/// Returns `time` in RFC 3339 form with the local offset, which `--as-of` accepts.
pub fn format_local_time(time: Timestamp) -> String {
    let time = to_jiff_timestamp(time);
    time.display_with_offset(TimeZone::system().to_offset(time)).to_string()
}

/// Returns `time` in UTC, as the name of a directory. Windows does not allow a colon in a name.
pub fn format_directory_name(time: Timestamp) -> String {
    to_jiff_timestamp(time).to_string().replace(':', "-")
}

/// Converts `time` to whole seconds, within the range of the calendar.
fn to_jiff_timestamp(time: Timestamp) -> jiff::Timestamp {
    let seconds = time.as_secs().clamp(0, jiff::Timestamp::MAX.as_second());
    jiff::Timestamp::from_second(seconds).expect("the seconds are in range")
}

#[test]
fn a_retention_period_is_in_days_or_weeks() {
    assert_eq!(["0", "0d", "90d", "12w"].map(parse_retention_days), [0, 0, 90, 84].map(Ok));
    for text in ["", "d", "30", "1m", "24h", "1y", "-1d", "1.5w", "1w2d", "4000000000w"] {
        assert!(parse_retention_days(text).is_err(), "{text}");
    }
}

#[test]
fn a_restore_time_without_a_fraction_is_the_end_of_its_second() {
    let parse_time = |text| parse_restore_time(text).unwrap();
    assert_eq!(parse_time("1970-01-01T01:00:07+01:00"), Timestamp::new(7, 999_999_999));
    assert_eq!(parse_time("1970-01-01 00:00:07.5Z"), Timestamp::new(7, 500_000_000));
    assert_eq!(parse_time("2027-01-31"), parse_time("2027-01-31 23:59:59"));
}
