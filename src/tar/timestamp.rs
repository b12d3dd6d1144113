//! The one representation of a point in time, for tar members and for files.

use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A point in time, as nanoseconds since 1970. Earlier times are negative. A difference of two
/// timestamps is a number of nanoseconds.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
)]
// A run keeps several timestamps for each file in memory, and this alignment avoids padding.
#[repr(Rust, packed(8))]
pub struct Timestamp(i128);

impl Timestamp {
    /// One second, in nanoseconds.
    pub const SECOND: i128 = 1_000_000_000;

    /// Returns the time that is `seconds` and `nanos` after the start of 1970.
    pub const fn new(seconds: i64, nanos: u32) -> Self {
        Self(seconds as i128 * Self::SECOND + nanos as i128)
    }

    /// Returns the current time of the system clock.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// Returns the whole seconds since 1970, rounded down.
    pub fn as_secs(self) -> i64 {
        self.0.div_euclid(Self::SECOND) as i64
    }

    /// Returns the nanoseconds that follow [`Self::as_secs`].
    pub fn subsec_nanos(self) -> u32 {
        self.0.rem_euclid(Self::SECOND) as u32
    }

    /// Returns whether a clock with a resolution of `resolution_nanos` can give this time.
    pub fn is_multiple_of(self, resolution_nanos: i128) -> bool {
        self.0 % resolution_nanos == 0
    }

    /// Converts this time to the system's type. Returns `None` if that cannot represent it.
    pub fn to_system_time(self) -> Option<SystemTime> {
        let duration = Duration::from_nanos_u128(self.0.unsigned_abs());
        if self.0 < 0 { UNIX_EPOCH.checked_sub(duration) } else { UNIX_EPOCH.checked_add(duration) }
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(duration) => Self(duration.as_nanos() as i128),
            Err(error) => Self(-(error.duration().as_nanos() as i128)),
        }
    }
}

impl Add<i128> for Timestamp {
    type Output = Self;

    fn add(self, nanos: i128) -> Self {
        Self(self.0 + nanos)
    }
}

impl Sub for Timestamp {
    type Output = i128;

    fn sub(self, earlier_time: Self) -> i128 {
        self.0 - earlier_time.0
    }
}

#[test]
fn a_time_before_1970_converts_in_both_directions() {
    let system_time = UNIX_EPOCH - Duration::from_millis(1500);
    let timestamp = Timestamp::from(system_time);
    assert_eq!((timestamp.as_secs(), timestamp.subsec_nanos()), (-2, 500_000_000));
    assert_eq!(Timestamp::new(-2, 500_000_000).to_system_time(), Some(system_time));
}
