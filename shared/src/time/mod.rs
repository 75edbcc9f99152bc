//! Timestamps as milliseconds since 1970 in UTC, and their one text form, `yyyy-MM-dd HH:mm:ss.SSS`.

pub mod micros;

pub const SECOND: i64 = 1000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// A day of the proleptic Gregorian calendar. These conversions run once a loaded value and cover every `i64`
/// of milliseconds, which jiff's checked types do not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

/// Counting from 1 March of year 0 puts each leap day at the end of its year.
const DAYS_FROM_MARCH_0_TO_1970: i64 = 719_468;
const DAYS_IN_400_YEARS: i64 = 146_097;

impl Date {
    pub fn of(millis: i64) -> Self {
        let days = millis.div_euclid(DAY) + DAYS_FROM_MARCH_0_TO_1970;
        let (era, in_era) = (days.div_euclid(DAYS_IN_400_YEARS), days.rem_euclid(DAYS_IN_400_YEARS));
        let year = (in_era - in_era / 1460 + in_era / 36_524 - in_era / 146_096) / 365;
        let in_year = in_era - (365 * year + year / 4 - year / 100);
        let from_march = (5 * in_year + 2) / 153;
        let month = (from_march + 2) % 12 + 1;
        Self { year: era * 400 + year + i64::from(month <= 2), month, day: in_year - (153 * from_march + 2) / 5 + 1 }
    }

    /// The start of the day. A day past the month's end runs on into the next month.
    pub fn midnight(self) -> i64 {
        let year = self.year - i64::from(self.month <= 2);
        let (era, year) = (year.div_euclid(400), year.rem_euclid(400));
        let in_year = (153 * ((self.month + 9) % 12) + 2) / 5 + self.day - 1;
        let days = era * DAYS_IN_400_YEARS + 365 * year + year / 4 - year / 100 + in_year - DAYS_FROM_MARCH_0_TO_1970;
        days.saturating_mul(DAY)
    }

    pub fn exists(self) -> bool {
        let is_leap = self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0);
        let last_day = match self.month {
            2 => 28 + i64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        (1..=12).contains(&self.month) && (1..=last_day).contains(&self.day)
    }
}

/// Reads `yyyy-MM-dd HH:mm:ss.SSS`, of which any tail may be left out. A `T` may stand for the space, and a `Z` may
/// end it.
pub fn parse(text: &str) -> Option<i64> {
    parse_if(text, Date::exists)
}

/// Like [`parse`], but every month takes days up to 31, which run on into the next.
pub fn parse_lenient(text: &str) -> Option<i64> {
    parse_if(text, |date| Date { month: 1, ..date }.exists() && (1..=12).contains(&date.month))
}

/// Like [`parse`], but also takes an offset from UTC, and decimals past the third, which it drops.
pub fn parse_instant(text: &str) -> Option<i64> {
    parse(text).or_else(|| Some(micros::parse(text)?.div_euclid(1000)))
}

#[inline]
fn parse_if(text: &str, is_date: impl Fn(Date) -> bool) -> Option<i64> {
    const SEPARATORS: [u8; 6] = *b"-- ::.";
    const MOST_DIGITS: [usize; 7] = [4, 2, 2, 2, 2, 2, 3];
    let mut parts = [0, 1, 1, 0, 0, 0, 0];
    let mut rest = text.strip_suffix('Z').unwrap_or(text).as_bytes();
    for (place, part) in parts.iter_mut().enumerate() {
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        if digits == 0 || digits > MOST_DIGITS[place] || (place == 0 && digits != 4) {
            return None;
        }
        *part = rest[..digits].iter().fold(0, |number, digit| number * 10 + i64::from(digit - b'0'));
        if place == 6 {
            *part *= 10_i64.pow(3 - digits as u32);
        }
        match rest.get(digits) {
            None => break,
            Some(next) if SEPARATORS.get(place) == Some(next) || (place == 2 && *next == b'T') => {}
            Some(_) => return None,
        }
        rest = &rest[digits + 1..];
    }
    let [year, month, day, hour, minute, second, millis] = parts;
    let date = Date { year, month, day };
    (is_date(date) && hour < 24 && minute < 60 && second < 60)
        .then(|| date.midnight() + hour * HOUR + minute * MINUTE + second * SECOND + millis)
}

/// `yyyy-MM-dd HH:mm:ss`, with `.SSS` unless that is zero.
pub fn format(millis: i64) -> String {
    let Date { year, month, day } = Date::of(millis);
    let time = millis.rem_euclid(DAY);
    let (hour, minute, second) = (time / HOUR, time % HOUR / MINUTE, time % MINUTE / SECOND);
    let whole = format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}");
    match time % SECOND {
        0 => whole,
        fraction => format!("{whole}.{fraction:03}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_agree_with_jiff() {
        for days in (-719_000..2_900_000).step_by(97) {
            let expected = jiff::Timestamp::from_millisecond(days * DAY).unwrap().strftime("%Y-%m-%d %T").to_string();
            assert_eq!(format(days * DAY), expected);
            assert_eq!(parse(&expected), Some(days * DAY));
        }
    }

    #[test]
    fn a_tail_may_be_left_out() {
        assert_eq!(parse("2011").map(format).unwrap(), "2011-01-01 00:00:00");
        assert_eq!(parse("2011-2-3 4").map(format).unwrap(), "2011-02-03 04:00:00");
        assert_eq!(parse("2011-02-03T04:05:06.7Z").map(format).unwrap(), "2011-02-03 04:05:06.700");
        assert_eq!(parse_lenient("2011-02-29"), parse("2011-03-01"));
        for bad in ["", "11", "2011-", "2011-02-29", "2011-01-01 24", "2011-01-01 00:00:00.1234", "2011x"] {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
