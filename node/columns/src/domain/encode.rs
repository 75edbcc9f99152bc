//! Giving values their codes, in the most compact domain that holds them.

use std::sync::Arc;

use volans_shared::{Collation, Decimal, Kind, Value};

use crate::{Code, Coded, Codes, Dictionary, Domain, Ints, float_code, gcd, with_codes};

impl Domain {
    pub fn encode(values: &[Value], collation: Collation) -> Coded<'static> {
        let present = || values.iter().filter(|value| !value.is_null());
        let kind = present().next().map_or(Some(Kind::Int), Value::kind);
        let dense = match kind.filter(|&kind| present().all(|value| value.kind() == Some(kind))) {
            Some(Kind::Text) => {
                Self::encode_texts(&present().filter_map(Value::as_text).collect::<Vec<_>>(), collation)
            }
            Some(Kind::Float) => Self::encode_floats(present().filter_map(Value::as_number)),
            kind => {
                match kind.and_then(|kind| Some((kind, present().map(Value::units).collect::<Option<Vec<_>>>()?))) {
                    Some((kind, units)) => Self::encode_ints(kind, &units),
                    None => Self::encode_mixed(present().collect(), collation),
                }
            }
        };
        dense.with_nulls(values.iter().map(|value| !value.is_null()))
    }

    /// Values of a kind that is held as integers, by their [units](Value::units).
    pub fn encode_ints(kind: Kind, numbers: &[i64]) -> Coded<'static> {
        let Some(&first) = numbers.first() else { return Coded::default() };
        let (least, most) = numbers.iter().fold((first, first), |(least, most), &n| (least.min(n), most.max(n)));
        let distances = numbers.iter().map(|number| number.abs_diff(least));
        let step = ExactDivisor::common(most.abs_diff(least), distances.clone());
        let Some(ints) = Ints::spanning(kind, least, most, step.divisor) else {
            let values: Vec<Value> = numbers.iter().map(|&number| kind.value_of(number)).collect();
            return Self::encode_mixed(values.iter().collect(), Collation::Folded);
        };
        let codes = match ints.step {
            1 => Codes::collect(ints.len, distances.map(|distance| distance + 1)),
            _ => Codes::collect(ints.len, distances.map(|distance| step.quotient(distance) + 1)),
        };
        Coded { domain: Self::Ints(ints), codes }
    }

    /// Decimals of one scale, by their units.
    pub fn encode_decimals(units: &[i128], scale: u8) -> Coded<'static> {
        if units.iter().all(|&units| i64::try_from(units).is_ok()) {
            return Self::encode_ints(Kind::Decimal(scale), &Vec::from_iter(units.iter().map(|&units| units as i64)));
        }
        let values: Vec<Value> = units.iter().map(|&units| Value::Decimal(Decimal::new(units, scale))).collect();
        Self::encode_mixed(values.iter().collect(), Collation::Folded)
    }

    pub fn encode_floats(floats: impl Iterator<Item = f64>) -> Coded<'static> {
        Coded { domain: Self::Floats, codes: floats.map(float_code).collect::<Vec<_>>().into() }
    }

    /// This sorts all of `texts`. Where many repeat, an [`Interner`](crate::Interner) is faster.
    pub fn encode_texts(texts: &[&str], collation: Collation) -> Coded<'static> {
        let (dictionary, codes) = Dictionary::build(texts, collation);
        Coded { codes: Codes::from(codes).narrowed(dictionary.len() as u64), domain: Self::Text(Arc::new(dictionary)) }
    }

    fn encode_mixed(values: Vec<&Value>, collation: Collation) -> Coded<'static> {
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| values[a].order(values[b], collation));
        let mut distinct: Vec<Value> = Vec::new();
        let mut codes = vec![0; values.len()];
        for at in order {
            if distinct.last() != Some(values[at]) {
                distinct.push(values[at].clone());
            }
            codes[at] = distinct.len() as u64;
        }
        let codes = Codes::collect(distinct.len() as u64, codes.into_iter());
        Coded { domain: Self::Values(Arc::new(distinct), collation), codes }
    }
}

impl Coded<'static> {
    /// Spreads these codes over the positions that have a value, and puts null in the others.
    #[must_use]
    pub fn with_nulls(self, has_value: impl ExactSizeIterator<Item = bool>) -> Self {
        if has_value.len() == self.codes.len() {
            return self;
        }
        let codes = with_codes!(&self.codes, |codes| {
            let mut codes = codes.iter().copied();
            let spread = has_value.map(|has| if has { codes.next().unwrap_or(Code::NULL) } else { Code::NULL });
            Codes::from(Vec::from_iter(spread))
        });
        Self { domain: self.domain, codes }
    }
}

/// Divides its multiples by a multiplication: an odd number has an inverse modulo 2^64, and the divisor's factors of
/// two are rotated out (Granlund and Montgomery, "Division by invariant integers using multiplication").
struct ExactDivisor {
    divisor: u64,
    inverse: u64,
    greatest_quotient: u64,
}

impl ExactDivisor {
    fn new(divisor: u64) -> Self {
        let odd = divisor >> divisor.trailing_zeros();
        // Each of Newton's steps doubles the bits that are right, from three.
        let inverse = (0..5).fold(odd, |guess, _| guess.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(guess))));
        Self { divisor, inverse, greatest_quotient: u64::MAX / divisor }
    }

    /// The greatest common divisor of `first` and all `others`.
    fn common(first: u64, others: impl Iterator<Item = u64>) -> Self {
        let mut common = Self::new(first.max(1));
        for number in others {
            if common.divisor == 1 {
                break;
            }
            if common.quotient(number) > common.greatest_quotient {
                common = Self::new(gcd(number, common.divisor));
            }
        }
        common
    }

    /// For a number that is no multiple, the result is above every true quotient.
    #[inline]
    fn quotient(&self, multiple: u64) -> u64 {
        multiple.wrapping_mul(self.inverse).rotate_right(self.divisor.trailing_zeros())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_get_their_greatest_common_step() {
        let mut rng = fastrand::Rng::with_seed(12);
        for _ in 0..2000 {
            let (base, step) = (rng.i64(-1 << 60..1 << 60), rng.i64(1..50) << rng.u32(..40));
            let numbers: Vec<i64> = (0..4).map(|_| base + step * rng.i64(-99..99)).collect();
            let coded = Domain::encode_ints(Kind::Int, &numbers);
            let plain = numbers.iter().map(|number| number.abs_diff(numbers[0])).fold(0, gcd);
            assert!(matches!(coded.domain, Domain::Ints(ints) if ints.step == plain.max(1)));
            assert!((0..4).all(|at| coded.value(at) == Value::Int(numbers[at])));
        }
    }
}
