//! Exact decimal numbers of up to 38 digits.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The number `units / 10^scale`. Equality is by digits, so `1.0` and `1.00` differ; [`Decimal::compare`] goes by value.
// Without packing, the alignment of `i128` would make every `Value` half as large again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[repr(Rust, packed(8))]
pub struct Decimal {
    pub units: i128,
    pub scale: u8,
}

impl Decimal {
    pub const MAX_PRECISION: u8 = 38;

    pub fn new(units: i128, scale: u8) -> Self {
        Self { units, scale }
    }

    /// Reads `-12.50` or `1.25e3`, keeping the digits as written. `None` if it is no number or needs over 38 digits.
    pub fn parse(text: &str) -> Option<Self> {
        let (digits, exponent) = split_exponent(text)?;
        let decimals = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let scale = i64::try_from(decimals).ok()? - exponent;
        Self::parse_rounded(text, u8::try_from(scale.max(0)).ok()?)
    }

    /// Like [`Decimal::parse`], but rounds to `scale` decimals, a half away from zero.
    pub fn parse_rounded(text: &str, scale: u8) -> Option<Self> {
        let (digits, exponent) = split_exponent(text)?;
        let unsigned = digits.strip_prefix(['-', '+']).unwrap_or(digits);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let written = || whole.bytes().chain(fraction.bytes());
        if written().next().is_none() || !written().all(|byte| byte.is_ascii_digit()) || scale > Self::MAX_PRECISION {
            return None;
        }
        let Ok(kept) = usize::try_from(whole.len() as i64 + exponent + i64::from(scale)) else {
            return Some(Self::new(0, scale));
        };
        let mut padded = written().map(|byte| i128::from(byte - b'0')).chain(std::iter::repeat(0));
        let units =
            padded.by_ref().take(kept).try_fold(0_i128, |units, digit| units.checked_mul(10)?.checked_add(digit))?;
        let units = units.checked_add((padded.next()? >= 5).into())?;
        let decimal = Self::new(if digits.starts_with('-') { -units } else { units }, scale);
        decimal.fits(Self::MAX_PRECISION).then_some(decimal)
    }

    /// The float's shortest digits, rounded to `scale` decimals.
    pub fn from_float(float: f64, scale: u8) -> Option<Self> {
        Self::parse_rounded(&format!("{float:e}"), scale)
    }

    /// The nearest float.
    pub fn to_float(self) -> f64 {
        let Self { units, scale } = self;
        // Here both operands are exact, so the division rounds only once.
        match (i64::try_from(units), power_of_ten(scale)) {
            (Ok(small), Some(divisor)) if small.unsigned_abs() <= 1 << 53 && scale <= 22 => {
                small as f64 / divisor as f64
            }
            _ => format!("{units}e-{scale}").parse().unwrap_or(f64::NAN),
        }
    }

    /// The same number with `scale` decimals, rounded a half away from zero. `None` if it overflows.
    pub fn rescale(self, scale: u8) -> Option<Self> {
        let (units, factor) = (self.units, power_of_ten(scale.abs_diff(self.scale))?);
        let units = if scale >= self.scale { units.checked_mul(factor)? } else { divide_rounded(units, factor)? };
        Some(Self::new(units, scale))
    }

    /// This number divided by a positive `count`, with `scale` decimals, which are at least its own.
    pub fn divide(self, count: u64, scale: u8) -> Option<Self> {
        let (units, count, factor) = (self.units, i128::from(count), power_of_ten(scale.checked_sub(self.scale)?)?);
        let fraction = divide_rounded(units.checked_rem(count)?.checked_mul(factor)?, count)?;
        Some(Self::new((units / count).checked_mul(factor)?.checked_add(fraction)?, scale))
    }

    /// Whether it has at most `precision` digits, counting all of its decimals.
    pub fn fits(self, precision: u8) -> bool {
        power_of_ten(precision).is_none_or(|limit| { self.units }.unsigned_abs() < limit.unsigned_abs())
    }

    pub fn compare(self, other: Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        // A number that overflows at the common scale is the greater in magnitude.
        match (self.rescale(scale), other.rescale(scale)) {
            (Some(left), Some(right)) => { left.units }.cmp(&{ right.units }),
            (None, _) => { self.units }.cmp(&0),
            (_, None) => 0.cmp(&{ other.units }),
        }
    }
}

impl From<i64> for Decimal {
    fn from(int: i64) -> Self {
        Self::new(int.into(), 0)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (units, scale) = (self.units, usize::from(self.scale));
        let digits = format!("{:0width$}", units.unsigned_abs(), width = scale + 1);
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        write!(out, "{}{whole}{}{fraction}", if units < 0 { "-" } else { "" }, if scale > 0 { "." } else { "" })
    }
}

fn power_of_ten(exponent: u8) -> Option<i128> {
    10_i128.checked_pow(exponent.into())
}

fn divide_rounded(dividend: i128, divisor: i128) -> Option<i128> {
    let rest = dividend.checked_rem(divisor)?.abs();
    Some(dividend / divisor + if rest >= divisor - rest { dividend.signum() } else { 0 })
}

fn split_exponent(text: &str) -> Option<(&str, i64)> {
    match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => Some((digits, exponent.parse::<i16>().ok()?.into())),
        None => Some((text, 0)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decimal(text: &str) -> Decimal {
        Decimal::parse(text).unwrap()
    }

    #[test]
    fn digits_are_kept_as_written() {
        for text in ["0", "-0.050", "12.50", "1234567890123456789012345678.0123456789"] {
            assert_eq!(decimal(text).to_string(), text);
        }
        assert_eq!(["1.25e3", "+.5", "15E-4"].map(|text| decimal(text).to_string()), ["1250", "0.5", "0.0015"]);
        for bad in ["", ".", "-", "1.2.3", "--1", "1e", "NaN", "1e38", "1e-39"] {
            assert_eq!(Decimal::parse(bad), None, "{bad}");
        }
    }

    #[test]
    fn a_half_rounds_away_from_zero() {
        for (text, rounded) in
            [("1.005", "1.01"), ("-1.005", "-1.01"), ("0.0049", "0.00"), ("5e-3", "0.01"), ("7", "7.00")]
        {
            assert_eq!(Decimal::parse_rounded(text, 2).unwrap().to_string(), rounded);
            assert_eq!(decimal(text).rescale(2).unwrap().to_string(), rounded);
            assert_eq!(Decimal::from_float(text.parse().unwrap(), 2).unwrap().to_string(), rounded);
        }
        assert_eq!(decimal("-2").divide(3, 3).unwrap().to_string(), "-0.667");
    }

    #[test]
    fn scales_that_lie_far_apart_compare_by_value() {
        assert_eq!(decimal("1.0").compare(decimal("1.000")), Ordering::Equal);
        assert_eq!(decimal("-1e37").compare(decimal("-1e-38")), Ordering::Less);
        assert_eq!(decimal("1e-38").compare(decimal("1e37")), Ordering::Less);
        assert_eq!(decimal("19.99").to_float(), 19.99);
        assert_eq!(decimal("0.12345678901234567890123456789").to_float(), 0.123_456_789_012_345_68);
    }
}
