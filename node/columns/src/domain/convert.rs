//! Reading a column as another kind than it was stored with: after a field's type has changed, or for a language
//! that knows fewer types.

use volans_shared::{Collation, Kind};

use crate::{Code, Coded, Codes, Domain, Ints, float_code, with_codes};

impl Domain {
    /// The domain in which the same codes stand for these values read as `kind`, if there is one.
    pub fn read_as(&self, kind: Kind) -> Option<Self> {
        match (self, kind) {
            _ if self.max_code() == 0 => Some(self.clone()),
            (Self::Text(texts), Kind::NonEmptyText) => (!texts.get(1).is_empty()).then(|| self.clone()),
            (Self::Ints(ints), _) if ints.kind != kind => ints.read_as(kind).map(Self::Ints),
            _ => self.kind().is_none_or(|own| own == kind).then(|| self.clone()),
        }
    }
}

impl Ints {
    /// The same values in the units of `kind`, if those count them exactly and do not overflow.
    pub fn read_as(&self, kind: Kind) -> Option<Self> {
        if kind == self.kind {
            return Some(*self);
        }
        let (times, per) = match (self.kind.scale(), kind) {
            (Some(own), Kind::Decimal(scale)) => (10_i64.checked_pow(scale.checked_sub(own)?.into())?, 1),
            _ => self.kind.tick().zip(kind.tick())?,
        };
        let convert = |units: i128| {
            let scaled = units * i128::from(times);
            i64::try_from(scaled / i128::from(per)).ok().filter(|_| scaled % i128::from(per) == 0)
        };
        let step = if self.len > 1 { convert(self.step.into())? } else { 1 };
        convert(self.number(self.len.max(1)).into())?;
        Some(Self { kind, base: convert(self.base.into())?, step: step as u64, len: self.len })
    }
}

impl Coded<'_> {
    /// The values as they read in a field of `kind`.
    pub fn widen(&self, kind: Kind) -> Coded<'static> {
        if let Some(domain) = self.domain.read_as(kind) {
            return Coded { domain, codes: self.codes.clone().into_owned() };
        }
        match (&self.domain, kind) {
            // The empty text sorts first. The dictionary stays, and with it all that is cached about it.
            (Domain::Text(_), Kind::NonEmptyText) => {
                self.recode(self.domain.clone(), |code| if code == 1 { 0 } else { code })
            }
            (Domain::Ints(ints @ Ints { kind: Kind::Int, .. }), Kind::Float) => {
                self.recode(Domain::Floats, |code| float_code(ints.number(code) as f64))
            }
            (Domain::Ints(ints @ Ints { kind: Kind::Micros, .. }), Kind::Timestamp) => {
                let millis = |code| ints.number(code).div_euclid(1000);
                let (base, len) = (millis(1), millis(ints.len).abs_diff(millis(1)) + 1);
                self.recode(Domain::Ints(Ints { kind, base, step: 1, len }), |code| millis(code).abs_diff(base) + 1)
            }
            _ => self.map(Collation::Folded, |value| value.widen(kind)),
        }
    }

    /// Maps each code but null to one of `domain`.
    fn recode(&self, domain: Domain, change: impl Fn(u64) -> u64) -> Coded<'static> {
        let changed = |code: u64| if code == 0 { 0 } else { change(code) };
        let max = domain.max_code();
        let codes =
            with_codes!(&self.codes, |codes| Codes::collect(max, codes.iter().map(|code| changed(code.wide()))));
        Coded { domain, codes }
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::Value;

    use super::*;

    #[test]
    fn a_column_reads_as_its_values_do() {
        let changes = [
            (Kind::Int, Kind::Float),
            (Kind::Int, Kind::Decimal(3)),
            (Kind::Decimal(1), Kind::Decimal(12)),
            (Kind::Decimal(2), Kind::Float),
            (Kind::Date, Kind::Timestamp),
            (Kind::Date, Kind::Micros),
            (Kind::Timestamp, Kind::Micros),
            (Kind::Micros, Kind::Timestamp),
            (Kind::Time, Kind::NonEmptyText),
            (Kind::Text, Kind::NonEmptyText),
        ];
        let mut rng = fastrand::Rng::with_seed(11);
        for (from, to) in changes.into_iter().cycle().take(1000) {
            let step = [1, 250, 1000, 60_000][rng.usize(..4)];
            let value = |_| match from {
                _ if rng.u8(..5) == 0 => Value::Null,
                Kind::Text => ["", "a", "B"][rng.usize(..3)].into(),
                _ => from.value_of(rng.i64(-900..900) * step),
            };
            let values: Vec<Value> = (0..4).map(value).collect();
            let read = Domain::encode(&values, Collation::Folded).widen(to);
            for (at, value) in values.into_iter().enumerate() {
                assert_eq!(read.value(at), value.widen(to));
            }
        }
    }
}
