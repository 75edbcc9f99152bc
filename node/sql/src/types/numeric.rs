//! NUMERIC as a 128-bit integer whose scale belongs to its type.
//!
//! PostgreSQL gives each value a scale of its own. Here the planner works out a precision and a scale for each
//! expression, which agree with PostgreSQL's for sums, products and rounding. Quotients and other results whose
//! scale depends on the value get a generous one, and print without trailing zeros.

use std::fmt::Write;

use datafusion::arrow::datatypes::{DataType, i256};

use crate::error::{Result, SqlError, state};

pub(crate) const MAX_DIGITS: u8 = 38;

/// The scale of a NUMERIC whose values may have any, which leaves 22 digits before the point.
const FREE_SCALE: u8 = 16;

/// The most decimal places that a quotient or a product is given, unless an operand has more.
const LONG_SCALE: u8 = 20;

const POWERS: [i128; 39] = {
    let mut powers = [1; 39];
    let mut n = 1;
    while n < powers.len() {
        powers[n] = powers[n - 1] * 10;
        n += 1;
    }
    powers
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Numeric {
    pub precision: u8,
    pub scale: u8,
    pub form: NumericForm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NumericForm {
    /// Written as `NUMERIC(p, s)`, which clients are told.
    Declared,
    /// The result of an expression. It prints every digit of its scale.
    Computed,
    /// The scale is only an upper bound, so trailing zeros are not printed.
    Trimmed,
}

impl Numeric {
    pub const UNCONSTRAINED: Self = Self { precision: MAX_DIGITS, scale: FREE_SCALE, form: NumericForm::Trimmed };

    /// The type with room for these digits on either side of the point, as far as 38 digits go.
    pub(crate) fn computed(whole_digits: u8, scale: u8) -> Self {
        let scale = scale.min(MAX_DIGITS);
        Self { precision: whole_digits.saturating_add(scale).clamp(1, MAX_DIGITS), scale, form: NumericForm::Computed }
    }

    pub(crate) fn arrow(self) -> DataType {
        DataType::Decimal128(self.precision, self.scale.cast_signed())
    }

    pub(crate) fn whole_digits(self) -> u8 {
        self.precision.saturating_sub(self.scale)
    }

    #[must_use]
    pub(crate) fn trimmed_if(self, trimmed: bool) -> Self {
        if trimmed { Self { form: NumericForm::Trimmed, ..self } } else { self }
    }

    pub(crate) fn is_trimmed(self) -> bool {
        self.form == NumericForm::Trimmed
    }

    /// The type that holds the values of both.
    pub(crate) fn union(self, other: Self) -> Self {
        Self::computed(self.whole_digits().max(other.whole_digits()), self.scale.max(other.scale))
            .trimmed_if(self.is_trimmed() || other.is_trimmed())
    }

    pub(crate) fn sum(self, other: Self) -> Self {
        let union = self.union(other);
        Self { precision: (union.precision + 1).min(MAX_DIGITS), ..union }
    }

    pub(crate) fn product(self, other: Self) -> Self {
        let (whole, exact) = (self.whole_digits() + other.whole_digits(), self.scale + other.scale);
        let scale =
            if whole + exact <= MAX_DIGITS { exact } else { exact.min(self.scale.max(other.scale).max(LONG_SCALE)) };
        Self::computed(whole, scale).trimmed_if(self.is_trimmed() || other.is_trimmed())
    }

    pub(crate) fn quotient(self, divisor: Self) -> Self {
        let whole = self.whole_digits() + divisor.scale;
        let room = MAX_DIGITS.saturating_sub(whole).clamp(FREE_SCALE, LONG_SCALE);
        Self::computed(whole, room.max(self.scale).max(divisor.scale)).trimmed_if(true)
    }

    /// Checks that a value at this type's scale has no more digits than its precision.
    pub(crate) fn check(self, value: Option<i128>) -> Result<i128> {
        match value {
            Some(value) if value.unsigned_abs() < power(self.precision).unsigned_abs() => Ok(value),
            _ => Err(self.overflow()),
        }
    }

    pub(crate) fn overflow(self) -> SqlError {
        SqlError::new(state::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow").with_detail(format!(
            "A field with precision {}, scale {} must round to an absolute value less than 10^{}.",
            self.precision,
            self.scale,
            self.whole_digits()
        ))
    }
}

/// Ten to the power of `exponent`, which is at most 38.
pub(crate) fn power(exponent: u8) -> i128 {
    POWERS[usize::from(exponent)]
}

/// Divides, and rounds a half away from zero.
pub(crate) fn divide_rounded(value: i128, divisor: i128) -> i128 {
    let (quotient, rest) = (value / divisor, (value % divisor).unsigned_abs());
    if rest >= divisor.unsigned_abs() - rest { quotient + value.signum() * divisor.signum() } else { quotient }
}

/// The value times ten to the power of `shift`, rounded, or `None` if that overflows.
pub(crate) fn shift(value: i128, shift: i32) -> Option<i128> {
    match POWERS.get(shift.unsigned_abs() as usize) {
        Some(power) if shift >= 0 => value.checked_mul(*power),
        Some(power) => Some(divide_rounded(value, *power)),
        None => (shift < 0 || value == 0).then_some(0),
    }
}

/// `value * 10^shift / divisor`, rounded, with 256 bits for the steps between.
pub(crate) fn divide_wide(value: i256, shift: i32, divisor: i128) -> Option<i128> {
    let factor = i256::from_i128(10).checked_pow(shift.unsigned_abs())?;
    let divisor = i256::from_i128(divisor);
    let (value, divisor) =
        if shift >= 0 { (value.checked_mul(factor)?, divisor) } else { (value, divisor.checked_mul(factor)?) };
    let (quotient, rest) = (value.checked_div(divisor)?, value.checked_rem(divisor)?.wrapping_abs());
    let away = rest >= divisor.wrapping_abs() - rest;
    (if away { quotient + value.signum() * divisor.signum() } else { quotient }).to_i128()
}

/// Divides to `scale` places, and rounds as PostgreSQL does: to about 16 significant digits, but to no fewer places
/// than an operand has.
pub(crate) fn divide(value: i128, value_scale: u8, divisor: i128, divisor_scale: u8, scale: u8) -> Option<i128> {
    let (value_weight, value_group, value_places) = leading_group(value, value_scale);
    let (divisor_weight, divisor_group, divisor_places) = leading_group(divisor, divisor_scale);
    let weight = value_weight - divisor_weight - i32::from(value_group <= divisor_group);
    let places = (16 - 4 * weight).max(value_places).max(divisor_places).min(scale.into());
    let exponent = places + i32::from(divisor_scale) - i32::from(value_scale);
    let quotient = match shift(value, exponent).filter(|_| exponent >= 0) {
        Some(shifted) => divide_rounded(shifted, divisor),
        None => divide_wide(i256::from_i128(value), exponent, divisor)?,
    };
    shift(quotient, i32::from(scale) - places)
}

/// The weight and the value of the first base-10,000 digit, by which PostgreSQL sizes a quotient, and the places of
/// the value.
fn leading_group(value: i128, scale: u8) -> (i32, i128, i32) {
    let Some(log) = value.unsigned_abs().checked_ilog10() else { return (0, 0, 0) };
    let weight = (log.cast_signed() - i32::from(scale)).div_euclid(4);
    let below = 4 * weight + i32::from(scale);
    let step = POWERS[below.unsigned_abs() as usize];
    (weight, if below >= 0 { value.abs() / step } else { value.abs() * step }, scale.into())
}

/// The parts of a number's text.
struct Written<'a> {
    negative: bool,
    whole: &'a str,
    fraction: &'a str,
    exponent: i32,
}

