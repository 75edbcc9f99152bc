//! The calendar. An operand that is no timestamp gives null.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Time {
    /// Moves the timestamp to the zone's wall clock and rounds it down. Weeks begin on Monday.
    Truncate(TimeUnit, Zone),
    /// One number of the date or time in UTC. Months and days count from 1; `Week` gives the weekday, from 1 for Monday.
    Part(TimeUnit),
    /// Seconds since 1970: an integer if whole, else a float.
    Seconds,
    /// Reads text as a timestamp, and leaves a timestamp as it is.
    Parse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum TimeUnit {
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Zone {
    /// Seconds ahead of UTC.
    Offset(i32),
    /// A name of the IANA database.
    Named(String),
}

impl Zone {
    pub const UTC: Self = Self::Offset(0);
}
