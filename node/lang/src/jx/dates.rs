//! The date language: fixed moments, and sums such as `today-3month` and `2day+3hour`. All of it is in UTC.

use volans_shared::calendar::{Span, start_of};
use volans_shared::plan::function::TimeUnit;
use volans_shared::time::{self, DAY};
use volans_shared::{Error, Result, suggest};

const UNITS: [(&str, TimeUnit); 8] = [
    ("second", TimeUnit::Second),
    ("minute", TimeUnit::Minute),
    ("hour", TimeUnit::Hour),
    ("day", TimeUnit::Day),
    ("week", TimeUnit::Week),
    ("month", TimeUnit::Month),
    ("quarter", TimeUnit::Quarter),
    ("year", TimeUnit::Year),
];
/// With these two bounds, a sum cannot overflow.
const LONGEST_TEXT: usize = 200;
const MOST_DIGITS: usize = 7;

/// Milliseconds: since 1970 for a moment, or the length of a duration.
pub(super) fn millis(text: &str, now: i64) -> Result<i64> {
    if let Some(moment) = fixed_moment(text.trim()) {
        return Ok(moment);
    }
    let sum = Sum::parse(text, now)?;
    if sum.moment.is_none() && sum.spans.iter().any(|span| span.months != 0) {
        return Err(bad(text, "months, quarters and years have no fixed length; add them to a moment such as today"));
    }
    Ok(sum.spans.iter().fold(sum.moment.unwrap_or(0), |moment, span| span.after(moment, 1)))
}

/// A sum without a moment.
pub(super) fn span(text: &str) -> Result<Span> {
    let sum = Sum::parse(text, 0)?;
    if sum.moment.is_some() {
        return Err(bad(text, "expected a duration, not a moment"));
    }
    let add = |sum: Span, span: &Span| Span { months: sum.months + span.months, millis: sum.millis + span.millis };
    Ok(sum.spans.iter().fold(Span::default(), add))
}

fn bad(text: &str, reason: &str) -> Error {
    Error::invalid(format!("bad date {text:?}: {reason}"))
}

/// `2031-04-09`, with an optional time and offset, or `April 9, 2031` with an optional time.
pub(super) fn fixed_moment(text: &str) -> Option<i64> {
    if let Some(micros) = time::micros::parse(text) {
        return Some(micros.div_euclid(1000));
    }
    if let Some((name, rest)) = text.split_once(' ')
        && let Some(month) = ["%B", "%b"].iter().find_map(|form| jiff::fmt::strtime::parse(form, name).ok()?.month())
    {
        let (day, rest) = rest.split_once(", ")?;
        let (year, clock) = rest.split_at_checked(4)?;
        return time::parse(&format!("{year}-{month}-{day}{clock}"));
    }
    let after_day = text.find([' ', 'T']).unwrap_or(text.len());
    let Some(sign) = text[after_day..].find(['+', '-']).map(|at| after_day + at) else {
        return time::parse(text).filter(|_| text.contains('-'));
    };
    let offset = &text[sign + 1..];
    let (hours, minutes) = offset.split_once(':').or_else(|| offset.split_at_checked(2))?;
    let offset = time::parse(&format!("1970-01-01 {hours}:{minutes:0>2}"))?;
    let moment = time::parse(text[..sign].trim_end())?;
    Some(if text[sign..].starts_with('+') { moment - offset } else { moment + offset })
}

#[derive(Default)]
struct Sum {
    moment: Option<i64>,
    spans: Vec<Span>,
}

impl Sum {
    fn parse(text: &str, now: i64) -> Result<Self> {
        if text.len() > LONGEST_TEXT {
            return Err(Error::limit(format!("a date may have at most {LONGEST_TEXT} bytes")));
        }
        let terms = text.split_whitespace().collect::<String>().to_ascii_lowercase().replace('-', "+-");
        let mut sum = Self::default();
        for term in terms.strip_prefix('+').unwrap_or(&terms).split('+') {
            sum.add(term, now).map_err(|reason| bad(text, &reason))?;
        }
        Ok(sum)
    }

    fn add(&mut self, term: &str, now: i64) -> Result<(), String> {
        let (sign, term) = term.strip_prefix('-').map_or((1, term), |term| (-1, term));
        let (word, rounding) = term.split_once('|').map_or((term, None), |(word, unit)| (word, Some(unit)));
        let midnight = start_of(now, TimeUnit::Day);
        let moment = match word {
            "now" => now,
            "today" => midnight,
            "tomorrow" | "eod" => midnight + DAY,
            _ => return self.add_span(sign, term),
        };
        if sign < 0 || self.moment.is_some() {
            return Err("only durations can be added to a moment or taken from it".into());
        }
        self.moment = Some(rounding.map(unit).transpose()?.map_or(moment, |unit| start_of(moment, unit)));
        Ok(())
    }

    fn add_span(&mut self, sign: i64, term: &str) -> Result<(), String> {
        let (digits, name) = term.split_at(term.bytes().take_while(u8::is_ascii_digit).count());
        if name.is_empty() {
            return Err("expected a day such as 2031-04-09, or a sum such as today-2week".into());
        }
        if digits.len() > MOST_DIGITS {
            return Err(format!("a count may have at most {MOST_DIGITS} digits"));
        }
        let (unit, count) = (Span::of(unit(name)?), sign * digits.parse().unwrap_or(1));
        self.spans.push(Span { months: unit.months * count, millis: unit.millis * count });
        Ok(())
    }
}

fn unit(name: &str) -> Result<TimeUnit, String> {
    let unit = UNITS.iter().find(|(known, _)| *known == name).map(|(_, unit)| *unit);
    unit.ok_or_else(|| suggest::unknown("unit", name, UNITS.map(|(known, _)| known)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String> {
        millis(text, time::parse("2032-05-31 14:25:36").unwrap()).map(time::format)
    }

    #[test]
    fn moments_and_sums_are_read() {
        let cases = [
            ("2031-04-09T01:30:00+02:30", "2031-04-08 23:00:00"),
            ("2031-04-09 22:00:00-03:00", "2031-04-10 01:00:00"),
            ("2031-04-09T01:30:00+0230", "2031-04-08 23:00:00"),
            ("2031-04-09T01:30:00-03", "2031-04-09 04:30:00"),
            ("Apr 9, 2031", "2031-04-09 00:00:00"),
            ("april 9, 2031 07:08", "2031-04-09 07:08:00"),
            ("now", "2032-05-31 14:25:36"),
            ("eod + 90 minute", "2032-06-01 01:30:00"),
            ("today-quarter", "2032-02-29 00:00:00"),
            ("-year+now|hour", "2031-05-31 14:00:00"),
            ("eod|week", "2032-05-31 00:00:00"),
            ("now|quarter", "2032-04-01 00:00:00"),
            ("-day+2hour", "1969-12-31 02:00:00"),
        ];
        for (text, moment) in cases {
            assert_eq!(read(text).unwrap(), moment, "{text}");
        }
    }

    #[test]
    fn what_has_no_one_meaning_is_refused() {
        for text in ["", "2031-02-30", "2031-04-09+day", "month", "now-today", "day|hour", "now+", "99999999day", "é"]
        {
            assert!(read(text).is_err(), "{text}");
        }
        assert!(read("today-2weeks").unwrap_err().message.ends_with(r#"did you mean "week"?"#));
    }
}