impl<'a> Written<'a> {
    fn read(text: &'a str) -> Result<Self> {
        let trimmed = text.trim_ascii();
        let unsigned = trimmed.strip_prefix(['-', '+']).unwrap_or(trimmed);
        if ["nan", "inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
            return Err(SqlError::unsupported(format!("the numeric value {trimmed}")));
        }
        let (digits, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let valid =
            whole.len() + fraction.len() > 0 && whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit());
        match exponent.parse::<i16>() {
            Ok(exponent) if valid => {
                Ok(Self { negative: trimmed.starts_with('-'), whole, fraction, exponent: exponent.into() })
            }
            _ => Err(SqlError::new(
                state::INVALID_TEXT_REPRESENTATION,
                format!("invalid input syntax for type numeric: \"{text}\""),
            )),
        }
    }

    fn at_scale(&self, scale: u8) -> Option<i128> {
        let wanted = self.whole.len() as i64 + i64::from(self.exponent) + i64::from(scale);
        let mut digits = self.whole.bytes().chain(self.fraction.bytes()).map(|byte| i128::from(byte - b'0'));
        let mut value = 0i128;
        for _ in 0..wanted {
            value = value.checked_mul(10)?.checked_add(digits.next().unwrap_or(0))?;
        }
        let value = value.checked_add(i128::from(wanted >= 0 && digits.next().is_some_and(|digit| digit >= 5)))?;
        Some(if self.negative { -value } else { value })
    }
}

