//! `to_char`, `to_date` and `to_timestamp` with PostgreSQL's templates for dates and times.

use std::fmt::Write;

use datafusion::arrow::array::ArrayRef;

use super::call::{Call, Output, Value};
use super::overload::{Overload, define};
use crate::error::{Result, SqlError, state};
use crate::types::calendar::{self, Civil, HOUR, JULIAN_EPOCH, MINUTE, MONTHS, SECOND, WEEKDAYS};
use crate::types::interval::Interval;
use crate::types::{Zone, datetime};

/// The patterns of a template, each before any that it begins with.
const PATTERNS: &str = "A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 FX HH24 HH12 HH IDDD ID IW \
    IYYY IYY IY I J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM TZ US WW W Y,YYY YYYY YYY YY Y";

const ROMAN_MONTHS: [&str; 12] = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

pub(super) fn overloads() -> Vec<Overload> {
    vec![
        define("to_char(timestamptz, text) -> text", |c| {
            let zone = c.zone()?;
            by_template(c, |at: i64, template| format(&Fields::of_timestamp(at, Some(&zone)), template))
        }),
        define("to_char(timestamp, text) -> text", |c| {
            by_template(c, |at: i64, template| format(&Fields::of_timestamp(at, None), template))
        }),
        define("to_char(interval, text) -> text", |c| {
            by_template(c, |span: Interval, template| format(&Fields::of_interval(span), template))
        }),
        define("to_date(text, text) -> date", |c| {
            by_template(c, |text: &str, template| calendar::check_date(scan(text, template)?.days(text)?))
        }),
        define("to_timestamp(text, text) -> timestamptz", |c| {
            let zone = c.zone()?;
            by_template(c, |text: &str, template| {
                let scanned = scan(text, template)?;
                let local = calendar::join(scanned.days(text)?, scanned.time(text)?)?;
                Ok(scanned.east.map_or_else(|| zone.to_instant(local), |east| local - east * SECOND))
            })
        }),
    ]
}

enum Piece<'a> {
    Text(char),
    Pattern {
        name: &'static str,
        /// The pattern as it was written, whose case a name takes.
        written: &'a str,
        /// `FM`: no padding.
        compact: bool,
        /// `TH` or `th`.
        ordinal: Option<&'a str>,
    },
}

