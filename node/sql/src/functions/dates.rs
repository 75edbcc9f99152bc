//! Arithmetic on dates, times and intervals, time zones, and the functions that make such values.

use std::time::{SystemTime, UNIX_EPOCH};

use datafusion::arrow::array::ArrayRef;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Volatility, lit};

use super::arrays::zero_step;
use super::call::{Call, check_elements};
use super::overload::{Overload, define};
use crate::error::{Result, SqlError, state};
use crate::types::Zone;
use crate::types::calendar::{self, Civil, DAY, HOUR, MINUTE, SECOND};
use crate::types::interval::Interval;

pub(super) const NOW: &str = "now";

pub(super) fn overloads() -> Vec<Overload> {
    let mut overloads: Vec<_> = operators().into_iter().map(Overload::internal).collect();
    overloads.extend([
        define("now() -> timestamptz", clock).volatility(Volatility::Stable).simplify(query_start).total(),
        define("clock_timestamp() -> timestamptz", clock).volatility(Volatility::Volatile).total(),
        define("timezone(text, timestamptz) -> timestamp", |c| in_zone(c, Zone::to_local)),
        define("timezone(text, timestamp) -> timestamptz", |c| in_zone(c, Zone::to_instant)),
        define("timezone(interval, timestamptz) -> timestamp", |c| {
            c.map(|(east, at): (Interval, i64)| calendar::check_timestamp(at.checked_add(east.micros)))
        }),
        define("timezone(interval, timestamp) -> timestamptz", |c| {
            c.map(|(east, at): (Interval, i64)| calendar::check_timestamp(at.checked_sub(east.micros)))
        }),
        define("age(timestamptz, timestamptz) -> interval", age),
        define("age(timestamp, timestamp) -> interval", age),
        define("date_bin(interval, timestamptz, timestamptz) -> timestamptz", |c| c.map(bin)),
        define("date_bin(interval, timestamp, timestamp) -> timestamp", |c| c.map(bin)),
        define("justify_hours(interval) -> interval", |c| c.map(|span| Ok(justify_hours(span)))),
        define("justify_days(interval) -> interval", |c| c.map(|span| Ok(justify_days(span)))),
        define("justify_interval(interval) -> interval", |c| c.map(|span| Ok(justify(span)))),
        define("to_timestamp(float8) -> timestamptz", |c| {
            c.map(|seconds: f64| calendar::check_timestamp(micros(seconds)))
        }),
        define("make_date(year:int4, month:int4, day:int4) -> date", |c| {
            c.map(|row| calendar::check_date(make_date(row)?))
        }),
        define("make_time(hour:int4, min:int4, sec:float8) -> time", |c| c.map(make_time)),
        define("make_timestamp(int4, int4, int4, int4, int4, float8) -> timestamp", |c| c.map(make_timestamp)),
        define("make_timestamptz(int4, int4, int4, int4, int4, float8) -> timestamptz", |c| {
            let zone = c.zone()?;
            c.map(|row| Ok(zone.to_instant(make_timestamp(row)?)))
        }),
        define("make_timestamptz(int4, int4, int4, int4, int4, float8, text) -> timestamptz", |c| {
            c.map(|(y, m, d, h, min, s, zone): (i32, i32, i32, i32, i32, f64, &str)| {
                Ok(Zone::parse_iso(zone)?.to_instant(make_timestamp((y, m, d, h, min, s))?))
            })
        }),
        define(
            "make_interval(years:int4 = 0, months:int4 = 0, weeks:int4 = 0, days:int4 = 0, hours:int4 = 0, \
             mins:int4 = 0, secs:float8 = 0) -> interval",
            |c| c.map(make_interval),
        ),
        define("generate_series(timestamptz, timestamptz, interval) -> setof timestamptz", series),
        define("generate_series(timestamp, timestamp, interval) -> setof timestamp", series),
    ]);
    overloads
}

