//! Time zones, and the arithmetic of weeks and months, as the front ends, the executor and the console all need them.

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};

use crate::plan::function::{TimeUnit, Zone};
use crate::time::{DAY, Date, HOUR, MINUTE, SECOND};
use crate::{Error, Result};

/// The three-letter names that Java knows and the IANA database does not.
const JAVA_ZONES: [(&str, &str); 25] = [
    ("ACT", "Australia/Darwin"),
    ("AET", "Australia/Sydney"),
    ("AGT", "America/Argentina/Buenos_Aires"),
    ("ART", "Africa/Cairo"),
    ("AST", "America/Anchorage"),
    ("BET", "America/Sao_Paulo"),
    ("BST", "Asia/Dhaka"),
    ("CAT", "Africa/Harare"),
    ("CNT", "America/St_Johns"),
    ("CST", "America/Chicago"),
    ("CTT", "Asia/Shanghai"),
    ("EAT", "Africa/Addis_Ababa"),
    ("ECT", "Europe/Paris"),
    ("IET", "America/Indiana/Indianapolis"),
    ("IST", "Asia/Kolkata"),
    ("JST", "Asia/Tokyo"),
    ("MIT", "Pacific/Apia"),
    ("NET", "Asia/Yerevan"),
    ("NST", "Pacific/Auckland"),
    ("PLT", "Asia/Karachi"),
    ("PNT", "America/Phoenix"),
    ("PRT", "America/Puerto_Rico"),
    ("PST", "America/Los_Angeles"),
    ("SST", "Pacific/Guadalcanal"),
    ("VST", "Asia/Ho_Chi_Minh"),
];

/// A length of time. Months follow the calendar, so they are kept apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub months: i64,
    pub millis: i64,
}

impl Span {
    pub fn of(unit: TimeUnit) -> Self {
        let (months, millis) = match unit {
            TimeUnit::Second => (0, SECOND),
            TimeUnit::Minute => (0, MINUTE),
            TimeUnit::Hour => (0, HOUR),
            TimeUnit::Day => (0, DAY),
            TimeUnit::Week => (0, 7 * DAY),
            TimeUnit::Month => (1, 0),
            TimeUnit::Quarter => (3, 0),
            TimeUnit::Year => (12, 0),
        };
        Self { months, millis }
    }

    /// The moment that is `times` such spans later. A day that the month lacks becomes its last.
    pub fn after(self, moment: i64, times: i64) -> i64 {
        let start = Date::of(moment);
        let months = (start.year * 12 + start.month - 1).saturating_add(self.months.saturating_mul(times));
        let months = months.clamp(i32::MIN.into(), i32::MAX.into());
        let mut end = Date { year: months.div_euclid(12), month: months.rem_euclid(12) + 1, day: start.day };
        while !end.exists() {
            end.day -= 1;
        }
        end.midnight().saturating_add(moment.rem_euclid(DAY)).saturating_add(self.millis.saturating_mul(times))
    }
}

/// The start of the minute, week or other period that holds a moment. Weeks begin on Monday.
pub fn start_of(moment: i64, unit: TimeUnit) -> i64 {
    const FIRST_MONDAY: i64 = 4 * DAY;
    match Span::of(unit) {
        Span { months: 0, millis } => {
            moment.saturating_sub((moment.rem_euclid(millis) - FIRST_MONDAY).rem_euclid(millis))
        }
        Span { months, .. } => {
            let date = Date::of(moment);
            Date { month: date.month - (date.month - 1) % months, day: 1, ..date }.midnight()
        }
    }
}

/// A zone of the IANA database that is built into the program. The host's files are never read, so that all nodes agree.
pub fn time_zone(name: &str) -> Option<TimeZone> {
    static ZONES: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);
    ZONES.get(name).ok()
}

/// Reads `PST`, `Europe/Berlin`, `GMT-8`, `GMT+5:30` or `GMT+0530`. A `+` that a URL did not escape is a space.
pub fn zone_named(name: &str) -> Option<Zone> {
    let offset = name.strip_prefix("GMT").or_else(|| name.strip_prefix("UTC")).unwrap_or_default();
    if let Some(amount) = offset.strip_prefix(['+', ' ', '-']) {
        let without_colon = || amount.split_at_checked(amount.len().checked_sub(2).filter(|at| *at > 0)?);
        let (hours, minutes) = amount.split_once(':').or_else(without_colon).unwrap_or((amount, "0"));
        let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
        let seconds = i32::from(hours) * 3600 + i32::from(minutes) * 60;
        let seconds = if offset.starts_with('-') { -seconds } else { seconds };
        return (hours < 24 && minutes < 60).then_some(Zone::Offset(seconds));
    }
    let name = JAVA_ZONES.iter().find(|(short, _)| *short == name).map_or(name, |(_, long)| long);
    Some(Zone::Named(time_zone(name)?.iana_name()?.to_owned()))
}

pub fn rules_of(zone: &Zone) -> Result<TimeZone> {
    match zone {
        Zone::Offset(seconds) => Offset::from_seconds(*seconds)
            .map(TimeZone::fixed)
            .map_err(|_| Error::invalid(format!("a time zone cannot be {seconds} seconds from UTC"))),
        Zone::Named(name) => time_zone(name).ok_or_else(|| Error::invalid(format!("unknown time zone {name:?}"))),
    }
}

/// The nearest instant that a zone has rules for.
pub fn instant(moment: i64) -> Timestamp {
    Timestamp::from_millisecond(moment).unwrap_or(if moment < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

/// What the zone's clocks show at a moment.
pub fn wall_clock(moment: i64, zone: &TimeZone) -> i64 {
    moment.saturating_add(i64::from(zone.to_offset(instant(moment)).seconds()) * SECOND)
}
