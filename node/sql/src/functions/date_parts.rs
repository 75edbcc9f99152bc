//! `extract` and `date_trunc`.

use datafusion::arrow::array::ArrayRef;

use super::call::{Call, Output, Value};
use super::overload::{Overload, define};
use crate::error::{Result, SqlError};
use crate::types::calendar::{self, Civil, DAY, HOUR, JULIAN_EPOCH, MINUTE, SECOND};
use crate::types::interval::Interval;
use crate::types::{SqlType, Zone};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Julian,
    Epoch,
    Zone,
    ZoneHour,
    ZoneMinute,
}

impl Unit {
    fn parse(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "microsecond" | "microseconds" | "us" | "usec" | "usecs" => Self::Microsecond,
            "millisecond" | "milliseconds" | "ms" | "msec" | "msecs" => Self::Millisecond,
            "second" | "seconds" | "s" | "sec" | "secs" => Self::Second,
            "minute" | "minutes" | "m" | "min" | "mins" => Self::Minute,
            "hour" | "hours" | "h" | "hr" | "hrs" => Self::Hour,
            "day" | "days" | "d" => Self::Day,
            "week" | "weeks" | "w" => Self::Week,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "quarter" | "qtr" => Self::Quarter,
            "year" | "years" | "y" | "yr" | "yrs" => Self::Year,
            "decade" | "decades" => Self::Decade,
            "century" | "centuries" => Self::Century,
            "millennium" | "millennia" => Self::Millennium,
            "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "julian" => Self::Julian,
            "epoch" => Self::Epoch,
            "timezone" => Self::Zone,
            "timezone_hour" => Self::ZoneHour,
            "timezone_minute" => Self::ZoneMinute,
            _ => return None,
        })
    }

    fn has_fraction(self) -> bool {
        matches!(self, Self::Millisecond | Self::Second | Self::Julian | Self::Epoch)
    }

    /// The microseconds in a unit whose length is fixed.
    fn length(self) -> Option<i64> {
        [1, 1000, SECOND, MINUTE, HOUR, DAY].get(self as usize).copied()
    }
}

/// Whether `extract` gives this field, which is a whole number that fits in an integer.
pub(crate) fn is_whole_field(name: &str) -> bool {
    Unit::parse(name).is_some_and(|unit| !unit.has_fraction())
}

/// `extract` gives whole fields as integers, which group quickly. `extract_exact` gives any field in millionths.
pub(super) fn overloads() -> Vec<Overload> {
    let fields = [
        define("extract(text, timestamptz) -> int4", |c| of_timestamp(c, whole)),
        define("extract(text, timestamp) -> int4", |c| of_timestamp(c, whole)),
        define("extract(text, date) -> int4", |c| {
            by_unit(c, |unit, day| date_field(unit, day).map(|n| whole(unit, n)))
        }),
        define("extract(text, time) -> int4", |c| {
            by_unit(c, |unit, time| time_field(unit, time).map(|n| whole(unit, n)))
        }),
        define("extract(text, interval) -> int4", |c| {
            by_unit(c, |unit, span| span_field(unit, span).map(|n| whole(unit, n)))
        }),
        define("extract_exact(text, timestamptz) -> computed(24,6)", |c| of_timestamp(c, exact)),
        define("extract_exact(text, timestamp) -> computed(24,6)", |c| of_timestamp(c, exact)),
        define("extract_exact(text, date) -> computed(24,6)", |c| {
            by_unit(c, |unit, day| date_field(unit, day).map(|n| exact(unit, n)))
        }),
        define("extract_exact(text, time) -> computed(24,6)", |c| {
            by_unit(c, |unit, time| time_field(unit, time).map(|n| exact(unit, n)))
        }),
        define("extract_exact(text, interval) -> computed(24,6)", |c| {
            by_unit(c, |unit, span| span_field(unit, span).map(|n| exact(unit, n)))
        }),
    ];
    let truncations = [
        define("date_trunc(text, timestamptz) -> timestamptz", truncate_timestamps),
        define("date_trunc(text, timestamp) -> timestamp", truncate_timestamps),
        define("date_trunc(text, interval) -> interval", |c| by_unit(c, truncate_span)),
        define("date_trunc(text, timestamptz, text) -> timestamptz", |c| {
            c.map(|(name, at, zone): (&str, i64, &str)| {
                truncate(unit(name)?, at, &Zone::parse(zone)?).ok_or_else(|| not_for_type(name, c))
            })
        }),
    ];
    fields.map(Overload::internal).into_iter().chain(truncations).map(Overload::total).collect()
}

fn whole(_: Unit, field: i128) -> i32 {
    field as i32
}

/// A field with a fraction is in millionths already.
fn exact(unit: Unit, field: i128) -> i128 {
    if unit.has_fraction() { field } else { field * 1_000_000 }
}

fn unit(name: &str) -> Result<Unit> {
    Unit::parse(name).ok_or_else(|| SqlError::invalid_parameter(format!("unit \"{name}\" not recognized")))
}

fn not_for_type(name: &str, call: &Call<'_>) -> SqlError {
    let ty = SqlType::from_arrow(call.args[1].data_type()).map(|ty| ty.to_string()).unwrap_or_default();
    SqlError::unsupported(format!("unit \"{name}\" for type {ty}"))
}

