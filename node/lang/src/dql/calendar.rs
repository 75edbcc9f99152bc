//! DQL's names for units and months, and what `DATEDIFF` counts.

use volans_shared::calendar::Span;
use volans_shared::plan::function::TimeUnit;
use volans_shared::time::Date;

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

/// Up to weeks, the whole units elapsed; months and years go by the calendar's numbers.
pub(super) fn difference(unit: TimeUnit, start: i64, end: i64) -> i64 {
    let (first, last) = (Date::of(start), Date::of(end));
    match Span::of(unit) {
        Span { months: 0, millis } => (end - start) / millis,
        _ if unit == TimeUnit::Year => last.year - first.year,
        Span { months, .. } => ((last.year - first.year) * 12 + last.month - first.month) / months,
    }
}
