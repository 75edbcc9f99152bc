//! Time zones as Java names them, and the date arithmetic of `NOW`, `PERIOD` and `DATEDIFF`.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use volans_shared::plan::function::{TimeUnit, Zone};
use volans_shared::time::{DAY, Date, HOUR, MINUTE, SECOND};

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

pub(super) const UNITS: [(&str, TimeUnit); 8] = [
    ("SECOND", TimeUnit::Second),
    ("MINUTE", TimeUnit::Minute),
    ("HOUR", TimeUnit::Hour),
    ("DAY", TimeUnit::Day),
    ("WEEK", TimeUnit::Week),
    ("MONTH", TimeUnit::Month),
    ("QUARTER", TimeUnit::Quarter),
    ("YEAR", TimeUnit::Year),
];

pub(super) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub(super) fn unit(name: &str) -> Option<TimeUnit> {
    UNITS.iter().find(|(known, _)| *known == name).map(|(_, unit)| *unit)
}

/// The part of a timestamp that `Field.NAME` reads.
pub(super) fn subfield(name: &str) -> Option<TimeUnit> {
    unit(name).filter(|unit| !matches!(unit, TimeUnit::Week | TimeUnit::Quarter))
}

/// Reads `PST`, `Europe/Berlin`, `GMT-8`, `GMT+5:30` or `GMT+0530`. A `+` that a URL did not escape is a space.
pub(super) fn zone(name: &str) -> Option<Zone> {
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
    Some(Zone::Named(TimeZone::get(name).ok()?.iana_name()?.to_owned()))
}

/// What the zone's clocks show at an instant.
pub(super) fn wall_clock(millis: i64, zone: &Zone) -> Option<i64> {
    let seconds = match zone {
        Zone::Offset(seconds) => *seconds,
        Zone::Named(name) => TimeZone::get(name).ok()?.to_offset(Timestamp::from_millisecond(millis).ok()?).seconds(),
    };
    Some(millis + i64::from(seconds) * SECOND)
}

/// How a unit is counted.
enum Length {
    Millis(i64),
    Months(i64),
}

fn length(unit: TimeUnit) -> Length {
    match unit {
        TimeUnit::Second => Length::Millis(SECOND),
        TimeUnit::Minute => Length::Millis(MINUTE),
        TimeUnit::Hour => Length::Millis(HOUR),
        TimeUnit::Day => Length::Millis(DAY),
        TimeUnit::Week => Length::Millis(7 * DAY),
        TimeUnit::Month => Length::Months(1),
        TimeUnit::Quarter => Length::Months(3),
        TimeUnit::Year => Length::Months(12),
    }
}

fn months_since_year_0(millis: i64) -> i64 {
    let date = Date::of(millis);
    date.year * 12 + date.month - 1
}

fn first_of_month(months: i64) -> Date {
    Date { year: months.div_euclid(12), month: months.rem_euclid(12) + 1, day: 1 }
}

/// A day that the new month lacks becomes its last.
pub(super) fn add(millis: i64, amount: i32, unit: TimeUnit) -> i64 {
    match length(unit) {
        Length::Millis(length) => millis + i64::from(amount) * length,
        Length::Months(length) => {
            let first = first_of_month(months_since_year_0(millis) + i64::from(amount) * length);
            let days = (1..=Date::of(millis).day).rev().map(|day| Date { day, ..first });
            let date = days.into_iter().find(|date| date.exists()).unwrap_or(first);
            date.midnight().saturating_add(millis.rem_euclid(DAY))
        }
    }
}

/// The start of the minute, week or other period that holds an instant.
pub(super) fn start_of(millis: i64, unit: TimeUnit) -> i64 {
    const FIRST_MONDAY: i64 = 4 * DAY;
    match length(unit) {
        Length::Millis(length) => millis - (millis - FIRST_MONDAY).rem_euclid(length),
        Length::Months(length) => first_of_month(months_since_year_0(millis) / length * length).midnight(),
    }
}

/// Up to weeks, the whole units elapsed; months and years go by the calendar's numbers.
pub(super) fn difference(unit: TimeUnit, start: i64, end: i64) -> i64 {
    match length(unit) {
        Length::Millis(length) => (end - start) / length,
        Length::Months(_) if unit == TimeUnit::Year => Date::of(end).year - Date::of(start).year,
        Length::Months(length) => (months_since_year_0(end) - months_since_year_0(start)) / length,
    }
}