fn by_template<'c, T: Value<'c>, O: Output>(
    call: &'c Call<'_>,
    kernel: impl Fn(T, &[Piece<'_>]) -> Result<O>,
) -> Result<ArrayRef> {
    let mut last = ("", Vec::new());
    call.map(|(value, template): (T, &'c str)| {
        if last.0 != template {
            last = (template, pieces(template));
        }
        kernel(value, &last.1)
    })
}

/// Takes `prefix` off the start of `text`, whatever its case, and gives it as it was written.
pub(super) fn take_prefix<'a>(text: &mut &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len()).filter(|(head, _)| head.eq_ignore_ascii_case(prefix))?;
    *text = rest;
    Some(head)
}

/// Takes the text that a template has next: one character, or all that stands in double quotes.
pub(super) fn take_literal(template: &mut &str) -> String {
    let mut chars = template.chars();
    let mut text = String::new();
    match chars.next() {
        Some('"') => {
            while let Some(c) = chars.next().filter(|c| *c != '"') {
                text.extend(if c == '\\' { chars.next() } else { Some(c) });
            }
        }
        Some('\\') if chars.as_str().starts_with('"') => text.extend(chars.next()),
        other => text.extend(other),
    }
    *template = chars.as_str();
    text
}

fn pieces(mut template: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    while !template.is_empty() {
        let compact = take_prefix(&mut template, "FM").is_some() | take_prefix(&mut template, "TM").is_some();
        // Only the names of days and months may mix their cases.
        let allowed = |name: &str| {
            let written = template.get(..name.len()).unwrap_or_default();
            written == name || written == name.to_ascii_lowercase() || ["Day", "Dy", "Month", "Mon"].contains(&written)
        };
        let name = PATTERNS.split(' ').find(|name| allowed(name) && take_prefix(&mut { template }, name).is_some());
        match name.and_then(|name| Some((name, take_prefix(&mut template, name)?))) {
            Some((name, written)) => {
                pieces.push(Piece::Pattern { name, written, compact, ordinal: take_prefix(&mut template, "TH") });
            }
            None => pieces.extend(take_literal(&mut template).chars().map(Piece::Text)),
        }
    }
    pieces
}

/// What a template can ask of a timestamp or an interval.
struct Fields {
    date: Civil,
    /// The days since 1970, which an interval lacks.
    days: Option<i64>,
    time: i64,
    east: i32,
    zone: String,
}

impl Fields {
    fn of_timestamp(at: i64, zone: Option<&Zone>) -> Self {
        let (days, time) = calendar::split(zone.map_or(at, |zone| zone.to_local(at)));
        let (east, zone) = zone.map(|zone| (zone.offset(at), zone.abbreviation(at))).unwrap_or_default();
        Self { date: Civil::from_days(days), days: Some(days), time, east, zone }
    }

    fn of_interval(span: Interval) -> Self {
        let date = Civil { year: span.months / 12, month: span.months % 12, day: span.days };
        Self { date, days: None, time: span.micros, east: 0, zone: String::new() }
    }

    fn days(&self) -> Result<i64> {
        let message = "invalid format specification for an interval value";
        self.days.ok_or_else(|| SqlError::new(state::INVALID_DATETIME_FORMAT, message))
    }

    /// A pattern's number and its width, or `None` if it is a name.
    fn number(&self, pattern: &str) -> Result<Option<(i64, usize)>> {
        let Self { date, time, .. } = *self;
        let year = if self.days.is_some() { date.year_of_era() } else { date.year };
        let last_digits = |value: i64| {
            (if pattern.len() < 4 { value % 10i64.pow(pattern.len() as u32) } else { value }, pattern.len())
        };
        Ok(Some(match pattern {
            "HH" | "HH12" => (Some(time / HOUR % 12).filter(|hour| *hour != 0).unwrap_or(12), 2),
            "HH24" => (time / HOUR, 2),
            "MI" => (time / MINUTE % 60, 2),
            "SS" => (time / SECOND % 60, 2),
            "MS" => (time % SECOND / 1000, 3),
            "US" => (time % SECOND, 6),
            "FF1" | "FF2" | "FF3" | "FF4" | "FF5" | "FF6" => {
                let places = pattern.as_bytes()[2] - b'0';
                (time % SECOND / 10i64.pow((6 - places).into()), places.into())
            }
            "SSSS" | "SSSSS" => (time / SECOND, 1),
            "YYYY" | "YYY" | "YY" | "Y" => last_digits(year),
            "IYYY" | "IYY" | "IY" | "I" => last_digits(calendar::iso_week(self.days()?).0),
            "CC" => ((date.year - 1).div_euclid(100) + i64::from(date.year > 0), 2),
            "MM" => (date.month, 2),
            "Q" => ((date.month + 2) / 3, 1),
            "DD" => (date.day, 2),
            "DDD" => (self.days.map_or((date.year * 12 + date.month) * 30 + date.day, calendar::day_of_year), 3),
            "IDDD" => {
                ((calendar::iso_week(self.days()?).1 - 1) * 7 + self.days()? - calendar::monday(self.days()?) + 1, 3)
            }
            "D" => (calendar::weekday(self.days()?) + 1, 1),
            "ID" => (self.days()? - calendar::monday(self.days()?) + 1, 1),
            "W" => ((date.day + 6) / 7, 1),
            "WW" => ((calendar::day_of_year(self.days()?) + 6) / 7, 2),
            "IW" => (calendar::iso_week(self.days()?).1, 2),
            "J" => (self.days()? + JULIAN_EPOCH, 1),
            "TZM" => (i64::from(self.east.abs() / 60 % 60), 2),
            _ => return Ok(None),
        }))
    }

    /// A pattern's name and the width that it is padded to.
    fn name(&self, pattern: &str) -> Result<(String, usize)> {
        let month = || self.days().map(|_| self.date.month as usize - 1);
        let weekday = || self.days().map(|days| WEEKDAYS[calendar::weekday(days) as usize]);
        let afternoon = self.time / HOUR % 24 >= 12;
        let (name, width) = match pattern {
            "MONTH" => (MONTHS[month()?], 9),
            "MON" => (&MONTHS[month()?][..3], 0),
            "RM" => (ROMAN_MONTHS[month()?], 4),
            "DAY" => (weekday()?, 9),
            "DY" => (&weekday()?[..3], 0),
            "AM" | "PM" => (if afternoon { "PM" } else { "AM" }, 0),
            "A.M." | "P.M." => (if afternoon { "P.M." } else { "A.M." }, 0),
            "AD" | "BC" => (if self.date.year > 0 { "AD" } else { "BC" }, 0),
            "A.D." | "B.C." => (if self.date.year > 0 { "A.D." } else { "B.C." }, 0),
            "TZ" => (self.zone.as_str(), 0),
            "Y,YYY" => {
                return Ok((format!("{},{:03}", self.date.year_of_era() / 1000, self.date.year_of_era() % 1000), 0));
            }
            "TZH" | "OF" => {
                let mut offset = String::new();
                datetime::write_offset(self.east, &mut offset);
                offset.truncate(if pattern == "OF" { 6 } else { 3 });
                return Ok((offset, 0));
            }
            _ => ("", 0),
        };
        Ok((name.to_owned(), width))
    }
}

/// The ending of an ordinal number, in the case of the `TH` that asked for it.
pub(super) fn ordinal_suffix(number: u64, written: &str) -> String {
    let suffix = match (number % 10, number % 100) {
        (_, 11..=13) => "th",
        (1, _) => "st",
        (2, _) => "nd",
        (3, _) => "rd",
        _ => "th",
    };
    if written.starts_with('T') { suffix.to_ascii_uppercase() } else { suffix.to_owned() }
}

fn format(fields: &Fields, template: &[Piece<'_>]) -> Result<Option<String>> {
    let mut out = String::new();
    for piece in template {
        match *piece {
            Piece::Text(c) => out.push(c),
            Piece::Pattern { name, written, compact, ordinal } => {
                if let Some((number, width)) = fields.number(name)? {
                    let fraction = matches!(name, "MS" | "US") || name.starts_with("FF");
                    let width = if compact && !fraction { 0 } else { width + usize::from(number < 0) };
                    let _ = write!(out, "{number:0width$}");
                    out.extend(ordinal.map(|written| ordinal_suffix(number.unsigned_abs(), written)));
                    continue;
                }
                let (mut text, width) = fields.name(name)?;
                if written == name {
                    text.make_ascii_uppercase();
                } else if written.starts_with(char::is_lowercase) {
                    text.make_ascii_lowercase();
                }
                let _ = write!(out, "{text:0$}", if compact { 0 } else { width });
            }
        }
    }
    Ok((!template.is_empty()).then_some(out))
}

/// The fields that a text gave.
#[derive(Default)]
struct Scanned {
    year: Option<i64>,
    before_christ: bool,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    week: Option<i64>,
    iso_week: Option<i64>,
    iso_day: Option<i64>,
    julian: Option<i64>,
    hour: i64,
    afternoon: Option<bool>,
    minute: i64,
    second: i64,
    micros: i64,
    east: Option<i64>,
}

fn scan(mut text: &str, template: &[Piece<'_>]) -> Result<Scanned> {
    let mut scanned = Scanned::default();
    for (n, piece) in template.iter().enumerate() {
        match *piece {
            _ if text.is_empty() => break,
            Piece::Text(wanted) => {
                let before_zone = matches!(template.get(n + 1), Some(Piece::Pattern { name: "TZH", .. }));
                let skips =
                    |c: char| (wanted.is_alphanumeric() || !c.is_alphanumeric()) && !(before_zone && "+-".contains(c));
                text = text.strip_prefix(skips).unwrap_or(text);
            }
            Piece::Pattern { name, written, compact, ordinal } => {
                // A number that another follows at once must be of its pattern's width.
                let fixed = !compact && matches!(template.get(n + 1), Some(Piece::Pattern { .. }));
                text = text.trim_ascii_start();
                let rest = text;
                scanned.read(name, &mut text, fixed)?.ok_or_else(|| {
                    let value: String = rest.chars().take(written.len().max(2)).collect();
                    SqlError::new(
                        state::INVALID_DATETIME_FORMAT,
                        format!("invalid value \"{value}\" for \"{written}\""),
                    )
                })?;
                if ordinal.is_some() {
                    text = text.get(2..).unwrap_or_default();
                }
            }
        }
    }
    Ok(scanned)
}

fn take_digits<'a>(text: &mut &'a str, most: usize) -> &'a str {
    let (digits, rest) = text.split_at(text.bytes().take(most).take_while(u8::is_ascii_digit).count());
    *text = rest;
    digits
}

fn take_name(text: &mut &str, names: &[&str], short: bool) -> Option<i64> {
    let position = names.iter().position(|name| take_prefix(text, if short { &name[..3] } else { name }).is_some());
    position.map(|position| position as i64)
}

impl Scanned {
    /// Reads one pattern's value off the text, or gives `None` if it is not there.
    fn read(&mut self, pattern: &str, text: &mut &str, fixed: bool) -> Result<Option<()>> {
        Ok(match pattern {
            "MONTH" | "MON" => take_name(text, &MONTHS, pattern == "MON").map(|n| self.month = Some(n + 1)),
            "DAY" | "DY" => take_name(text, &WEEKDAYS, pattern == "DY").map(drop),
            "AM" | "PM" => take_name(text, &["AM", "PM"], false).map(|n| self.afternoon = Some(n == 1)),
            "A.M." | "P.M." => take_name(text, &["A.M.", "P.M."], false).map(|n| self.afternoon = Some(n == 1)),
            "AD" | "BC" | "A.D." | "B.C." => {
                take_name(text, &["AD", "BC", "A.D.", "B.C."], false).map(|n| self.before_christ = n % 2 == 1)
            }
            "FX" => Some(()),
            "TZ" | "OF" | "RM" | "CC" | "Y,YYY" | "W" | "IDDD" => {
                return Err(SqlError::unsupported(format!("reading the field \"{pattern}\"")));
            }
            _ => self.read_number(pattern, text, fixed),
        })
    }

    fn read_number(&mut self, pattern: &str, text: &mut &str, fixed: bool) -> Option<()> {
        let width = match pattern {
            _ if !fixed => 9,
            "HH12" | "HH24" | "TZH" | "TZM" => 2,
            "MS" => 3,
            "US" | "FF1" | "FF2" | "FF3" | "FF4" | "FF5" | "FF6" => 6,
            _ => pattern.len(),
        };
        let west = pattern == "TZH" && take_name(text, &["+", "-"], false) == Some(1);
        let digits = take_digits(text, width);
        let value: i64 = digits.parse().ok()?;
        match pattern {
            "YYYY" | "IYYY" => self.year = Some(value),
            // A short year is the one nearest to 2020.
            "YYY" | "YY" | "Y" | "IYY" | "IY" | "I" => {
                let base = [(70, 2000), (100, 1900), (520, 2000), (1000, 1000)].iter().find(|(end, _)| value < *end);
                self.year = Some(value + base.map_or(0, |(_, base)| *base));
            }
            "MM" => self.month = Some(value),
            "DD" => self.day = Some(value),
            "DDD" => self.day_of_year = Some(value),
            "WW" => self.week = Some(value),
            "IW" => self.iso_week = Some(value),
            "ID" => self.iso_day = Some(value),
            "J" => self.julian = Some(value),
            "HH" | "HH12" => (self.hour, self.afternoon) = (value, self.afternoon.or(Some(false))),
            "HH24" => self.hour = value,
            "MI" => self.minute = value,
            "SS" => self.second = value,
            "SSSS" | "SSSSS" => (self.hour, self.minute, self.second) = (value / 3600, value / 60 % 60, value % 60),
            "TZH" => self.east = Some(if west { -value } else { value } * 3600),
            "TZM" => self.east = self.east.map(|east| east + if east < 0 { -value } else { value } * 60),
            "Q" | "D" => {}
            _ => self.micros = datetime::fraction(digits)?,
        }
        Some(())
    }

    fn days(&self, text: &str) -> Result<i64> {
        let year = self.year.map_or(0, |year| if self.before_christ { 1 - year } else { year });
        let new_year = Civil::first_of(year, 1).checked_days();
        let days = match (self.julian, self.iso_week, self.day_of_year.or(self.week.map(|week| week * 7 - 6))) {
            (Some(julian), ..) => Some(julian - JULIAN_EPOCH),
            (_, Some(week), _) => {
                new_year.map(|day| calendar::monday(day + 3) + week * 7 + self.iso_day.unwrap_or(1) - 8)
            }
            (_, _, Some(n)) => new_year.map(|day| day + n - 1).filter(|day| Civil::from_days(*day).year == year),
            _ => Civil { year, month: self.month.unwrap_or(1), day: self.day.unwrap_or(1) }.checked_days(),
        };
        days.ok_or_else(|| field_out_of_range(text))
    }

    fn time(&self, text: &str) -> Result<i64> {
        let hour = match self.afternoon {
            Some(afternoon) if (1..=12).contains(&self.hour) => self.hour % 12 + 12 * i64::from(afternoon),
            Some(_) => {
                let message = format!("hour \"{}\" is invalid for the 12-hour clock", self.hour);
                return Err(SqlError::new(state::INVALID_DATETIME_FORMAT, message));
            }
            None => self.hour,
        };
        if hour > 23 || self.minute > 59 || self.second > 59 || self.east.is_some_and(|east| east.abs() >= 16 * 3600) {
            return Err(field_out_of_range(text));
        }
        Ok(hour * HOUR + self.minute * MINUTE + self.second * SECOND + self.micros)
    }
}

fn field_out_of_range(text: &str) -> SqlError {
    SqlError::new(state::DATETIME_FIELD_OVERFLOW, format!("date/time field value out of range: \"{text}\""))
}
