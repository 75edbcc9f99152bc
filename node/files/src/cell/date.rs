//! Dates and times as people and programs write them. A column's format is not known beforehand and may differ
//! from cell to cell, so this reads all the usual ones in one pass where a format-driven parser would try each.

use jiff::tz::TimeZone;
use volans_shared::api::import::DateOrder;
use volans_shared::time::Date;
use volans_shared::time::micros::{HOUR, MINUTE, SECOND};

use super::zone;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A cell that has the form of a date, perhaps with a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ParsedTime {
    day: Day,
    /// Microseconds since midnight, if the cell has a time of day.
    time: Option<i64>,
    /// Microseconds ahead of UTC, if the cell says.
    offset: Option<i64>,
}

/// How much a cell says beside its day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TimeForm {
    Date,
    Local,
    Zoned,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Day {
    Certain(Date),
    /// Three numbers whose order the cell does not give away. With `short`, each has at most two digits.
    Unordered {
        numbers: [i64; 3],
        short: bool,
    },
}

/// The fast path for `2024-03-09`, perhaps followed by `T17:05:00` or the same after a space, then by decimals and `Z`.
#[inline]
pub(super) fn parse_iso(text: &str) -> Option<(i64, TimeForm)> {
    let two_digits = |tens: u8, ones: u8| {
        let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
        (tens < 10 && ones < 10).then(|| i64::from(tens * 10 + ones))
    };
    let &[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1, ref rest @ ..] = text.as_bytes() else { return None };
    let year = two_digits(y0, y1)? * 100 + two_digits(y2, y3)?;
    let date = Date { year, month: two_digits(m0, m1)?, day: two_digits(d0, d1)? };
    let midnight = date.exists().then(|| date.midnight() * 1000)?;
    let &[b'T' | b' ', h0, h1, b':', m0, m1, b':', s0, s1, ref rest @ ..] = rest else {
        return rest.is_empty().then_some((midnight, TimeForm::Date));
    };
    let (hour, minute, second) = (two_digits(h0, h1)?, two_digits(m0, m1)?, two_digits(s0, s1)?);
    let mut cursor = Cursor(rest);
    let micros = midnight + hour * HOUR + minute * MINUTE + second * SECOND + cursor.decimals()?;
    let form = match cursor.0 {
        b"" => TimeForm::Local,
        b"Z" => TimeForm::Zoned,
        _ => return None,
    };
    (hour < 24 && minute < 60 && second < 60).then_some((micros, form))
}

impl ParsedTime {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        if !(6..=128).contains(&text.len()) {
            return None;
        }
        Cursor(text.as_bytes()).day_then_time().or_else(|| Cursor(text.as_bytes()).time_before_year())
    }

    pub(crate) fn form(&self) -> TimeForm {
        match (self.time, self.offset) {
            (None, _) => TimeForm::Date,
            (_, None) => TimeForm::Local,
            _ => TimeForm::Zoned,
        }
    }

    /// The day, if there is such a day when its numbers are read in this order.
    pub(crate) fn date(&self, order: DateOrder) -> Option<Date> {
        let (numbers, short) = match self.day {
            Day::Certain(date) => return Some(date),
            Day::Unordered { numbers, short } => (numbers, short),
        };
        let ((DateOrder::Dmy, [day, month, year])
        | (DateOrder::Mdy, [month, day, year])
        | (DateOrder::Ymd, [year, month, day])) = (order, numbers);
        let date = Date { year: if short { full_year(year) } else { year }, month, day };
        (date.exists() && (short || order != DateOrder::Ymd)).then_some(date)
    }

    pub(crate) fn is_certain(&self) -> bool {
        matches!(self.day, Day::Certain(_))
    }

    /// Microseconds since 1970. `zone` is that of cells with no offset; none is UTC.
    pub(crate) fn instant(&self, order: DateOrder, zone: Option<&TimeZone>) -> Option<i64> {
        let local = self.date(order)?.midnight() * 1000 + self.time.unwrap_or(0);
        self.offset.map_or_else(|| from_local(local, zone), |offset| Some(local - offset))
    }
}

/// The instant at which the zone's clocks show this time. No zone is UTC.
pub(crate) fn from_local(local: i64, zone: Option<&TimeZone>) -> Option<i64> {
    let Some(zone) = zone else { return Some(local) };
    let civil = TimeZone::UTC.to_datetime(jiff::Timestamp::from_microsecond(local).ok()?);
    Some(zone.to_timestamp(civil).ok()?.as_microsecond())
}

