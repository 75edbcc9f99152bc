//! Numbers as programs, spreadsheets and accountants write them.

use volans_shared::api::import::Decimal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    Int(i64),
    Float(f64),
}

impl Number {
    /// As an integer, if it is a whole number that a float holds exactly.
    pub(crate) fn whole(self) -> Option<i64> {
        match self {
            Self::Int(int) => Some(int),
            Self::Float(float) => (float.fract() == 0.0 && float.abs() <= MAX_EXACT as f64).then_some(float as i64),
        }
    }

    pub(crate) fn float(self) -> f64 {
        match self {
            Self::Int(int) => int as f64,
            Self::Float(float) => float,
        }
    }
}

/// Floats hold every integer up to this one.
pub(crate) const MAX_EXACT: u64 = 1 << 53;

/// The commonest cell: up to 15 digits, perhaps after a minus, with no leading zero.
#[inline(always)]
pub(crate) fn small_int(text: &str) -> Option<i64> {
    let is_negative = text.starts_with('-');
    let digits = &text.as_bytes()[usize::from(is_negative)..];
    if !(1..=15).contains(&digits.len()) || (digits[0] == b'0' && digits.len() > 1) {
        return None;
    }
    let int = match digits.split_last_chunk::<8>() {
        None | Some(([], _)) => up_to_eight_digits(digits)?,
        Some((first, last)) => up_to_eight_digits(first)? * 100_000_000 + up_to_eight_digits(last)?,
    };
    Some(if is_negative { -int } else { int })
}

/// [`small_int`] of the first `len` bytes, with no branch on their shape. `None` if they are more than eight.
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

/// Whether text that reads as a number is more likely a code: `007`, a telephone number or an IP address.
pub(crate) fn is_code(text: &str) -> bool {
    match text.as_bytes() {
        [b'0', b'0'..=b'9', ..] | [b'-' | b'+', b'0', b'0'..=b'9', ..] => true,
        [b'+', digits @ ..] => digits.len() >= 7 && digits.iter().all(|byte| byte.is_ascii_digit() || *byte == b' '),
        [_, _, _, b' ', _, _, _, b' ', ..] => !text.contains(['.', ',']),
        _ => text.len() >= 13 && text.parse::<std::net::Ipv4Addr>().is_ok(),
    }
}

/// Whether the text is an amount with its sign or unit: `$5`, `12%`, `3.5 kg`.
#[inline]
pub(crate) fn has_unit(text: &str) -> bool {
    const SIGNS: [char; 5] = ['$', '€', '£', '¥', '%'];
    if text.len() > 24 || text.starts_with(|first: char| first.is_ascii_alphabetic()) {
        return false;
    }
    let with_word = || text.rsplit_once(' ').filter(|(_, unit)| unit.len() <= 3).map(|(amount, _)| amount);
    let amount = text.strip_prefix(SIGNS).or_else(|| text.strip_suffix(SIGNS)).or_else(with_word);
    amount.is_some_and(|amount| amount.bytes().all(|byte| byte.is_ascii_digit() || b"-., ".contains(&byte)))
}

/// An integer past 64 bits is no number, since no type would keep its digits.
pub(crate) fn parse(text: &str, decimal: Decimal) -> Option<Number> {
    let (is_negative, text) = split_sign(text);
    let sign = if is_negative { -1 } else { 1 };
    let (point, other_mark) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if !text.starts_with(|first: char| first.is_ascii_digit() || first == point) {
        let is_infinite = text.eq_ignore_ascii_case("inf") || text.eq_ignore_ascii_case("infinity");
        return is_infinite.then_some(Number::Float(f64::from(sign) * f64::INFINITY));
    }
    let lead = text.bytes().take_while(u8::is_ascii_digit).count();
    let plain = |text: &str| {
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return i64::try_from(i128::from(sign) * i128::from(text.parse::<u64>().ok()?)).ok().map(Number::Int);
        }
        let float: f64 = text.parse().ok()?;
        // `12E345` is a code, and would round to infinity.
        float.is_finite().then_some(Number::Float(f64::from(sign) * float))
    };
    match text[lead..].chars().next() {
        Some(mark) if mark == other_mark || matches!(mark, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’') => {
            let whole = text.split(point).next()?;
            is_grouped(whole, mark)
                .then(|| plain(&(whole.replace(mark, "") + &text[whole.len()..].replace(point, "."))))?
        }
        Some(',') => plain(&text.replace(',', ".")),
        None | Some('.' | 'e' | 'E') => plain(text),
        Some(_) => None,
    }
}

