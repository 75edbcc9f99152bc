//! The narrowest type that keeps all of a column's values.

use volans_shared::schema::{Encoding, ScalarType};
use volans_shared::{Decimal, Kind};

use super::{Class, Counts};
use crate::cell::number::MAX_EXACT;

/// Every inferred NUMERIC has room for any 64-bit integer, so that later files are likely to fit.
const LEAST_WHOLE_DIGITS: usize = 19;

impl Counts {
    /// `None` if the column has no values.
    pub(crate) fn narrowest_type(&self) -> Option<ScalarType> {
        let has_bytes = self[Class::NotUtf8] + self[Class::Controls] > 0;
        let stated = self.stated.map(|ty| if has_bytes { ScalarType::Binary(Encoding::Base64) } else { ty });
        stated.into_iter().chain(self.type_of_cells()).reduce(common_type)
    }

    fn type_of_cells(&self) -> Option<ScalarType> {
        let typed = self.typed();
        Some(match typed {
            _ if self[Class::Text] > 0 => ScalarType::Text,
            0 => return None,
            _ if typed == self[Class::Quoted] => ScalarType::Text,
            _ if typed == self[Class::Boolean] => ScalarType::Boolean,
            _ if typed == self[Class::Date] => self.time_type(),
            _ if typed == self.numbers() => self.number_type(),
            _ => ScalarType::Text,
        })
    }

    pub(crate) fn time_type(&self) -> ScalarType {
        match (self[Class::Zoned], self[Class::Timed], self[Class::Date]) {
            (1.., ..) => ScalarType::TimestampTz,
            (0, 0, 1..) if self.numbers() + self[Class::Text] == 0 => ScalarType::Date,
            _ => ScalarType::TimestampMicros,
        }
    }

    fn number_type(&self) -> ScalarType {
        let exact = MAX_EXACT as i64;
        let loses_digits = self[Class::TooPrecise] > 0 || !self.ints.lie_within(-exact, exact);
        match self[Class::Float] {
            _ if self[Class::OtherCurrency] > 0 => ScalarType::Text,
            0 if self.currency.is_none() => ScalarType::Integer,
            _ if self.currency.is_none() && !loses_digits => ScalarType::Double,
            _ => self.numeric_type().unwrap_or(ScalarType::Text),
        }
    }

    /// The NUMERIC that holds every number, if one does. Money has cents even if no amount shows them.
    pub(crate) fn numeric_type(&self) -> Option<ScalarType> {
        let bounds = self.ints.union(self.floats);
        let digits = |bound: i64| bound.unsigned_abs().checked_ilog10().map_or(0, |log| log as usize + 1);
        let whole = self.whole_digits.max(digits(bounds.least)).max(digits(bounds.most));
        let scale = self.scale.max(if self.currency.is_some() { 2 } else { 0 });
        numeric(whole, scale).filter(|_| self[Class::Scientific] == 0)
    }
}

fn numeric(whole_digits: usize, scale: usize) -> Option<ScalarType> {
    let most = usize::from(Decimal::MAX_PRECISION);
    let precision = (whole_digits.max(LEAST_WHOLE_DIGITS) + scale).min(most);
    (whole_digits + scale <= most).then_some(ScalarType::Numeric { precision: precision as u8, scale: scale as u8 })
}

/// The type of a field that columns of both types fill.
pub(crate) fn common_type(left: ScalarType, right: ScalarType) -> ScalarType {
    let either = |ty| left == ty || right == ty;
    let digits = |ty| match ty {
        ScalarType::Numeric { precision, scale } => (usize::from(precision - scale), usize::from(scale)),
        _ => (LEAST_WHOLE_DIGITS, 0),
    };
    match left.kind().widest(right.kind()) {
        _ if left == right => left,
        Kind::Int if either(ScalarType::Long) => ScalarType::Long,
        Kind::Int => ScalarType::Integer,
        Kind::Float => ScalarType::Double,
        Kind::Decimal(_) => {
            let (left, right) = (digits(left), digits(right));
            numeric(left.0.max(right.0), left.1.max(right.1)).unwrap_or(ScalarType::Text)
        }
        Kind::Timestamp | Kind::Micros if either(ScalarType::TimestampTz) => ScalarType::TimestampTz,
        Kind::Timestamp | Kind::Micros => ScalarType::TimestampMicros,
        _ => ScalarType::Text,
    }
}