fn operators() -> Vec<Overload> {
    vec![
        define("date_add(date, int4) -> date", |c| c.map(|(day, n): (i32, i32)| add_days(day, n.into()))),
        define("date_add(date, time) -> timestamp", |c| {
            c.map(|(day, time): (i32, i64)| calendar::join(day.into(), time))
        }),
        define("date_add(date, interval) -> timestamp", |c| shift_date(c, |span| span)),
        define("date_add(timestamp, interval) -> timestamp", |c| shift_timestamp(c, |span| span)),
        define("date_add(timestamptz, interval) -> timestamptz", |c| shift_timestamp(c, |span| span)),
        define("date_add(time, interval) -> time", |c| {
            c.map(|(time, span): (i64, Interval)| Ok((time + span.micros).rem_euclid(DAY)))
        }),
        define("date_add(interval, interval) -> interval", |c| c.map(|(a, b): (Interval, Interval)| Ok(a.plus(b)))),
        define("date_subtract(date, date) -> int4", |c| c.map(|(a, b): (i32, i32)| Ok(a.saturating_sub(b)))),
        define("date_subtract(date, int4) -> date", |c| c.map(|(day, n): (i32, i32)| add_days(day, -i64::from(n)))),
        define("date_subtract(date, interval) -> timestamp", |c| shift_date(c, Interval::negated)),
        define("date_subtract(timestamp, timestamp) -> interval", |c| c.map(difference)),
        define("date_subtract(timestamptz, timestamptz) -> interval", |c| c.map(difference)),
        define("date_subtract(timestamp, interval) -> timestamp", |c| shift_timestamp(c, Interval::negated)),
        define("date_subtract(timestamptz, interval) -> timestamptz", |c| shift_timestamp(c, Interval::negated)),
        define("date_subtract(time, time) -> interval", |c| {
            c.map(|(a, b): (i64, i64)| Ok(Interval { micros: a - b, ..Interval::default() }))
        }),
        define("date_subtract(time, interval) -> time", |c| {
            c.map(|(time, span): (i64, Interval)| Ok((time - span.micros).rem_euclid(DAY)))
        }),
        define("date_subtract(interval, interval) -> interval", |c| {
            c.map(|(a, b): (Interval, Interval)| Ok(a.plus(b.negated())))
        }),
        define("negate(interval) -> interval", |c| c.map(|span: Interval| Ok(span.negated()))),
        define("interval_multiply(interval, float8) -> interval", |c| {
            c.map(|(span, factor): (Interval, f64)| span.scaled(|field| field * factor))
        }),
        define("interval_divide(interval, float8) -> interval", |c| {
            c.map(|(span, divisor): (Interval, f64)| match divisor {
                0.0 => Err(SqlError::division_by_zero()),
                _ => span.scaled(|field| field / divisor),
            })
        }),
        // An interval is summed field by field.
        define("interval_field(interval, int4) -> computed(19,0)", |c| {
            c.map(|(span, n): (Interval, i32)| Ok(i128::from([span.months, span.days, span.micros][n as usize % 3])))
        }),
        define("interval_of(int8, int8, int8, int8) -> interval", |c| {
            c.map(|(months, days, micros, count): (i64, i64, i64, i64)| match count {
                1 => Ok(Interval { months, days, micros }),
                _ => Interval { months, days, micros }.scaled(|field| field / count as f64),
            })
        }),
        define("round_time(any, int4) -> any", |c| c.map(round_time)),
    ]
}

fn clock(call: &Call<'_>) -> Result<ArrayRef> {
    call.each_row(|_| Ok(SystemTime::now().duration_since(UNIX_EPOCH).ok().map(|since| since.as_micros() as i64)))
}

fn query_start(_: &[Expr], context: &SimplifyContext) -> Option<Expr> {
    let micros = context.query_execution_start_time()?.timestamp_micros();
    Some(lit(ScalarValue::TimestampMicrosecond(Some(micros), Some("UTC".into()))))
}

fn add_days(day: i32, days: i64) -> Result<i32> {
    calendar::check_date(i64::from(day) + days)
}

/// Adds months and days on the zone's calendar, and then the time.
fn shift(mut at: i64, span: Interval, zone: &Zone) -> Result<i64> {
    if span.months != 0 {
        let (day, time) = calendar::split(zone.to_local(at));
        at = zone.to_instant(calendar::join(Civil::from_days(day).add_months(span.months).days(), time)?);
    }
    if span.days != 0 {
        let (day, time) = calendar::split(zone.to_local(at));
        at = zone.to_instant(calendar::join(day + span.days, time)?);
    }
    calendar::check_timestamp(at.checked_add(span.micros))
}

fn shift_date(call: &Call<'_>, sign: fn(Interval) -> Interval) -> Result<ArrayRef> {
    call.map(|(day, span): (i32, Interval)| shift(calendar::join(day.into(), 0)?, sign(span), &Zone::UTC))
}

fn shift_timestamp(call: &Call<'_>, sign: fn(Interval) -> Interval) -> Result<ArrayRef> {
    let zone = call.zone_of(0)?;
    call.map(|(at, span): (i64, Interval)| shift(at, sign(span), &zone))
}

fn difference((a, b): (i64, i64)) -> Result<Interval> {
    a.checked_sub(b).map(Interval::from_micros).ok_or_else(|| calendar::out_of_range("interval"))
}

fn in_zone(call: &Call<'_>, convert: fn(&Zone, i64) -> i64) -> Result<ArrayRef> {
    let mut last = ("UTC", Zone::UTC);
    call.map(|(name, at): (&str, i64)| {
        if last.0 != name {
            last = (name, Zone::parse(name)?);
        }
        Ok(convert(&last.1, at))
    })
}

