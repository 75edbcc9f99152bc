//! The fast path for the forms that programs write, which nearly all cells have.
//!
//! Such a cell is parsed once, for both type inference and conversion. Any other goes through the general parsers.

use volans_columns::byte_search::find_any;

use super::date::{self, TimeForm};

pub(crate) const POWERS_OF_TEN: [i64; 16] = {
    let (mut powers, mut at) = ([1; 16], 1);
    while at < powers.len() {
        (powers[at], at) = (powers[at - 1] * 10, at + 1);
    }
    powers
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Plain {
    Int(i64),
    /// `-12.50` is -1250 units at a scale of 2. It has at most 15 digits.
    Fraction {
        units: i64,
        scale: u8,
    },
    /// A fraction of 16 or 17 digits, as programs print floats.
    Float {
        value: f64,
        scale: u8,
    },
    /// An ISO 8601 date or time, in microseconds since 1970.
    Time {
        micros: i64,
        form: TimeForm,
    },
}

impl Plain {
    #[inline(always)]
    pub(crate) fn parse(text: &str) -> Option<Self> {
        match text.as_bytes() {
            [b'0'..=b'9', _, _, _, b'-', ..] => date::parse_iso(text).map(|(micros, form)| Self::Time { micros, form }),
            [b'0'..=b'9' | b'-', ..] => match int(text) {
                Some(int) => Some(Self::Int(int)),
                None if text.len() <= 16 => fraction(text).map(|(units, scale)| Self::Fraction { units, scale }),
                None => printed_float(text),
            },
            _ => None,
        }
    }
}

/// An integer of up to 64 bits, perhaps after a minus, with no leading zero.
#[inline(always)]
pub(crate) fn int(text: &str) -> Option<i64> {
    let is_negative = text.starts_with('-');
    let digits = &text.as_bytes()[usize::from(is_negative)..];
    if !(1..=19).contains(&digits.len()) || (digits[0] == b'0' && digits.len() > 1) {
        return None;
    }
    let int = natural(digits)?;
    Some(if is_negative { -int } else { int })
}

/// The digits of a number such as `-12.50` as an integer, and how many of them follow the point. It has at most 16 bytes.
#[inline(always)]
fn fraction(text: &str) -> Option<(i64, u8)> {
    let is_negative = text.starts_with('-');
    let bytes = &text.as_bytes()[usize::from(is_negative)..];
    let (whole, rest) = bytes.split_at(find_any(bytes, 0, [b'.']));
    let decimals = rest.get(1..).filter(|decimals| !decimals.is_empty())?;
    if matches!(whole, [] | [b'0', _, ..]) {
        return None;
    }
    let units = natural(whole)? * POWERS_OF_TEN[decimals.len()] + natural(decimals)?;
    Some((if is_negative { -units } else { units }, decimals.len() as u8))
}

fn printed_float(text: &str) -> Option<Plain> {
    let (whole, decimals) = text.strip_prefix('-').unwrap_or(text).split_once('.')?;
    let digits = if whole == "0" { decimals.trim_start_matches('0').len() } else { whole.len() + decimals.len() };
    let has_form = int(whole).is_some() && decimals.bytes().all(|byte| byte.is_ascii_digit());
    let is_float = has_form && whole.len() <= 12 && digits <= 17 && (4..=24).contains(&decimals.len());
    Some(Plain::Float { value: text.parse().ok().filter(|_| is_float)?, scale: decimals.len() as u8 })
}

/// One digit or more.
#[inline(always)]
fn natural(digits: &[u8]) -> Option<i64> {
    let (first, eights) = digits.split_at((digits.len() - 1) % 8 + 1);
    let append = |high: i64, eight: &[u8; 8]| {
        high.checked_mul(100_000_000)?.checked_add(digits_in(u64::from_le_bytes(*eight), 8)?)
    };
    eights.as_chunks().0.iter().try_fold(up_to_eight_digits(first)?, append)
}

/// [`int`] of the first `len` bytes, with no branch on their shape. `None` if they are more than eight.
#[inline(always)]
pub(crate) fn short_int(bytes: &[u8; 8], len: usize) -> Option<i64> {
    let minus = usize::from(bytes[0] == b'-');
    let (word, digits) = (u64::from_le_bytes(*bytes) >> (8 * minus), len.wrapping_sub(minus));
    if (len > 8) | (digits.wrapping_sub(1) >= 8) | ((word as u8 == b'0') & (digits > 1)) {
        return None;
    }
    digits_in(word, digits).map(|int| int * (1 - 2 * minus as i64))
}

/// One to eight digits, read in one register. A loop would mispredict its end in most cells.
#[inline(always)]
fn up_to_eight_digits(digits: &[u8]) -> Option<i64> {
    let len = digits.len();
    // The reads overlap, so that none passes the end.
    let bytes = match (digits.first_chunk(), digits.last_chunk()) {
        (Some(&first), Some(&last)) => {
            u64::from(u32::from_le_bytes(first)) | u64::from(u32::from_le_bytes(last)) << (8 * (len - 4))
        }
        _ => [0, len / 2, len - 1].into_iter().fold(0, |bytes, at| bytes | u64::from(digits[at]) << (8 * at)),
    };
    digits_in(bytes, len)
}

/// The number in the lowest `len` bytes, which are one to eight.
#[inline(always)]
fn digits_in(bytes: u64, len: usize) -> Option<i64> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let values = (bytes ^ (ONES * u64::from(b'0'))) << (8 * (8 - len));
    if (values.wrapping_add(ONES * 0x76) | values) & (ONES << 7) != 0 {
        return None;
    }
    let pairs = (values * 10 + (values >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    Some(i64::from((fours as u32) * 10_000 + (fours >> 32) as u32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_numbers_agree_with_the_standard_parsers() {
        let (mut random, mut fractions) = (fastrand::Rng::with_seed(2), 0);
        for round in 0..50_000 {
            let character = |_| match random.u8(..12) {
                0 => random.choice(['-', '/', ':', '.', '.', '.', ' ', 'é', '\0']),
                _ => Some(random.digit(10)),
            };
            let text: String = (0..round % 22).filter_map(character).collect();
            let digits = text.strip_prefix('-').unwrap_or(&text);
            assert_eq!(int(&text), text.parse().ok().filter(|_| digits == "0" || !digits.starts_with('0')), "{text:?}");
            let followed = format!("{text},1234567");
            let short = short_int(followed.as_bytes().first_chunk().unwrap(), text.len());
            assert_eq!(short, int(&text).filter(|_| text.len() <= 8), "{text:?}");
            if let Some(Plain::Fraction { units, scale }) = Plain::parse(&text) {
                assert_eq!(Ok(units as f64 / POWERS_OF_TEN[usize::from(scale)] as f64), text.parse(), "{text:?}");
                fractions += 1;
            }
        }
        assert!(fractions > 1000, "{fractions}");
    }
}