/// As POSIX has it: 69 is 1969 and 68 is 2068.
fn full_year(short: i64) -> i64 {
    short + if short < 69 { 2000 } else { 1900 }
}

struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    fn day_then_time(mut self) -> Option<ParsedTime> {
        let day = self.day()?;
        if self.0.is_empty() {
            return Some(ParsedTime { day, time: None, offset: None });
        }
        let time = Some(self.time()?);
        let offset = if self.0.is_empty() { None } else { Some(self.zone()?) };
        self.skip_zone_remark();
        self.0.is_empty().then_some(ParsedTime { day, time, offset })
    }

    /// `Mon Mar 25 10:00:00 2024` as C prints it, and with a zone before the year as Java and `date` do, or after it
    /// as Git does.
    fn time_before_year(mut self) -> Option<ParsedTime> {
        self.skip_weekday();
        let month = self.month_name()?;
        self.gap()?;
        let (day, time) = (self.day_number()?, Some(self.time()?));
        let mut offset = if self.0.first()?.is_ascii_digit() { None } else { Some(self.zone()?) };
        self.skip_spaces();
        let date = Date { year: self.digits(4, 4)?, month, day };
        if offset.is_none() && self.any(b" ").is_some() {
            offset = Some(self.zone()?);
        }
        (self.0.is_empty() && date.exists()).then_some(ParsedTime { day: Day::Certain(date), time, offset })
    }

    fn day(&mut self) -> Option<Day> {
        self.skip_weekday();
        let date = if let Some(month) = self.month_name() {
            self.gap()?;
            let day = self.day_number()?;
            self.gap()?;
            Date { year: self.digits(4, 4)?, month, day }
        } else {
            let (first, width) = self.run()?;
            match width {
                4 => self.after_year(first)?,
                8 if self.0.starts_with(b"T") => {
                    Date { year: first / 10_000, month: first / 100 % 100, day: first % 100 }
                }
                1 | 2 => return self.after_short(first),
                _ => return None,
            }
        };
        date.exists().then_some(Day::Certain(date))
    }

    fn after_year(&mut self, year: i64) -> Option<Date> {
        let mark = self.any(b"-/.")?;
        // `2024.1.5` is more often a version.
        let least = if mark == b'.' { 2 } else { 1 };
        let month = self.digits(least, 2).or_else(|| self.month_name())?;
        self.any(&[mark])?;
        Some(Date { year, month, day: self.digits(least, 2)? })
    }

    fn after_short(&mut self, first: i64) -> Option<Day> {
        self.skip_ordinal_ending();
        let mark = self.gap()?;
        let date = if let Some(month) = self.month_name() {
            self.gap()?;
            let year = match self.run()? {
                (year, 4) => year,
                (year, 2) => full_year(year),
                _ => return None,
            };
            Date { year, month, day: first }
        } else {
            let second = self.digits(1, 2)?;
            self.any(&[mark])?;
            match (mark, self.run()?) {
                // Wherever dots are used, the day is first.
                (b'.', (year, 4)) => Date { year, month: second, day: first },
                // With a short year, dots and dashes are more often versions and codes.
                (b'/' | b'-', (third, width @ 4)) | (b'/', (third, width @ 2)) => {
                    return Some(Day::Unordered { numbers: [first, second, third], short: width == 2 });
                }
                _ => return None,
            }
        };
        date.exists().then_some(Day::Certain(date))
    }

    fn time(&mut self) -> Option<i64> {
        self.any(b"T ,:")?;
        self.skip_spaces();
        self.eat_word("at ");
        let (mut hour, minute, second) = match self.run()? {
            (packed, 6) => (packed / 10_000, packed / 100 % 100, packed % 100),
            (hour, 1 | 2) => {
                self.any(b":")?;
                let minute = self.digits(2, 2)?;
                (hour, minute, if self.any(b":").is_some() { self.digits(2, 2)? } else { 0 })
            }
            _ => return None,
        };
        let micros = self.decimals()?;
        self.skip_spaces();
        if let Some(half) = ["am", "pm"].iter().position(|word| self.eat_word(word)) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i64)?;
            self.skip_spaces();
        }
        let time = hour * HOUR + minute * MINUTE + second * SECOND + micros;
        (minute < 60 && second <= 60 && (hour < 24 || time == 24 * HOUR)).then_some(time)
    }

    /// The fraction of a second in microseconds, or 0 if there is none. Finer digits are dropped.
    #[inline]
    fn decimals(&mut self) -> Option<i64> {
        if self.any(b".,").is_none() {
            return Some(0);
        }
        self.run().map(|(fraction, width)| fraction * SECOND / 10_i64.pow(width))
    }

    /// An offset, or an abbreviation that stands for one.
    fn zone(&mut self) -> Option<i64> {
        let (name, rest) = self.0.split_at(self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
        self.0 = rest;
        match (zone::offset_of(name), rest.first()) {
            _ if name.is_empty() => self.offset(),
            (Some(0), Some(b'+' | b'-')) => self.offset(),
            (offset, _) => offset,
        }
    }

    /// What languages print after an offset, which has said it all: Go's ` CET` or ` +03` and its monotonic clock,
    /// JavaScript's ` (Central European Time)` and Java's `[Europe/Paris]`.
    fn skip_zone_remark(&mut self) {
        let is_name = |name: &[u8]| {
            let is_offset = matches!(name, [b'+' | b'-', digits @ ..] if digits.iter().all(u8::is_ascii_digit));
            (3..=5).contains(&name.len()) && (is_offset || name.iter().all(u8::is_ascii_uppercase))
        };
        let is_remark = match self.0 {
            [b'[', .., b']'] | [b' ', b'(', .., b')'] => true,
            [b' ', words @ ..] => {
                words.split(|byte| *byte == b' ').all(|word| is_name(word) || word.starts_with(b"m="))
            }
            _ => false,
        };
        if is_remark {
            self.0 = &[];
        }
    }

    fn offset(&mut self) -> Option<i64> {
        let sign = if self.any(b"+-")? == b'+' { 1 } else { -1 };
        let (hours, minutes) = match self.run()? {
            (packed, 4) => (packed / 100, packed % 100),
            (hours, 1 | 2) => (hours, if self.any(b":").is_some() { self.digits(2, 2)? } else { 0 }),
            _ => return None,
        };
        (hours <= 18 && minutes < 60).then_some(sign * (hours * HOUR + minutes * MINUTE))
    }

    /// The number that up to 12 digits make, and how many they were.
    fn run(&mut self) -> Option<(i64, u32)> {
        let (mut number, mut width) = (0, 0);
        while let ([digit @ b'0'..=b'9', rest @ ..], ..12) = (self.0, width) {
            (number, width, self.0) = (number * 10 + i64::from(digit - b'0'), width + 1, rest);
        }
        (width > 0).then_some((number, width))
    }

    fn digits(&mut self, least: u32, most: u32) -> Option<i64> {
        self.run().filter(|(_, width)| (least..=most).contains(width)).map(|(number, _)| number)
    }

    fn day_number(&mut self) -> Option<i64> {
        let day = self.digits(1, 2);
        self.skip_ordinal_ending();
        day
    }

    fn any(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| bytes.iter().any(|byte| byte == *first))?;
        self.0 = rest;
        Some(first)
    }

    /// The mark between two parts of a date, and any spaces after it.
    fn gap(&mut self) -> Option<u8> {
        let mark = self.any(b" -/.,");
        self.skip_spaces();
        mark
    }

    fn skip_spaces(&mut self) {
        while self.any(b" ").is_some() || self.eat_word("\u{202f}") {}
    }

    fn skip_ordinal_ending(&mut self) {
        let _ = ["st", "nd", "rd", "th"].iter().any(|ending| self.eat_word(ending));
    }

    fn skip_weekday(&mut self) {
        if self.name_among(&WEEKDAYS).is_some() {
            self.gap();
        }
    }

    fn month_name(&mut self) -> Option<i64> {
        self.name_among(&MONTHS).map(|index| index as i64 + 1)
    }

    /// A name, or three or more of its first letters.
    fn name_among(&mut self, names: &[&str]) -> Option<usize> {
        let (word, rest) = self.0.split_at(self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
        if word.len() < 3 {
            return None;
        }
        let begins =
            |name: &&str| name.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        names.iter().position(begins).inspect(|_| self.0 = rest)
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let found =
            self.0.split_at_checked(word.len()).filter(|(start, _)| start.eq_ignore_ascii_case(word.as_bytes()));
        found.inspect(|(_, rest)| self.0 = rest).is_some()
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::time::micros;

    use super::*;

    fn read(text: &str, order: DateOrder) -> Option<String> {
        ParsedTime::parse(text)?.instant(order, None).map(micros::format)
    }

    #[test]
    fn the_fast_path_agrees_with_the_general_reader() {
        let (mut random, mut taken) = (fastrand::Rng::with_seed(4), 0);
        for _ in 0..20_000 {
            let mut text =
                String::from(["2024-02-19T17:05:00.25Z", "1999-12-31 23:59:59", "2023-02-28"][random.usize(..3)]);
            let at = random.usize(..text.len());
            text.replace_range(at..=at, ["0", "2", "3", "6", "9", ":", "-", " ", "/", "Z"][random.usize(..10)]);
            if let Some((micros, form)) = parse_iso(&text) {
                let general = ParsedTime::parse(&text).unwrap();
                assert_eq!((Some(micros), form), (general.instant(DateOrder::Ymd, None), general.form()), "{text}");
                taken += 1;
            }
        }
        assert!(taken > 4000, "{taken}");
    }

    #[test]
    fn the_usual_spellings_are_one_instant() {
        for text in [
            "2024-03-09T17:05:00Z",
            "2024-03-09 17:05",
            "2024/3/9 5:05 PM",
            "2024-03-09T22:35:00.000000400+05:30",
            "2024-03-09 12:05:00 -0500",
            "2024-03-09 18:05:00+01",
            "20240309T170500Z",
            "09.03.2024 17:05",
            "9 Mar 2024 17:05 UTC",
            "09-MAR-24 17:05",
            "March 9th, 2024, 5:05pm",
            "Sat, 09 Mar 2024 17:05:00 GMT",
            "09/Mar/2024:10:05:00 -0700",
            "2024-03-09 18:05:00 +0100 CET m=+0.000012",
            "2024-03-09 20:05:00 +0300 +03",
            "Sat Mar  9 17:05:00 2024",
            "Sat Mar 09 09:05:00 PST 2024",
            "Sat Mar 9 18:05:00 2024 +0100",
            "Sat Mar 09 2024 18:05:00 GMT+0100 (Mitteleuropäische Normalzeit)",
            "2024-03-10T02:05+09:00[Asia/Tokyo]",
            "2024-03-09T17:05Z[UTC]",
            "Mar 9, 2024 at 12:05 PM EST",
        ] {
            assert_eq!(read(text, DateOrder::Mdy).as_deref(), Some("2024-03-09 17:05:00"), "{text}");
        }
    }

    #[test]
    fn the_order_decides_only_what_the_cell_leaves_open() {
        assert_eq!(read("3/9/2024", DateOrder::Dmy).unwrap(), "2024-09-03 00:00:00");
        assert_eq!(read("3/9/2024", DateOrder::Mdy).unwrap(), "2024-03-09 00:00:00");
        assert_eq!(read("99/3/09", DateOrder::Ymd).unwrap(), "1999-03-09 00:00:00");
        assert_eq!(read("13/9/2024", DateOrder::Mdy), None);
    }

    #[test]
    fn codes_and_versions_are_no_dates() {
        for text in ["41_10_1", "11.0.1", "11.10.12", "10-11-12", "2024.1.5", "2023-02-29", "20240309", "Mayor 1 2024"]
        {
            assert_eq!(read(text, DateOrder::Dmy), None, "{text}");
        }
    }

    #[test]
    fn a_zone_that_may_be_one_of_several_is_not_guessed() {
        for text in ["Sat Mar 09 17:05:00 IST 2024", "2024-03-09 17:05 CST", "2024-03-09 17:05 +0100 and later"] {
            assert_eq!(read(text, DateOrder::Dmy), None, "{text}");
        }
    }

    #[test]
    fn a_zone_applies_only_where_there_is_no_offset() {
        let zone = TimeZone::get("America/New_York").unwrap();
        let read = |text| ParsedTime::parse(text).unwrap().instant(DateOrder::Ymd, Some(&zone)).map(micros::format);
        assert_eq!(read("2024-07-01 12:00").unwrap(), "2024-07-01 16:00:00");
        assert_eq!(read("2024-07-01 12:00Z").unwrap(), "2024-07-01 12:00:00");
    }
}