pub(crate) fn parse(text: &str, numeric: Numeric) -> Result<i128> {
    numeric.check(Written::read(text)?.at_scale(numeric.scale))
}

/// Reads a number at the scale that it is written with. Gives `None` if it needs more than 38 digits.
pub(crate) fn parse_exact(text: &str) -> Result<Option<(i128, Numeric)>> {
    let written = Written::read(text)?;
    let places = (written.fraction.len() as i64 - i64::from(written.exponent)).max(0);
    let Ok(scale @ ..=MAX_DIGITS) = u8::try_from(places) else { return Ok(None) };
    Ok(written.at_scale(scale).and_then(|value| Some((value, smallest_type(value, scale)?))))
}

/// The type of fewest digits that holds this value at this scale.
pub(crate) fn smallest_type(value: i128, scale: u8) -> Option<Numeric> {
    let digits = value.unsigned_abs().checked_ilog10().map_or(1, |log| log as u8 + 1);
    (digits <= MAX_DIGITS).then(|| Numeric::computed(digits.saturating_sub(scale), scale))
}

pub(crate) fn write(value: i128, numeric: Numeric, out: &mut String) {
    if value < 0 {
        out.push('-');
    }
    let scale = usize::from(numeric.scale);
    let width = scale + 1;
    let _ = match u64::try_from(value.unsigned_abs()) {
        Ok(small) => write!(out, "{small:0width$}"),
        Err(_) => write!(out, "{:0width$}", value.unsigned_abs()),
    };
    if scale > 0 {
        out.insert(out.len() - scale, '.');
        if numeric.is_trimmed() {
            let kept = out.trim_end_matches('0');
            out.truncate(kept.strip_suffix('.').unwrap_or(kept).len());
        }
    }
}

/// The nearest double.
pub(crate) fn to_f64(value: i128, scale: u8) -> f64 {
    // One division rounds correctly while both of its operands are exact.
    if value.unsigned_abs() < 1 << 53 && scale <= 22 {
        return value as i64 as f64 / power(scale) as f64;
    }
    format!("{value}e-{scale}").parse().unwrap_or(f64::NAN)
}

/// Converts a float by its first `digits` significant digits. PostgreSQL takes 15 of a double and 6 of a real.
pub(crate) fn from_f64(value: f64, digits: usize, numeric: Numeric) -> Result<i128> {
    parse(&format!("{value:.*e}", digits - 1), numeric)
}
