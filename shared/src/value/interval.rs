//! SQL's intervals, and their text in PostgreSQL's style.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Decimal;
use crate::time::micros::{self, DAY, HOUR, MINUTE, SECOND};

const DAYS_A_MONTH: i128 = 30;

/// Months and days are kept apart from the rest, because their lengths vary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

impl Interval {
    /// The microseconds by which intervals are compared: a month counts as 30 days, and a day as 24 hours.
    pub fn length(self) -> i128 {
        (i128::from(self.months) * DAYS_A_MONTH + i128::from(self.days)) * i128::from(DAY) + i128::from(self.micros)
    }

    /// Reads `1 year 2 mons -3 days 04:05:06.7`, `90 min ago`, or ISO 8601's `P1Y2M3DT4H5M6.7S`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let mut total = Total::default();
        if let Some(iso) = text.strip_prefix('p') {
            let (date, time) = iso.split_once('t').unwrap_or((iso, ""));
            total.add_terms(date, "month")?;
            total.add_terms(time, "minute")?;
            return total.finish(1);
        }
        let text = text.trim_start_matches('@');
        let (text, sign) = text.strip_suffix("ago").map_or((text, 1), |rest| (rest, -1));
        total.add_terms(text, "minute")?;
        total.finish(sign)
    }
}

#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
    has_terms: bool,
}

impl Total {
    /// Adds amounts with their units. `unit_m` is what a bare `m` stands for.
    fn add_terms(&mut self, text: &str, unit_m: &str) -> Option<()> {
        let mut rest = text.trim_start();
        while !rest.is_empty() {
            let (amount, after) = split_while(rest, |c| c.is_ascii_digit() || "+-.:".contains(c));
            let (unit, after) = split_while(after.trim_start(), |c| c.is_ascii_alphabetic());
            match unit {
                "" if amount.contains(':') => self.add_clock(amount)?,
                "m" => self.add(amount, unit_m)?,
                _ => self.add(amount, unit)?,
            }
            self.has_terms = true;
            rest = after.trim_start_matches([' ', ',']);
        }
        Some(())
    }

    fn add_clock(&mut self, clock: &str) -> Option<()> {
        let (sign, parts) = clock.strip_prefix('-').map_or(("", clock), |rest| ("-", rest));
        let mut parts = parts.splitn(3, ':').zip(["hour", "minute", "second"]);
        parts.try_for_each(|(amount, unit)| self.add(&format!("{sign}{amount}"), unit))
    }

    /// The fraction of a month becomes days, and that of a day becomes time. That of a year is rounded to months.
    fn add(&mut self, amount: &str, unit: &str) -> Option<()> {
        const SCALE: u8 = 12;
        const ONE: i128 = 10_i128.pow(SCALE as u32);
        let amount = Decimal::parse_rounded(amount, SCALE).filter(|amount| amount.fits(SCALE + 19))?.units;
        let rounded = |amount: i128| Some(Decimal::new(amount, SCALE).rescale(0)?.units);
        let (months, days, micros) = match unit {
            "y" | "yr" | "yrs" | "year" | "years" => (rounded(amount * 12)? * ONE, 0, 0),
            "mon" | "mons" | "month" | "months" => (amount, 0, 0),
            "w" | "week" | "weeks" => (0, amount * 7, 0),
            "d" | "day" | "days" => (0, amount, 0),
            "h" | "hr" | "hrs" | "hour" | "hours" => (0, 0, amount.checked_mul(HOUR.into())?),
            "min" | "mins" | "minute" | "minutes" => (0, 0, amount.checked_mul(MINUTE.into())?),
            "" | "s" | "sec" | "secs" | "second" | "seconds" => (0, 0, amount * i128::from(SECOND)),
            "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => (0, 0, amount * 1000),
            "us" | "usec" | "usecs" | "microsecond" | "microseconds" => (0, 0, amount),
            _ => return None,
        };
        let days = days + months % ONE * DAYS_A_MONTH;
        self.months += months / ONE;
        self.days += days / ONE;
        self.micros += rounded(micros + days % ONE * i128::from(DAY))?;
        Some(())
    }

    fn finish(self, sign: i128) -> Option<Interval> {
        self.has_terms.then_some(Interval {
            months: (self.months * sign).try_into().ok()?,
            days: (self.days * sign).try_into().ok()?,
            micros: (self.micros * sign).try_into().ok()?,
        })
    }
}

fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()))
}

impl fmt::Display for Interval {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A positive part is marked as such when it follows a negative one.
        let (mut space, mut plus) = ("", "");
        let parts = [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")];
        for (count, unit) in parts.into_iter().filter(|(count, _)| *count != 0) {
            let (sign, plural) = (if count > 0 { plus } else { "" }, if count == 1 { "" } else { "s" });
            write!(out, "{space}{sign}{count} {unit}{plural}")?;
            (space, plus) = (" ", if count < 0 { "+" } else { "" });
        }
        if self.micros != 0 || space.is_empty() {
            let sign = if self.micros < 0 { "-" } else { plus };
            write!(out, "{space}{sign}{}", micros::format_clock(self.micros.unsigned_abs()))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_read_and_print_as_in_postgresql() {
        let cases = [
            ("0", "00:00:00"),
            ("1 year 14 mons 1 day 25:00:00.25", "2 years 2 mons 1 day 25:00:00.25"),
            ("-1 days +02:03:00", "-1 days +02:03:00"),
            ("1.5 months", "1 mon 15 days"),
            ("1.5 days ago", "-1 days -12:00:00"),
            ("2h30m", "02:30:00"),
            ("P1Y2M3DT4H5M6.7S", "1 year 2 mons 3 days 04:05:06.7"),
        ];
        for (text, printed) in cases {
            assert_eq!(Interval::parse(text).unwrap().to_string(), printed);
            assert_eq!(Interval::parse(printed), Interval::parse(text));
        }
        for bad in ["", "P", "day", "1 fortnight", "3000000000 days", "1 day!"] {
            assert_eq!(Interval::parse(bad), None, "{bad}");
        }
    }
}
