//! Dates, times and timestamps as text. Output is ISO 8601, and input is PostgreSQL's with `DateStyle = 'ISO, MDY'`.

use std::fmt::Write;

use super::calendar::{self, Civil, DAY, HOUR, MINUTE, MONTHS, SECOND, WEEKDAYS};
use super::zone::parse_offset;
use super::{SqlType, Zone};
use crate::error::{Result, SqlError, state};

/// Why a text is not a date or a time.
enum Fault {
    Syntax,
    Range,
    Other(SqlError),
}

/// The parts that a text gave.
#[derive(Default)]
struct Parts {
    days: Option<i64>,
    time: Option<i64>,
    zone: Option<Zone>,
}

pub(crate) fn parse_date(text: &str) -> Result<i32> {
    let days = read(text).and_then(|parts| parts.days.ok_or(Fault::Syntax));
    calendar::check_date(days.map_err(|fault| fault.describe(text, &SqlType::Date))?)
}

pub(crate) fn parse_time(text: &str) -> Result<i64> {
    read(text).and_then(|parts| parts.time.ok_or(Fault::Syntax)).map_err(|fault| fault.describe(text, &SqlType::Time))
}

/// Reads a TIMESTAMPTZ if the session's `zone` is given, and else a TIMESTAMP, which ignores a zone in the text.
pub(crate) fn parse_timestamp(text: &str, zone: Option<&Zone>) -> Result<i64> {
    let ty = if zone.is_some() { SqlType::TimestampTz } else { SqlType::Timestamp };
    let parts = read(text).map_err(|fault| fault.describe(text, &ty))?;
    let days = parts.days.ok_or_else(|| Fault::Syntax.describe(text, &ty))?;
    let local = calendar::join(days, parts.time.unwrap_or(0))?;
    Ok(zone.map_or(local, |zone| parts.zone.as_ref().unwrap_or(zone).to_instant(local)))
}

impl Fault {
    fn describe(self, text: &str, ty: &SqlType) -> SqlError {
        match self {
            Self::Syntax => {
                SqlError::new(state::INVALID_DATETIME_FORMAT, format!("invalid input syntax for type {ty}: \"{text}\""))
            }
            Self::Range => {
                SqlError::new(state::DATETIME_FIELD_OVERFLOW, format!("date/time field value out of range: \"{text}\""))
            }
            Self::Other(error) => error,
        }
    }
}

/// Gathers the words of a date and time, which come in almost any order.
#[derive(Default)]
struct Reader<'a> {
    parts: Parts,
    numbers: Vec<&'a str>,
    month: Option<i64>,
    afternoon: Option<bool>,
    before_christ: bool,
}

fn read(text: &str) -> Result<Parts, Fault> {
    let mut reader = Reader::default();
    for word in text.split(|c: char| c.is_ascii_whitespace() || c == ',').filter(|word| !word.is_empty()) {
        match word.split_once(['T', 't']) {
            Some((date, time)) if date.ends_with(is_digit) && time.starts_with(is_digit) => {
                reader.word(date)?;
                reader.time(time)?;
            }
            _ => reader.word(word)?,
        }
    }
    reader.finish()
}

fn is_digit(c: char) -> bool {
    c.is_ascii_digit()
}

fn number(text: &str) -> Result<i64, Fault> {
    if text.is_empty() || !text.chars().all(is_digit) {
        return Err(Fault::Syntax);
    }
    text.parse::<i32>().map(i64::from).map_err(|_| Fault::Range)
}

/// The position of the name that `word` is, whole or by its first three letters.
pub(crate) fn find_name(names: &[&str], word: &str) -> Option<usize> {
    names.iter().position(|name| name.eq_ignore_ascii_case(word) || name[..3].eq_ignore_ascii_case(word))
}

/// The microseconds that the digits after a decimal point stand for.
pub(crate) fn fraction(digits: &str) -> Option<i64> {
    let value: f64 = format!("0.{digits}").parse().ok().filter(|_| digits.chars().all(is_digit))?;
    Some((value * 1e6).round_ties_even() as i64)
}

