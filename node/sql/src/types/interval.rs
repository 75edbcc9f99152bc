//! Intervals: months, days and a time, kept apart because months and days vary in length.

use std::fmt::Write;

use datafusion::arrow::datatypes::IntervalMonthDayNano;

use super::calendar::{self, DAY, HOUR, MINUTE, SECOND};
use super::datetime;
use crate::error::{Result, SqlError, state};

/// An interval in fields wide enough for the steps of a computation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interval {
    pub(crate) months: i64,
    pub(crate) days: i64,
    pub(crate) micros: i64,
}

#[derive(Clone, Copy)]
enum Unit {
    Micros(i64),
    Days(i64),
    Month,
    Years(i64),
}

impl From<IntervalMonthDayNano> for Interval {
    fn from(value: IntervalMonthDayNano) -> Self {
        Self { months: value.months.into(), days: value.days.into(), micros: value.nanoseconds / 1000 }
    }
}

impl Interval {
    pub(crate) fn pack(self) -> Result<IntervalMonthDayNano> {
        match (i32::try_from(self.months), i32::try_from(self.days), self.micros.checked_mul(1000)) {
            (Ok(months), Ok(days), Some(nanos)) => Ok(IntervalMonthDayNano::new(months, days, nanos)),
            _ => Err(calendar::out_of_range("interval")),
        }
    }

    /// A length of time, with each whole 24 hours as a day.
    pub(crate) fn from_micros(micros: i64) -> Self {
        Self { months: 0, days: micros / DAY, micros: micros % DAY }
    }

    /// The microseconds by which intervals compare, with months of 30 days.
    pub(crate) fn length(self) -> i128 {
        i128::from(self.months * 30 + self.days) * i128::from(DAY) + i128::from(self.micros)
    }

    #[must_use]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            months: self.months.saturating_add(other.months),
            days: self.days.saturating_add(other.days),
            micros: self.micros.saturating_add(other.micros),
        }
    }

    #[must_use]
    pub(crate) fn negated(self) -> Self {
        Self {
            months: self.months.saturating_neg(),
            days: self.days.saturating_neg(),
            micros: self.micros.saturating_neg(),
        }
    }

    /// Multiplies or divides each field. Parts of a month become days, and parts of a day become time.
    pub(crate) fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Self> {
        let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let (months, days) = (scale(self.months as f64), scale(self.days as f64));
        let spilled_days = to_micro(months.fract() * 30.0);
        let seconds = to_micro((days.fract() + spilled_days.fract()) * 86_400.0);
        let micros = (scale(self.micros as f64) + seconds % 86_400.0 * 1e6).round_ties_even();
        if !(months + days + micros).is_finite() {
            return Err(calendar::out_of_range("interval"));
        }
        let days = days.trunc() + spilled_days.trunc() + (seconds / 86_400.0).trunc();
        Ok(Self { months: months as i64, days: days as i64, micros: micros as i64 })
    }

    /// Reads PostgreSQL's own form or ISO 8601's. A number with no unit counts `default_unit`.
    pub(crate) fn parse(text: &str, default_unit: &str) -> Result<Self> {
        let lower = text.trim_ascii().to_ascii_lowercase();
        let parsed = match lower.strip_prefix('p') {
            Some(fields) => parse_iso(fields),
            None => parse_words(lower.strip_prefix('@').unwrap_or(&lower), default_unit),
        };
        parsed.ok_or_else(|| {
            SqlError::new(state::INVALID_DATETIME_FORMAT, format!("invalid input syntax for type interval: \"{text}\""))
        })
    }

    pub(crate) fn write(self, out: &mut String) {
        let start = out.len();
        let mut after_negative = false;
        for (count, unit) in [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")] {
            if count != 0 {
                let space = if out.len() > start { " " } else { "" };
                let sign = if after_negative && count > 0 { "+" } else { "" };
                let _ = write!(out, "{space}{sign}{count} {unit}{}", if count == 1 { "" } else { "s" });
                after_negative = count < 0;
            }
        }
        if self.micros != 0 || out.len() == start {
            if out.len() > start {
                out.push(' ');
            }
            if self.micros < 0 || after_negative {
                out.push(if self.micros < 0 { '-' } else { '+' });
            }
            datetime::write_time(self.micros.unsigned_abs(), out);
        }
    }
}