/// Subtracts field by field, and borrows a month's days from the earlier date's month.
fn age(call: &Call<'_>) -> Result<ArrayRef> {
    let zone = call.zone_of(0)?;
    call.map(|(a, b): (i64, i64)| {
        let [(late, late_time), (early, early_time)] = [a.max(b), a.min(b)].map(|at| {
            let (day, time) = calendar::split(zone.to_local(at));
            (Civil::from_days(day), time)
        });
        let (borrowed, micros) = calendar::split(late_time - early_time);
        let months = (late.year - early.year) * 12 + late.month - early.month;
        let mut span = Interval { months, days: late.day - early.day + borrowed, micros };
        while span.days < 0 {
            span.days += calendar::days_in_month(early.year, early.month);
            span.months -= 1;
        }
        Ok(if a < b { span.negated() } else { span })
    })
}

fn bin((stride, at, origin): (Interval, i64, i64)) -> Result<i64> {
    if stride.months != 0 {
        return Err(SqlError::unsupported("binning timestamps into intervals that have months or years"));
    }
    let Ok(stride @ 1..) = i64::try_from(stride.length()) else {
        return Err(SqlError::new(state::DATETIME_FIELD_OVERFLOW, "stride must be greater than zero"));
    };
    calendar::check_timestamp(at.checked_sub(origin).and_then(|since| at.checked_sub(since.rem_euclid(stride))))
}

fn justify_hours(span: Interval) -> Interval {
    let total = i128::from(span.days) * i128::from(DAY) + i128::from(span.micros);
    Interval { days: (total / i128::from(DAY)) as i64, micros: (total % i128::from(DAY)) as i64, ..span }
}

fn justify_days(span: Interval) -> Interval {
    let days = span.months * 30 + span.days;
    Interval { months: days / 30, days: days % 30, ..span }
}

fn justify(span: Interval) -> Interval {
    justify_days(justify_hours(Interval { months: 0, days: span.months * 30 + span.days, ..span }))
}

fn micros(seconds: f64) -> Option<i64> {
    let whole = (seconds.trunc() as i64).checked_mul(SECOND).filter(|_| seconds.is_finite())?;
    whole.checked_add((seconds.fract() * 1e6).round_ties_even() as i64)
}

fn make_date((year, month, day): (i32, i32, i32)) -> Result<i64> {
    let date = Civil { year: i64::from(year) + i64::from(year < 0), month: month.into(), day: day.into() };
    date.checked_days().filter(|_| year != 0).ok_or_else(|| {
        let message = format!("date field value out of range: {year}-{month:02}-{day:02}");
        SqlError::new(state::DATETIME_FIELD_OVERFLOW, message)
    })
}

fn make_time((hour, minute, second): (i32, i32, f64)) -> Result<i64> {
    let valid = (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
    let time =
        micros(second).filter(|_| valid).map(|micros| i64::from(hour) * HOUR + i64::from(minute) * MINUTE + micros);
    time.filter(|time| *time <= DAY).ok_or_else(|| {
        let message = format!("time field value out of range: {hour}:{minute:02}:{second:02}");
        SqlError::new(state::DATETIME_FIELD_OVERFLOW, message)
    })
}

fn make_timestamp((year, month, day, hour, minute, second): (i32, i32, i32, i32, i32, f64)) -> Result<i64> {
    calendar::join(make_date((year, month, day))?, make_time((hour, minute, second))?)
}

fn make_interval(fields: (i32, i32, i32, i32, i32, i32, f64)) -> Result<Interval> {
    let [years, months, weeks, days, hours, minutes] =
        [fields.0, fields.1, fields.2, fields.3, fields.4, fields.5].map(i64::from);
    let seconds = micros(fields.6).ok_or_else(|| calendar::out_of_range("interval"))?;
    let micros = (hours * HOUR + minutes * MINUTE).saturating_add(seconds);
    Ok(Interval { months: years * 12 + months, days: weeks * 7 + days, micros })
}

/// Rounds a time or a timestamp to some decimal places of a second.
fn round_time((at, places): (i64, i32)) -> Result<i64> {
    let unit = 10i64.pow(6 - places.clamp(0, 6).unsigned_abs());
    Ok(at.saturating_add(unit / 2).div_euclid(unit) * unit)
}

fn series(call: &Call<'_>) -> Result<ArrayRef> {
    let zone = call.zone_of(0)?;
    call.map(|(mut at, end, step): (i64, i64, Interval)| {
        if step.length() == 0 {
            return Err(zero_step());
        }
        let mut values = Vec::new();
        while if step.length() > 0 { at <= end } else { at >= end } {
            values.push(at);
            check_elements(values.len())?;
            at = shift(at, step, &zone)?;
        }
        Ok(values)
    })
}