/// Runs a kernel of a unit and a value, which gives `None` if the value's type has no such unit.
fn by_unit<'c, T: Value<'c>, O: Output>(call: &'c Call<'_>, kernel: impl Fn(Unit, T) -> Option<O>) -> Result<ArrayRef> {
    let (names, values) = (call.column::<&str>(0)?, call.column::<T>(1)?);
    let apply = |name, unit, row| match values.get(row) {
        Some(value) => kernel(unit, value).map(Some).ok_or_else(|| not_for_type(name, call)),
        None => Ok(None),
    };
    match (call.args[0].len() == 1).then(|| names.get(0)).flatten() {
        Some(name) => {
            let unit = unit(name)?;
            call.each_row(|row| apply(name, unit, row))
        }
        None => call.each_row(|row| names.get(row).map_or(Ok(None), |name| apply(name, unit(name)?, row))),
    }
}

fn of_timestamp<O: Output>(call: &Call<'_>, finish: impl Fn(Unit, i128) -> O) -> Result<ArrayRef> {
    let zone = call.zone_of(1)?;
    let has_zone = *call.args[1].data_type() == SqlType::TimestampTz.arrow();
    by_unit(call, |unit, at: i64| {
        let east = i64::from(zone.offset(at));
        let (day, time) = calendar::split(at.saturating_add(east * SECOND));
        let field = match unit {
            Unit::Epoch => at.into(),
            Unit::Julian => i128::from((day + JULIAN_EPOCH) * SECOND + time / 86_400),
            Unit::Zone if has_zone => east.into(),
            Unit::ZoneHour if has_zone => (east / 3600).into(),
            Unit::ZoneMinute if has_zone => (east / 60 % 60).into(),
            _ if unit <= Unit::Hour => time_field(unit, time)?,
            _ => date_field(unit, day as i32)?,
        };
        Some(finish(unit, field))
    })
}

fn date_field(unit: Unit, day: i32) -> Option<i128> {
    let day = i64::from(day);
    let date = || Civil::from_days(day);
    // There is no year 0, and no century 0.
    let count = |year: i64, years: i64| (year - 1).div_euclid(years) + i64::from(year > 0);
    Some(i128::from(match unit {
        Unit::Day => date().day,
        Unit::Week => calendar::iso_week(day).1,
        Unit::Month => date().month,
        Unit::Quarter => (date().month + 2) / 3,
        Unit::Year => count(date().year, 1),
        Unit::Decade => date().year.div_euclid(10),
        Unit::Century => count(date().year, 100),
        Unit::Millennium => count(date().year, 1000),
        Unit::DayOfWeek => calendar::weekday(day),
        Unit::IsoDayOfWeek => day - calendar::monday(day) + 1,
        Unit::DayOfYear => calendar::day_of_year(day),
        Unit::IsoYear => count(calendar::iso_week(day).0, 1),
        Unit::Julian => (day + JULIAN_EPOCH) * SECOND,
        Unit::Epoch => day.saturating_mul(DAY),
        _ => return None,
    }))
}

fn time_field(unit: Unit, micros: i64) -> Option<i128> {
    Some(i128::from(match unit {
        Unit::Microsecond | Unit::Second => micros % MINUTE,
        Unit::Millisecond => micros % MINUTE * 1000,
        Unit::Minute => micros / MINUTE % 60,
        Unit::Hour => micros / HOUR,
        Unit::Epoch => micros,
        _ => return None,
    }))
}

fn span_field(unit: Unit, span: Interval) -> Option<i128> {
    let (years, months) = (span.months / 12, span.months % 12);
    Some(i128::from(match unit {
        Unit::Day => span.days,
        Unit::Month => months,
        Unit::Quarter => months / 3 + 1,
        Unit::Year => years,
        Unit::Decade => years / 10,
        Unit::Century => years / 100,
        Unit::Millennium => years / 1000,
        // A year counts 365.25 days here.
        Unit::Epoch => {
            return Some(Interval { months, ..span }.length() + i128::from(years * 1461) * i128::from(DAY / 4));
        }
        _ => return time_field(unit, span.micros),
    }))
}

fn truncate_timestamps(call: &Call<'_>) -> Result<ArrayRef> {
    let zone = call.zone_of(1)?;
    by_unit(call, |unit, at: i64| truncate(unit, at, &zone))
}

fn truncate(unit: Unit, at: i64, zone: &Zone) -> Option<i64> {
    let local = zone.to_local(at);
    if unit < Unit::Day {
        // The offset is kept, so that an hour which the clocks repeat is not mistaken for the other.
        return at.checked_sub(local.rem_euclid(unit.length()?));
    }
    let day = local.div_euclid(DAY);
    let first_day = match unit {
        Unit::Day => day,
        Unit::Week => calendar::monday(day),
        _ => {
            let Civil { year, month, .. } = Civil::from_days(day);
            let (year, month) = match unit {
                Unit::Month => (year, month),
                Unit::Quarter => (year, month - (month - 1) % 3),
                Unit::Year => (year, 1),
                Unit::Decade => (year - year.rem_euclid(10), 1),
                Unit::Century => (year - (year - 1).rem_euclid(100), 1),
                Unit::Millennium => (year - (year - 1).rem_euclid(1000), 1),
                _ => return None,
            };
            Civil::first_of(year, month).days()
        }
    };
    Some(zone.to_instant(first_day.saturating_mul(DAY)))
}

fn truncate_span(unit: Unit, span: Interval) -> Option<Interval> {
    let months = match unit {
        Unit::Day => return Some(Interval { micros: 0, ..span }),
        Unit::Month => 1,
        Unit::Quarter => 3,
        Unit::Year => 12,
        Unit::Decade => 120,
        Unit::Century => 1200,
        Unit::Millennium => 12_000,
        _ => return Some(Interval { micros: span.micros - span.micros % unit.length()?, ..span }),
    };
    Some(Interval { months: span.months - span.months % months, ..Interval::default() })
}