impl<'a> Reader<'a> {
    fn word(&mut self, word: &'a str) -> Result<(), Fault> {
        if word.starts_with(is_digit) {
            let is_time = word.trim_start_matches(is_digit).starts_with(':') || self.numbers.len() == 3;
            return if is_time { self.time(word) } else { self.date(word) };
        }
        match word.to_ascii_lowercase().as_str() {
            "am" => self.afternoon = Some(false),
            "pm" => self.afternoon = Some(true),
            "bc" => self.before_christ = true,
            "ad" | "at" | "on" => {}
            "epoch" => self.parts = Parts { days: Some(0), time: Some(0), zone: Some(Zone::UTC) },
            "allballs" => self.parts.time = Some(0),
            "sept" => self.month = Some(9),
            "infinity" | "-infinity" | "+infinity" => {
                return Err(Fault::Other(SqlError::unsupported("an infinite date or timestamp")));
            }
            _ if find_name(&WEEKDAYS, word).is_some() => {}
            _ if find_name(&MONTHS, word.split('-').next().unwrap_or(word)).is_some() => return self.date(word),
            _ => return self.zone(word),
        }
        Ok(())
    }

    fn date(&mut self, word: &'a str) -> Result<(), Fault> {
        if self.numbers.is_empty() && self.month.is_none() && matches!(word.len(), 6 | 8) && word.chars().all(is_digit)
        {
            let year = word.len() - 4;
            if year == 2 {
                self.numbers.extend([&word[2..4], &word[4..], &word[..2]]);
            } else {
                self.numbers.extend([&word[..4], &word[4..6], &word[6..]]);
            }
            return Ok(());
        }
        let mut rest = word;
        while !rest.is_empty() {
            let (part, after) = rest.split_at(rest.find(['-', '/', '.', '+']).unwrap_or(rest.len()));
            match if part.starts_with(is_digit) { None } else { find_name(&MONTHS, part) } {
                Some(month) if self.month.is_none() => self.month = Some(month as i64 + 1),
                _ => self.numbers.push(part),
            }
            if self.numbers.len() + usize::from(self.month.is_some()) >= 3 && !after.is_empty() {
                return self.zone(after);
            }
            rest = after.get(1..).unwrap_or_default();
        }
        Ok(())
    }

    fn time(&mut self, word: &'a str) -> Result<(), Fault> {
        let (clock, rest) = word.split_at(word.find(|c| !is_digit(c) && c != ':' && c != '.').unwrap_or(word.len()));
        let (clock, digits) = clock.split_once('.').unwrap_or((clock, ""));
        let mut fields = clock.split(':');
        let (hours, minutes, seconds) = match (fields.next(), fields.next(), fields.next(), fields.next()) {
            (Some(all), None, ..) if all.len() == 6 => (&all[..2], &all[2..4], &all[4..]),
            (Some(all), None, ..) if all.len() == 4 => (&all[..2], &all[2..], "0"),
            (Some(minutes), Some(seconds), None, _) if !digits.is_empty() => ("0", minutes, seconds),
            (Some(hours), Some(minutes), seconds, None) => (hours, minutes, seconds.unwrap_or("0")),
            _ => return Err(Fault::Syntax),
        };
        let (hours, minutes, seconds) = (number(hours)?, number(minutes)?, number(seconds)?);
        let micros = if digits.is_empty() { 0 } else { fraction(digits).ok_or(Fault::Syntax)? };
        let time = hours.min(25) * HOUR + minutes * MINUTE + seconds * SECOND + micros;
        if minutes > 59 || seconds > 60 || time > DAY {
            return Err(Fault::Range);
        }
        if self.parts.time.replace(time).is_some() {
            return Err(Fault::Syntax);
        }
        if rest.is_empty() { Ok(()) } else { self.word(rest) }
    }

