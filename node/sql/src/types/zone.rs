//! Time zones, from the database that is built into the binary, so that every node has the same rules.

use std::sync::LazyLock;

use datafusion::common::config::ConfigOptions;
use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, TimeZone, TimeZoneDatabase};

use super::calendar::SECOND;
use crate::error::{Result, SqlError};

static ZONES: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);

/// Common abbreviations, with their minutes east of Greenwich. They are fixed offsets even where a zone has the name.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i32); 38] = [
    ("UTC", 0), ("UT", 0), ("GMT", 0), ("Z", 0), ("ZULU", 0), ("WET", 0), ("WEST", 60), ("BST", 60), ("CET", 60),
    ("CEST", 120), ("EET", 120), ("EEST", 180), ("SAST", 120), ("IST", 120), ("MSK", 180), ("HKT", 480), ("SGT", 480),
    ("AWST", 480), ("JST", 540), ("KST", 540), ("ACST", 570), ("AEST", 600), ("AEDT", 660), ("NZST", 720),
    ("NZDT", 780), ("BRT", -180), ("ADT", -180), ("AST", -240), ("EDT", -240), ("EST", -300), ("CDT", -300),
    ("CST", -360), ("MDT", -360), ("MST", -420), ("PDT", -420), ("PST", -480), ("AKST", -540), ("HST", -600),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Zone {
    /// Seconds east of Greenwich.
    Fixed(i32),
    Named(TimeZone),
}

impl Zone {
    pub const UTC: Self = Self::Fixed(0);

    /// Reads a zone as `AT TIME ZONE` does: a name, an abbreviation, or a POSIX offset such as `UTC+3`, which counts
    /// hours west of Greenwich.
    pub fn parse(name: &str) -> Result<Self> {
        let name = name.trim_ascii();
        if let Some((_, minutes)) = ABBREVIATIONS.iter().find(|(short, _)| short.eq_ignore_ascii_case(name)) {
            return Ok(Self::Fixed(minutes * 60));
        }
        if let Some(zone) = ZONES.get(name).ok().filter(|zone| !zone.is_unknown()) {
            return Ok(Self::Named(zone));
        }
        let offset = name.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        parse_offset(offset).map(|west| Self::Fixed(-west)).ok_or_else(|| {
            SqlError::invalid_parameter(format!("time zone \"{name}\" not recognized"))
                .suggest(name, ZONES.available().map(|zone| zone.as_str().to_owned()))
        })
    }

    /// Reads a zone as `SET TIME ZONE` does, for which a plain number counts hours east of Greenwich.
    pub fn parse_setting(name: &str) -> Result<Self> {
        match name.parse::<f64>() {
            Ok(hours) if hours.abs() < 16.0 => Ok(Self::Fixed((hours * 60.0).round() as i32 * 60)),
            _ => Self::parse(name),
        }
    }

    /// The session's zone, as [`Self::store`] left it.
    pub fn of(options: &ConfigOptions) -> Result<Self> {
        let Some(name) = options.execution.time_zone.as_ref().map(ToString::to_string) else { return Ok(Self::UTC) };
        Self::parse_iso(&name)
    }

    /// Reads a zone for which a plain offset counts east of Greenwich, as in ISO 8601.
    pub(crate) fn parse_iso(name: &str) -> Result<Self> {
        parse_offset(name).map_or_else(|| Self::parse(name), |east| Ok(Self::Fixed(east)))
    }

    /// Makes this the session's zone.
    pub fn store(&self, options: &mut ConfigOptions) -> Result<()> {
        let name = match self {
            Self::Named(zone) => zone.iana_name().unwrap_or("UTC").to_owned(),
            Self::Fixed(east) => {
                format!("{}{:02}:{:02}", if *east < 0 { '-' } else { '+' }, east.abs() / 3600, east.abs() / 60 % 60)
            }
        };
        Ok(options.set("datafusion.execution.time_zone", &name)?)
    }

    /// The seconds east of Greenwich at an instant.
    pub(crate) fn offset(&self, instant: i64) -> i32 {
        match self {
            Self::Fixed(east) => *east,
            Self::Named(zone) => zone.to_offset(nearest_timestamp(instant)).seconds(),
        }
    }

    /// What clocks in this zone show at an instant.
    pub fn to_local(&self, instant: i64) -> i64 {
        instant.saturating_add(i64::from(self.offset(instant)) * SECOND)
    }

    /// The instant at which clocks in this zone show `local`. As in PostgreSQL, a time that was skipped takes the
    /// offset before the change, and one that was repeated takes the offset after it.
    pub fn to_instant(&self, local: i64) -> i64 {
        let east = match self {
            Self::Fixed(east) => *east,
            Self::Named(zone) => {
                match zone.to_ambiguous_timestamp(TimeZone::UTC.to_datetime(nearest_timestamp(local))).offset() {
                    AmbiguousOffset::Unambiguous { offset }
                    | AmbiguousOffset::Gap { before: offset, .. }
                    | AmbiguousOffset::Fold { after: offset, .. } => offset.seconds(),
                }
            }
        };
        local.saturating_sub(i64::from(east) * SECOND)
    }

    pub(crate) fn abbreviation(&self, instant: i64) -> String {
        match self {
            Self::Fixed(0) => "UTC".to_owned(),
            Self::Fixed(east) => {
                let mut text = String::new();
                super::datetime::write_offset(*east, &mut text);
                text
            }
            Self::Named(zone) => zone.to_offset_info(nearest_timestamp(instant)).abbreviation().to_owned(),
        }
    }
}

fn nearest_timestamp(micros: i64) -> Timestamp {
    Timestamp::from_second(micros.div_euclid(SECOND)).unwrap_or(if micros < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
}

/// Reads `+5`, `-0330`, `+05:30` or `+05:30:15` as seconds.
pub(crate) fn parse_offset(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if !digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') {
        return None;
    }
    let parts: Vec<i32> = digits.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let (hours, minutes, seconds) = match parts[..] {
        [both] if digits.len() > 2 => (both / 100, both % 100, 0),
        [hours] => (hours, 0, 0),
        [hours, minutes] => (hours, minutes, 0),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let sign = if text.starts_with('-') { -1 } else { 1 };
    (hours < 16 && minutes < 60 && seconds < 60).then(|| sign * (hours * 3600 + minutes * 60 + seconds))
}
