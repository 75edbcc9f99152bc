//! The calendar.

use std::ops::RangeInclusive;

use jiff::tz::{Offset, TimeZone};
use volans_columns::gcd;
use volans_shared::calendar::{Span, instant, rules_of, start_of, wall_clock};
use volans_shared::plan::function::{Time, TimeUnit};
use volans_shared::time::{self, DAY, Date, HOUR, MINUTE, SECOND};
use volans_shared::{Result, Value};

use super::Callable;

pub(super) fn prepare(function: &Time) -> Result<Callable> {
    Ok(match function.clone() {
        Time::Truncate(unit, zone) => {
            let zone = rules_of(&zone)?;
            of_timestamp(move |millis| Value::Timestamp(start_of(wall_clock(millis, &zone), unit)))
        }
        Time::Part(unit) => of_timestamp(move |millis| Value::Int(part(millis, unit))),
        Time::Seconds => of_timestamp(|millis| match millis % SECOND {
            0 => Value::Int(millis / SECOND),
            _ => Value::Float(millis as f64 / SECOND as f64),
        }),
        Time::Parse => Box::new(|operands| match operands {
            [Value::Text(text)] => time::parse_instant(text).map_or(Value::Null, Value::Timestamp),
            [Value::Timestamp(millis)] => Value::Timestamp(*millis),
            _ => Value::Null,
        }),
    })
}

/// A length of time such that, within `span`, the function is constant from each multiple of it to the next.
pub(crate) fn grain(function: &Time, span: &RangeInclusive<i64>) -> u64 {
    match function {
        Time::Part(unit) => length(*unit) as u64,
        Time::Truncate(unit, zone) => rules_of(zone).map_or(1, |zone| zone_grain(&zone, span, length(*unit) as u64)),
        Time::Seconds | Time::Parse => 1,
    }
}

fn zone_grain(zone: &TimeZone, span: &RangeInclusive<i64>, mut grain: u64) -> u64 {
    let millis_of = |offset: Offset| u64::from(offset.seconds().unsigned_abs()) * SECOND as u64;
    let start = instant(*span.start());
    grain = gcd(grain, millis_of(zone.to_offset(start)));
    for change in zone.following(start).take_while(|change| change.timestamp().as_millisecond() <= *span.end()) {
        grain = gcd(gcd(grain, millis_of(change.offset())), change.timestamp().as_millisecond().unsigned_abs());
    }
    grain
}

fn of_timestamp(function: impl Fn(i64) -> Value + Send + Sync + 'static) -> Callable {
    Box::new(move |operands| match operands {
        [Value::Timestamp(millis)] => function(*millis),
        _ => Value::Null,
    })
}

/// The length of the unit, or of a day for the longer ones, which are made of whole days.
fn length(unit: TimeUnit) -> i64 {
    Span::of(unit.min(TimeUnit::Day)).millis
}

/// 0 for Monday. 1970 began on a Thursday.
fn weekday(millis: i64) -> i64 {
    (millis.div_euclid(DAY) + 3).rem_euclid(7)
}

fn part(millis: i64, unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => millis.rem_euclid(MINUTE) / SECOND,
        TimeUnit::Minute => millis.rem_euclid(HOUR) / MINUTE,
        TimeUnit::Hour => millis.rem_euclid(DAY) / HOUR,
        TimeUnit::Day => Date::of(millis).day,
        TimeUnit::Week => weekday(millis) + 1,
        TimeUnit::Month => Date::of(millis).month,
        TimeUnit::Quarter => (Date::of(millis).month + 2) / 3,
        TimeUnit::Year => Date::of(millis).year,
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::plan::function::Zone;

    use super::*;

    fn truncated(text: &str, unit: TimeUnit, zone: Zone) -> String {
        prepare(&Time::Truncate(unit, zone)).unwrap()(&[Value::Timestamp(time::parse(text).unwrap())]).to_string()
    }

    #[test]
    fn truncation_follows_the_calendar_and_the_zone() {
        assert_eq!(truncated("2021-01-02 09:00", TimeUnit::Week, Zone::UTC), "2020-12-28 00:00:00");
        assert_eq!(truncated("1969-09-30 23:59", TimeUnit::Quarter, Zone::UTC), "1969-07-01 00:00:00");
        assert_eq!(truncated("2021-01-01 00:10", TimeUnit::Hour, Zone::Offset(19_800)), "2021-01-01 05:00:00");
        let berlin = || Zone::Named("Europe/Berlin".into());
        assert_eq!(truncated("2021-06-30 22:30", TimeUnit::Month, berlin()), "2021-07-01 00:00:00");
        assert_eq!(truncated("2021-01-31 22:30", TimeUnit::Month, berlin()), "2021-01-01 00:00:00");
    }
}
