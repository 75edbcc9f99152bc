//! SQL's dates, times and timestamps as text. Times count microseconds, and dates count days since 1970.

use super::Date;

pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// Reads `yyyy-MM-dd`, then perhaps a time after a space or `T`, then perhaps `Z` or an offset such as `+02:00`.
/// Gives the time on the clock, and the offset from UTC if there is one.
pub fn parse_with_offset(text: &str) -> Option<(i64, Option<i64>)> {
    let (date, time) = text.split_once([' ', 'T', 't']).unwrap_or((text, "00:00"));
    let (time, zone) = time.split_at(time.find(['Z', 'z', '+', '-', ' ']).unwrap_or(time.len()));
    let offset = match zone.trim_start() {
        "" => None,
        zone => Some(parse_offset(zone)?),
    };
    Some((i64::from(parse_date(date)?) * DAY + parse_time(time)?, offset))
}

/// The instant that [`parse_with_offset`] reads, in UTC unless the text gives an offset.
pub fn parse(text: &str) -> Option<i64> {
    parse_with_offset(text).map(|(clock, offset)| clock - offset.unwrap_or(0))
}

/// Reads `yyyy-MM-dd`.
pub fn parse_date(text: &str) -> Option<i32> {
    let (year, rest) = text.split_once('-').filter(|(year, _)| year.len() >= 4)?;
    let (month, day) = rest.split_once('-')?;
    let date = Date { year: digits(year, 5)?, month: digits(month, 2)?, day: digits(day, 2)? };
    date.exists().then(|| (date.midnight() / super::DAY) as i32)
}

/// Reads `HH:mm[:ss[.fraction]]` up to `24:00`, rounded to the microsecond.
pub fn parse_time(text: &str) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let (hour, rest) = whole.split_once(':')?;
    let (minute, second) = rest.split_once(':').or((whole == text).then_some((rest, "0")))?;
    let (hour, minute, second) = (digits(hour, 2)?, digits(minute, 2)?, digits(second, 2)?);
    let nanos = digits(fraction, 9)? * 10_i64.pow(9 - fraction.len() as u32);
    let time = hour * HOUR + minute * MINUTE + second * SECOND + (nanos + 500) / 1000;
    (minute < 60 && second < 60 && time <= DAY).then_some(time)
}

fn parse_offset(text: &str) -> Option<i64> {
    if ["Z", "UTC"].iter().any(|name| text.eq_ignore_ascii_case(name)) {
        return Some(0);
    }
    // A plus that a URL did not escape has become a space, so the sign may be missing.
    let amount = text.strip_prefix(['+', '-']).unwrap_or(text);
    let without_colon = || amount.split_at_checked(2).filter(|_| amount.len() == 4);
    let (hours, minutes) = amount.split_once(':').or_else(without_colon).unwrap_or((amount, "0"));
    let (hours, minutes) = (digits(hours, 2)?, digits(minutes, 2)?);
    let offset = hours * HOUR + minutes * MINUTE;
    (hours < 24 && minutes < 60).then_some(if text.starts_with('-') { -offset } else { offset })
}

fn digits(text: &str, most: usize) -> Option<i64> {
    let is_number = (1..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| text.bytes().fold(0, |number, digit| number * 10 + i64::from(digit - b'0')))
}

/// `yyyy-MM-dd HH:mm:ss`, with three decimals or six if they are needed.
pub fn format(micros: i64) -> String {
    match micros.rem_euclid(1000) {
        0 => super::format(micros / 1000),
        _ => format!("{}.{:06}", super::format(micros.div_euclid(SECOND) * super::SECOND), micros.rem_euclid(SECOND)),
    }
}

pub fn format_date(days: i32) -> String {
    let Date { year, month, day } = Date::of(i64::from(days) * super::DAY);
    format!("{year:04}-{month:02}-{day:02}")
}

/// `HH:mm:ss`, with as many decimals as are needed. The hours may pass 24.
pub fn format_clock(micros: u64) -> String {
    let (seconds, fraction) = (micros / SECOND as u64, micros % SECOND as u64);
    let text = format!("{:02}:{:02}:{:02}.{fraction:06}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_and_fractions_are_read() {
        let cases = [
            ("2024-06-01T09:00:00+02:00", "2024-06-01 07:00:00"),
            ("2024-06-01T09:00:00 02:00", "2024-06-01 07:00:00"),
            ("2024-06-01 09:00 -0530", "2024-06-01 14:30:00"),
            ("1969-12-31 23:59:59.9999994Z", "1969-12-31 23:59:59.999999"),
            ("2024-02-29 00:00:00.25", "2024-02-29 00:00:00.250"),
            ("2024-02-29", "2024-02-29 00:00:00"),
        ];
        for (text, utc) in cases {
            assert_eq!(parse(text).map(format).as_deref(), Some(utc), "{text}");
        }
        for bad in ["", "2023-02-29", "24-01-01", "2024-01-01 25:00", "2024-01-01 10:00.5", "2024-01-01 10:00+é"] {
            assert_eq!(parse(bad), None, "{bad}");
        }
        assert_eq!(format_clock(parse_time("7:05:00.50").unwrap() as u64), "07:05:00.5");
    }
}