fn split_sign(text: &str) -> (bool, &str) {
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    match text.strip_prefix(['-', '\u{2212}']).or_else(|| text.strip_suffix('-')).or_else(bracketed) {
        Some(magnitude) => (true, magnitude),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

/// One to three digits and then groups of three, or of two before the last as in India.
fn is_grouped(whole: &str, mark: char) -> bool {
    let has_digits =
        |group: &str, count: usize| group.len() == count && group.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.split(mark);
    let (Some(first), Some(last)) = (groups.next(), groups.next_back()) else { return false };
    let is_indian = || mark == ',' && first.len() < 3 && groups.clone().all(|group| has_digits(group, 2));
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && has_digits(last, 3)
        && (is_indian() || groups.all(|group| has_digits(group, 3)))
}

#[cfg(test)]
mod tests {
    use super::Number::{Float, Int};
    use super::*;

    #[test]
    fn small_integers_agree_with_the_standard_parser() {
        let mut random = fastrand::Rng::with_seed(2);
        for round in 0..50_000 {
            let character = |_| {
                if random.u8(..12) == 0 {
                    random.choice(['-', '/', ':', '.', ' ', 'é', '\0'])
                } else {
                    Some(random.digit(10))
                }
            };
            let text: String = (0..round % 18).filter_map(character).collect();
            let digits = text.strip_prefix('-').unwrap_or(&text);
            let is_small = digits.len() <= 15 && (digits == "0" || !digits.starts_with('0'));
            assert_eq!(small_int(&text), text.parse().ok().filter(|_| is_small), "{text:?}");
            let followed = format!("{text},1234567");
            let short = short_int(followed.as_bytes().first_chunk().unwrap(), text.len());
            assert_eq!(short, small_int(&text).filter(|_| text.len() <= 8), "{text:?}");
        }
    }

    #[test]
    fn each_spelling_is_read_under_its_decimal_mark() {
        let cases = [
            ("1,234", Some(Int(1234)), Some(Float(1.234))),
            ("1.234,5", None, Some(Float(1234.5))),
            ("12,34,567.5", Some(Float(1_234_567.5)), None),
            ("0,123", None, Some(Float(0.123))),
            ("1\u{a0}234,5", None, Some(Float(1234.5))),
            ("1'234'567", Some(Int(1_234_567)), Some(Int(1_234_567))),
            ("(1.5)", Some(Float(-1.5)), None),
            ("\u{2212}7", Some(Int(-7)), Some(Int(-7))),
            ("7-", Some(Int(-7)), Some(Int(-7))),
            ("1.25E+02", Some(Float(125.0)), None),
            (".5", Some(Float(0.5)), None),
            ("-9223372036854775808", Some(Int(i64::MIN)), Some(Int(i64::MIN))),
        ];
        for (text, with_point, with_comma) in cases {
            assert_eq!((parse(text, Decimal::Point), parse(text, Decimal::Comma)), (with_point, with_comma), "{text}");
        }
    }

    #[test]
    fn lookalikes_are_no_numbers() {
        for text in ["", "-", ".", "11.0.1", "1,2,3", "9223372036854775808", "12E345", "1_000", "--1", "1-2", "nan"] {
            assert_eq!((parse(text, Decimal::Point), parse(text, Decimal::Comma)), (None, None), "{text}");
        }
        assert!(["007", "+4915100000", "555 010 999", "192.168.100.200"].into_iter().all(is_code));
        assert!(!["0", "0.5", "+12", "1 234 567"].into_iter().any(is_code));
    }
}