fn unit(word: &str) -> Option<Unit> {
    Some(match word {
        "us" | "usec" | "usecs" | "microsecond" | "microseconds" => Unit::Micros(1),
        "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => Unit::Micros(1000),
        "s" | "sec" | "secs" | "second" | "seconds" => Unit::Micros(SECOND),
        "m" | "min" | "mins" | "minute" | "minutes" => Unit::Micros(MINUTE),
        "h" | "hr" | "hrs" | "hour" | "hours" => Unit::Micros(HOUR),
        "d" | "day" | "days" => Unit::Days(1),
        "w" | "week" | "weeks" => Unit::Days(7),
        "mon" | "mons" | "month" | "months" => Unit::Month,
        "y" | "yr" | "yrs" | "year" | "years" => Unit::Years(1),
        "dec" | "decade" | "decades" => Unit::Years(10),
        "c" | "century" | "centuries" => Unit::Years(100),
        "mil" | "millennium" | "millennia" => Unit::Years(1000),
        _ => return None,
    })
}

/// A number of a unit. Its fraction spills into smaller units, except that parts of a year become whole months.
fn amount(number: &str, unit: Unit) -> Option<Interval> {
    let value: f64 = number.parse().ok()?;
    let whole = number.split('.').next().and_then(|whole| whole.parse().ok()).unwrap_or(value as i64);
    let round = |value: f64| value.round_ties_even() as i64;
    let days = |days: f64| Interval { months: 0, days: days as i64, micros: round(days.fract() * DAY as f64) };
    let none = Interval::default();
    Some(match unit {
        Unit::Micros(size) => {
            Interval { micros: whole.saturating_mul(size).saturating_add(round(value.fract() * size as f64)), ..none }
        }
        Unit::Days(size) => {
            Interval { days: whole.saturating_mul(size), ..none }.plus(days(value.fract() * size as f64))
        }
        Unit::Month => Interval { months: whole, ..none }.plus(days(value.fract() * 30.0)),
        Unit::Years(size) => Interval { months: round(value * 12.0 * size as f64), ..none },
    })
}

/// Splits off the start of `text` for as long as `keep` holds, and skips the space after it.
fn take<'a>(text: &mut &'a str, keep: impl Fn(char) -> bool) -> &'a str {
    let (head, rest) = text.split_at(text.find(|c| !keep(c)).unwrap_or(text.len()));
    *text = rest.trim_start_matches([' ', ',', '\t', '\n']);
    head
}

fn parse_words(text: &str, default_unit: &str) -> Option<Interval> {
    let (text, ago) = text.strip_suffix("ago").map_or((text, false), |rest| (rest, true));
    let mut rest = Some(text.trim_ascii()).filter(|rest| !rest.is_empty())?;
    let mut total = Interval::default();
    while !rest.is_empty() {
        let negative = match take(&mut rest, |c| c == '+' || c == '-') {
            "" | "+" => false,
            "-" => true,
            _ => return None,
        };
        let number = take(&mut rest, |c| c.is_ascii_digit() || ".:-".contains(c));
        let part = if number.contains(':') {
            parse_clock(number)?
        } else if let Some((years, months)) = number.split_once('-') {
            amount(years, Unit::Years(1))?.plus(amount(months, Unit::Month)?)
        } else {
            let word = match take(&mut rest, |c| c.is_ascii_alphabetic()) {
                "" if rest.is_empty() => default_unit,
                "" if rest.contains(':') => "day",
                word => word,
            };
            amount(number, unit(word)?)?
        };
        total = total.plus(if negative { part.negated() } else { part });
    }
    Some(if ago { total.negated() } else { total })
}

fn parse_clock(text: &str) -> Option<Interval> {
    let fields: Vec<&str> = text.split(':').collect();
    let units: &[i64] = match fields[..] {
        [_, seconds] if seconds.contains('.') => &[MINUTE, SECOND],
        [_, _] | [_, _, _] => &[HOUR, MINUTE, SECOND],
        _ => return None,
    };
    let in_range = fields[1..].iter().all(|field| field.parse().is_ok_and(|value: f64| (0.0..60.0).contains(&value)));
    let mut parts = fields.iter().zip(units).map(|(field, size)| amount(field, Unit::Micros(*size)));
    parts.try_fold(Interval::default(), |total, part| Some(total.plus(part?))).filter(|_| in_range)
}

fn parse_iso(text: &str) -> Option<Interval> {
    let (date, time) = text.split_once('t').unwrap_or((text, ""));
    let mut total = Interval::default();
    for (mut rest, in_time) in [(date, false), (time, true)] {
        while !rest.is_empty() {
            let number = take(&mut rest, |c| c.is_ascii_digit() || c == '.' || c == '-');
            let letter = take(&mut rest, |c| c.is_ascii_alphabetic());
            total = total.plus(amount(number, if letter == "m" && !in_time { Unit::Month } else { unit(letter)? })?);
        }
    }
    (!text.is_empty()).then_some(total)
}
