//! Numbers as programs, spreadsheets and accountants write them.

use std::borrow::Cow;

use volans_shared::api::import::Decimal;

/// Floats hold every integer up to this one.
pub(crate) const MAX_EXACT: u64 = 1 << 53;

/// Longer signs come before those that they end in.
const CURRENCIES: [&str; 27] = [
    "US$", "CA$", "AU$", "NZ$", "HK$", "R$", "$", "€", "£", "¥", "￥", "₹", "₩", "₽", "₺", "₪", "₫", "₴", "zł", "Kč",
    "kr", "USD", "EUR", "GBP", "CHF", "JPY", "INR",
];

/// A cell that has the form of a number. It keeps its digits, since no one type holds every number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Numeral<'a> {
    pub(crate) is_negative: bool,
    /// Without sign or grouping, and with a point as its decimal mark: `1234.5`, `1e-3` or `inf`.
    pub(crate) digits: Cow<'a, str>,
    /// What stood between its thousands.
    pub(crate) grouping: Option<char>,
    pub(crate) currency: Option<&'static str>,
}

impl<'a> Numeral<'a> {
    pub(crate) fn parse(text: &'a str, decimal: Decimal) -> Option<Self> {
        // A sign may stand on either side of a currency: `-$5`, `$-5`, `($5)`, `$(5)`.
        let (outer_sign, text) = split_sign(text);
        let (currency, text) = split_currency(text);
        let (is_negative, text) = if currency.is_some() && !outer_sign { split_sign(text) } else { (outer_sign, text) };
        let (point, other_mark) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
        if !text.starts_with(|first: char| first.is_ascii_digit() || first == point) {
            let is_infinite = text.eq_ignore_ascii_case("inf") || text.eq_ignore_ascii_case("infinity");
            return is_infinite.then_some(Self { is_negative, digits: "inf".into(), grouping: None, currency });
        }
        let (digits, grouping): (Cow<'a, str>, _) = match text.chars().find(|character| !character.is_ascii_digit()) {
            Some(mark)
                if mark == other_mark || matches!(mark, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’') =>
            {
                let whole = text.split(point).next().filter(|whole| is_grouped(whole, mark))?;
                ((whole.replace(mark, "") + &text[whole.len()..].replace(point, ".")).into(), Some(mark))
            }
            Some(',') => (text.replace(',', ".").into(), None),
            None | Some('.' | 'e' | 'E') => (text.into(), None),
            Some(_) => return None,
        };
        // `12E345` is a code, and would round to infinity.
        digits.parse().is_ok_and(f64::is_finite).then_some(Self { is_negative, digits, grouping, currency })
    }

    /// Whether it has neither a decimal mark nor an exponent.
    pub(crate) fn is_integer(&self) -> bool {
        self.digits.bytes().all(|byte| byte.is_ascii_digit())
    }

    /// `None` unless it is a whole number of up to 64 bits.
    pub(crate) fn int(&self) -> Option<i64> {
        let Some((whole, fraction)) = self.parts() else { return whole_number(self.float()) };
        let magnitude: i128 = if whole.is_empty() { 0 } else { whole.parse().ok()? };
        let int = if self.is_negative { -magnitude } else { magnitude };
        int.try_into().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0'))
    }

    pub(crate) fn float(&self) -> f64 {
        let magnitude = self.digits.parse().unwrap_or(f64::NAN);
        if self.is_negative { -magnitude } else { magnitude }
    }

    /// Rounded to `scale` decimals.
    pub(crate) fn decimal(&self, scale: u8) -> Option<volans_shared::Decimal> {
        let magnitude = volans_shared::Decimal::parse_rounded(&self.digits, scale)?;
        Some(if self.is_negative { volans_shared::Decimal::new(-magnitude.units, scale) } else { magnitude })
    }

    /// The digits before and after the point. `None` if it has an exponent or is infinite.
    pub(crate) fn parts(&self) -> Option<(&str, &str)> {
        let is_plain = self.digits.bytes().all(|byte| byte <= b'9');
        is_plain.then(|| self.digits.split_once('.').unwrap_or((&self.digits, "")))
    }

    /// Whether the nearest float would lose digits that were meant. Programs print floats with up to 17 digits, of
    /// which the last two are noise, so those count only where they are the cents of a large amount.
    pub(crate) fn is_too_precise_for_float(&self) -> bool {
        let Some((whole, fraction)) = self.parts() else { return false };
        let fraction = fraction.trim_end_matches('0');
        let leading_zeros = whole.bytes().chain(fraction.bytes()).take_while(|digit| *digit == b'0').count();
        match whole.len() + fraction.len() - leading_zeros {
            ..=15 => false,
            16 | 17 if whole.len() <= 12 => false,
            16 | 17 => self.float().abs().to_string().trim_start_matches(whole).trim_start_matches('.') != fraction,
            _ => true,
        }
    }

    /// Whether it is written as `2310009E13`, which no program does: they give a point or a sign, or write `1e21`.
    pub(crate) fn has_bare_exponent(&self) -> bool {
        let is_printed = matches!(self.digits.as_bytes(), [b'1'..=b'9', b'e', b'1'..=b'9', ..]);
        !is_printed && self.digits.contains(['e', 'E']) && !self.digits.contains(['.', '+', '-'])
    }
}

/// The float as an integer, if it is a whole number that floats hold exactly.
pub(crate) fn whole_number(float: f64) -> Option<i64> {
    let int = float as i64;
    (int as f64 == float && int.unsigned_abs() <= MAX_EXACT).then_some(int)
}

/// Whether text that reads as a number is more likely a code: `007`, a telephone number or an IP address.
pub(crate) fn is_code(text: &str) -> bool {
    match text.as_bytes() {
        [b'0', b'0'..=b'9', ..] | [b'-' | b'+', b'0', b'0'..=b'9', ..] => true,
        [b'+', digits @ ..] => digits.len() >= 7 && digits.iter().all(|byte| byte.is_ascii_digit() || *byte == b' '),
        [b'0'..=b'9', _, _, b' ', _, _, _, b' ', .., b'0'..=b'9'] => !text.contains(['.', ',']),
        // A postcode or a part's number, such as `EUR100`.
        [b'A'..=b'Z', b'A'..=b'Z', b'A'..=b'Z', b'0'..=b'9', ..] => !text.contains(['.', ',']),
        _ => text.len() >= 13 && text.parse::<std::net::Ipv4Addr>().is_ok(),
    }
}

/// Whether the text is an amount with its unit: `12%`, `3.5 kg`.
#[inline]
pub(crate) fn has_unit(text: &str) -> bool {
    if text.len() > 24 || text.starts_with(|first: char| first.is_ascii_alphabetic()) {
        return false;
    }
    let with_word = || text.rsplit_once(' ').filter(|(_, unit)| unit.len() <= 3).map(|(amount, _)| amount);
    let amount = text.strip_suffix('%').or_else(with_word);
    amount.is_some_and(|amount| amount.bytes().all(|byte| byte.is_ascii_digit() || b"-., ".contains(&byte)))
}

fn split_sign(text: &str) -> (bool, &str) {
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    match text.strip_prefix(['-', '\u{2212}']).or_else(|| text.strip_suffix('-')).or_else(bracketed) {
        Some(magnitude) => (true, magnitude),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

fn split_currency(text: &str) -> (Option<&'static str>, &str) {
    if matches!(text.as_bytes(), [b'0'..=b'9', .., b'0'..=b'9']) {
        return (None, text);
    }
    let split = |sign: &&'static str| Some((Some(*sign), text.strip_prefix(sign).or(text.strip_suffix(sign))?.trim()));
    CURRENCIES.iter().find_map(split).unwrap_or((None, text))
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
    use super::*;

    fn read(text: &str) -> [Option<f64>; 2] {
        [Decimal::Point, Decimal::Comma].map(|mark| Numeral::parse(text, mark).map(|numeral| numeral.float()))
    }

    #[test]
    fn each_spelling_is_read_under_its_decimal_mark() {
        let cases = [
            ("1,234", Some(1234.0), Some(1.234)),
            ("1.234,5", None, Some(1234.5)),
            ("12,34,567.5", Some(1_234_567.5), None),
            ("0,123", None, Some(0.123)),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("1'234'567", Some(1_234_567.0), Some(1_234_567.0)),
            ("(1.5)", Some(-1.5), None),
            ("\u{2212}7", Some(-7.0), Some(-7.0)),
            ("7-", Some(-7.0), Some(-7.0)),
            ("1.25E+02", Some(125.0), None),
            (".5", Some(0.5), None),
            ("-$1,250.50", Some(-1250.5), None),
            ("$ (3.25)", Some(-3.25), None),
            ("-12,5\u{a0}€", None, Some(-12.5)),
            ("CHF 1'200.75", Some(1200.75), None),
        ];
        for (text, with_point, with_comma) in cases {
            assert_eq!(read(text), [with_point, with_comma], "{text}");
        }
        assert_eq!(Numeral::parse("-9223372036854775808", Decimal::Point).unwrap().int(), Some(i64::MIN));
    }

    #[test]
    fn lookalikes_are_no_numbers() {
        for text in ["", "-", ".", "$", "11.0.1", "1,2,3", "12E345", "1_000", "--1", "-$-1", "1-2", "nan", "$5€"] {
            assert_eq!(read(text), [None, None], "{text}");
        }
        assert!(["007", "+4915100000", "555 010 999", "192.168.100.200", "EUR100"].into_iter().all(is_code));
        assert!(!["0", "0.5", "+12", "1 234 567", "EUR 100"].into_iter().any(is_code));
    }

    #[test]
    fn digits_that_a_float_would_lose_are_told_from_its_own_noise() {
        let is_lost = |text| Numeral::parse(text, Decimal::Point).unwrap().is_too_precise_for_float();
        assert!(["9007199254740993", "999999999999999.99", "0.1234567890123456789"].into_iter().all(is_lost));
        let printed = ["0.30000000000000004", "0.00012345678901234567", "12345678901234.56", "1.500000000000000000"];
        assert!(!printed.into_iter().any(is_lost));
    }
}