    fn zone(&mut self, word: &str) -> Result<(), Fault> {
        let zone = if word.starts_with(['+', '-']) {
            Zone::Fixed(parse_offset(word).ok_or(Fault::Syntax)?)
        } else {
            Zone::parse(word).map_err(|error| if word.contains('/') { Fault::Other(error) } else { Fault::Syntax })?
        };
        if self.parts.zone.replace(zone).is_some() { Err(Fault::Syntax) } else { Ok(()) }
    }

    fn finish(mut self) -> Result<Parts, Fault> {
        if let (Some(afternoon), Some(time)) = (self.afternoon, &mut self.parts.time) {
            if *time >= 13 * HOUR {
                return Err(Fault::Range);
            }
            *time = *time % (12 * HOUR) + i64::from(afternoon) * 12 * HOUR;
        }
        let (year, month, day) = match (self.month, &self.numbers[..]) {
            (None, []) => return Ok(self.parts),
            (None, &[year, month, day]) if year.len() > 2 => (year, number(month)?, day),
            (None, &[month, day, year]) => (year, number(month)?, day),
            (Some(month), &[year, day]) if year.len() > 2 => (year, month, day),
            (Some(month), &[day, year]) => (year, month, day),
            _ => return Err(Fault::Syntax),
        };
        let year = match number(year)? {
            short if year.len() <= 2 && !self.before_christ => short + if short < 70 { 2000 } else { 1900 },
            0 => return Err(Fault::Range),
            year if self.before_christ => 1 - year,
            year => year,
        };
        self.parts.days = Some(Civil { year, month, day: number(day)? }.checked_days().ok_or(Fault::Range)?);
        Ok(self.parts)
    }
}

fn push_two_digits(value: i64, out: &mut String) {
    out.push(char::from(b'0' + (value / 10) as u8));
    out.push(char::from(b'0' + (value % 10) as u8));
}

fn write_civil(date: Civil, out: &mut String) {
    let year = date.year_of_era();
    if year < 10_000 {
        push_two_digits(year / 100, out);
        push_two_digits(year % 100, out);
    } else {
        let _ = write!(out, "{year}");
    }
    for part in [date.month, date.day] {
        out.push('-');
        push_two_digits(part, out);
    }
}

pub(crate) fn write_date(days: i32, out: &mut String) {
    let date = Civil::from_days(days.into());
    write_civil(date, out);
    if date.year <= 0 {
        out.push_str(" BC");
    }
}

/// Writes a time of day, or the hours of an interval, which may be many.
pub(crate) fn write_time(micros: u64, out: &mut String) {
    let (seconds, fraction) = ((micros / 1_000_000).cast_signed(), micros % 1_000_000);
    if seconds < 100 * 3600 {
        push_two_digits(seconds / 3600, out);
    } else {
        let _ = write!(out, "{}", seconds / 3600);
    }
    for part in [seconds / 60 % 60, seconds % 60] {
        out.push(':');
        push_two_digits(part, out);
    }
    if fraction > 0 {
        let _ = write!(out, ".{fraction:06}");
        out.truncate(out.trim_end_matches('0').len());
    }
}

pub(crate) fn write_offset(east: i32, out: &mut String) {
    out.push(if east < 0 { '-' } else { '+' });
    let seconds = i64::from(east.abs());
    push_two_digits(seconds / 3600, out);
    for (rest, part) in [(seconds % 3600, seconds / 60 % 60), (seconds % 60, seconds % 60)] {
        if rest != 0 {
            out.push(':');
            push_two_digits(part, out);
        }
    }
}

/// Writes a TIMESTAMPTZ if `zone` is given, and else a TIMESTAMP.
pub(crate) fn write_timestamp(micros: i64, zone: Option<&Zone>, out: &mut String) {
    let east = zone.map(|zone| zone.offset(micros));
    let (days, time) = calendar::split(micros.saturating_add(i64::from(east.unwrap_or(0)) * SECOND));
    let date = Civil::from_days(days);
    write_civil(date, out);
    out.push(' ');
    write_time(time.unsigned_abs(), out);
    if let Some(east) = east {
        write_offset(east, out);
    }
    if date.year <= 0 {
        out.push_str(" BC");
    }
}
