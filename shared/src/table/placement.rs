//! Which shard a row goes to, and how long it stays.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::time::{self, DAY, Date, HOUR, MINUTE, SECOND};
use crate::{Error, Result};

/// The shard of the rows that are placed by a time and have none.
pub const UNDATED_SHARD: &str = "undated";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Placement {
    /// `Table-0001`, `Table-0002`…, each filled before the next.
    InTurn,
    /// `Table-1-of-4`…, by a hash of the key or the ID.
    ByKey,
    ByTime(ShardBy),
}

/// A shard for each period of a column's time, in UTC. It is written `ts:day`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardBy {
    pub column: String,
    pub period: Period,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Period {
    Hour,
    Day,
    Month,
    Year,
}

/// How long a shard's rows are kept once its period has ended. It is written `7d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retention {
    seconds: u32,
}

impl Period {
    const ALL: [Self; 4] = [Self::Hour, Self::Day, Self::Month, Self::Year];

    pub fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Month => "month",
            Self::Year => "year",
        }
    }

    /// The start of the period that holds this moment. Both are milliseconds since 1970.
    pub fn start(self, millis: i64) -> i64 {
        match self {
            Self::Hour => millis.saturating_sub(millis.rem_euclid(HOUR)),
            Self::Day => millis.saturating_sub(millis.rem_euclid(DAY)),
            Self::Month => Date { day: 1, ..Date::of(millis) }.midnight(),
            Self::Year => Date { month: 1, day: 1, ..Date::of(millis) }.midnight(),
        }
    }

    /// The shard of this moment: `2025-04-30T17`, `2025-04-30`, `2025-04` or `2025`.
    pub fn shard(self, millis: i64) -> String {
        let Date { year, month, day } = Date::of(millis);
        match self {
            Self::Hour => format!("{year:04}-{month:02}-{day:02}T{:02}", millis.rem_euclid(DAY) / HOUR),
            Self::Day => format!("{year:04}-{month:02}-{day:02}"),
            Self::Month => format!("{year:04}-{month:02}"),
            Self::Year => format!("{year:04}"),
        }
    }

    /// When the period ends that a shard is named for, if it is named for one.
    pub fn end_of_shard(shard: &str) -> Option<i64> {
        // Each completes a name of its own length to a whole time, and gives a length that reaches into the next period.
        let (period, rest, longest) = match shard.len() {
            13 => (Self::Hour, ":00:00", HOUR),
            10 => (Self::Day, " 00:00:00", DAY),
            7 => (Self::Month, "-01 00:00:00", 31 * DAY),
            4 => (Self::Year, "-01-01 00:00:00", 366 * DAY),
            _ => return None,
        };
        let start = time::parse(&(shard.replace('T', " ") + rest))?;
        (period.shard(start) == shard).then(|| period.start(start + longest))
    }
}

impl FromStr for ShardBy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = text.rsplit_once(':').and_then(|(column, period)| {
            let period = Period::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(period))?;
            Some(Self { column: column.to_owned(), period })
        });
        parsed.ok_or_else(|| {
            Error::invalid(format!("expected FIELD:hour, FIELD:day, FIELD:month or FIELD:year, not {text:?}"))
        })
    }
}

impl fmt::Display for ShardBy {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}", self.column, self.period.name())
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::InTurn => out.write_str("in turn"),
            Self::ByKey => out.write_str("by key"),
            Self::ByTime(shard_by) => shard_by.fmt(out),
        }
    }
}

impl Retention {
    const UNITS: [(&str, i64); 6] =
        [("y", 366 * DAY), ("w", 7 * DAY), ("d", DAY), ("h", HOUR), ("m", MINUTE), ("s", SECOND)];

    pub fn millis(self) -> i64 {
        i64::from(self.seconds) * SECOND
    }
}

impl FromStr for Retention {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let seconds = Self::UNITS.into_iter().find_map(|(unit, millis)| {
            let count: u32 = text.trim().strip_suffix(unit)?.trim_end().parse().ok()?;
            count.checked_mul((millis / SECOND) as u32).filter(|&seconds| seconds > 0)
        });
        seconds.map(|seconds| Self { seconds }).ok_or_else(|| {
            Error::invalid(format!("expected a time of up to 130 years, such as 36h, 7d, 8w or 2y, not {text:?}"))
        })
    }
}

impl fmt::Display for Retention {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        // Seven days read better as `7d` than as `1w`.
        let mut units = Self::UNITS.into_iter().filter(|(unit, _)| *unit != "w");
        let (unit, millis) = units.find(|(_, millis)| self.millis() % millis == 0).unwrap_or(("s", SECOND));
        write!(out, "{}{unit}", self.millis() / millis)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_is_named_for_its_period_and_ends_with_it() {
        let at = |text| time::parse(text).unwrap();
        let cases = [
            (Period::Hour, "2024-02-29T23", "2024-03-01 00:00:00"),
            (Period::Day, "2024-02-29", "2024-03-01 00:00:00"),
            (Period::Month, "2024-02", "2024-03-01 00:00:00"),
            (Period::Year, "2024", "2025-01-01 00:00:00"),
        ];
        for (period, shard, end) in cases {
            assert_eq!(period.shard(at("2024-02-29 23:59:59")), shard);
            assert_eq!(Period::end_of_shard(shard), Some(at(end)));
        }
        for shard in [UNDATED_SHARD, "T-0001", "2024-13", "2023-02-29", "2024-02-29 23", "main"] {
            assert_eq!(Period::end_of_shard(shard), None, "{shard}");
        }
    }

    #[test]
    fn options_read_back_as_written() {
        for text in ["7d", "36h", "90m", "2y", "5s"] {
            assert_eq!(text.parse::<Retention>().unwrap().to_string(), text);
        }
        for text in ["", "7", "0d", "-1d", "1.5d", "999y"] {
            assert!(text.parse::<Retention>().is_err(), "{text}");
        }
        assert_eq!("a:b:Hour".parse::<ShardBy>().unwrap().to_string(), "a:b:hour");
        assert!("ts:week".parse::<ShardBy>().is_err());
    }
}
