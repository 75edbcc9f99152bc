//! Chooses one field's type, from its cells, the user's word and the table as it is.

use volans_shared::schema::{Field, ID_FIELD, ScalarType, Shape};
use volans_shared::{Error, Kind, Result};

use crate::infer::{Class, Counts, common_type};

pub(super) struct Typing<'a> {
    pub(super) name: &'a str,
    pub(super) counts: &'a Counts,
    pub(super) is_list: bool,
    /// Why the numbers are better taken for text, if they are.
    pub(super) lookalike: Option<&'static str>,
    /// The type that the file's format suggests for a column with no values.
    pub(super) usual: Option<ScalarType>,
    pub(super) given: Option<ScalarType>,
    /// Whether it must hold dates or timestamps.
    pub(super) is_time: bool,
    /// Whether the user gave the zone of local times.
    pub(super) has_zone: bool,
    pub(super) existing: Option<&'a Field>,
    /// Whether SQL gave the existing field its type, which then never changes.
    pub(super) is_declared: bool,
    pub(super) is_for_collection: bool,
}

impl Typing<'_> {
    pub(super) fn field(&self) -> Result<Field> {
        let name = self.name;
        let Some(existing) = self.existing else {
            let ty = if name == ID_FIELD { ScalarType::Text } else { self.new_type() };
            return Ok(if self.is_list { Field::array(name, ty) } else { Field::scalar(name, ty, false) });
        };
        let shape = match existing.shape {
            Shape::Scalar { ty, many } => Shape::Scalar { ty: self.later_type(ty)?, many },
            Shape::Array { ty } => Shape::Array { ty: self.later_type(ty)? },
            Shape::Link { .. } => existing.shape.clone(),
            Shape::XLink { .. } | Shape::Group => {
                return Err(Error::invalid(format!("the table's field {name} takes no values; rename that column")));
            }
        };
        Ok(Field { shape, ..existing.clone() })
    }

    fn inferred(&self) -> ScalarType {
        match self.counts.narrowest_type().or(self.usual) {
            Some(ty) if ty.kind().is_number() && self.lookalike.is_some() => ScalarType::Text,
            // JSON numbers are read as floats, so a document would lose these digits.
            Some(ScalarType::Numeric { .. }) if self.is_for_collection && self.counts.stated.is_none() => {
                if self.counts.currency.is_some() { ScalarType::Double } else { ScalarType::Text }
            }
            Some(ScalarType::Long) => ScalarType::Integer,
            ty => ty.unwrap_or(ScalarType::Text),
        }
    }

    fn new_type(&self) -> ScalarType {
        let inferred = self.inferred();
        let time_type = match inferred.kind().tick() {
            Some(_) if self.counts.stated.is_some() => inferred,
            _ if self.has_zone => ScalarType::TimestampTz,
            _ => self.counts.time_type(),
        };
        match self.given {
            Some(ScalarType::TimestampMicros) => common_type(time_type, ScalarType::TimestampMicros),
            Some(given) => given,
            None if self.is_time || inferred.kind().tick().is_some() => time_type,
            None => inferred,
        }
    }

    /// A field keeps its type, and widens only within its family: one stray word must not turn stored numbers into text.
    fn later_type(&self, old: ScalarType) -> Result<ScalarType> {
        let (counts, name) = (self.counts, self.name);
        let is_same = |given: ScalarType| {
            given == old
                || (given == ScalarType::TimestampMicros && matches!(old.kind(), Kind::Timestamp | Kind::Micros))
        };
        match self.given.filter(|given| !is_same(*given)) {
            Some(given) if self.is_declared => {
                let (old, new) = (old.sql_name(), given.sql_name());
                return Err(Error::invalid(format!(
                    "the column {name} is declared {old}; ALTER TABLE can make it {new}"
                )));
            }
            Some(given) => return Ok(given),
            None if self.is_time && old.kind().tick().is_none() => {
                return Err(Error::invalid(format!("the field {name} holds {}, and not timestamps", old.name())));
            }
            None if self.is_declared => return Ok(old),
            None => {}
        }
        let stated = counts.stated.filter(|ty| ty.kind().is_number() || ty.kind().tick().is_some());
        let wider = match (old, old.kind()) {
            (_, Kind::Int) if counts[Class::Fraction] > 0 => match self.inferred() {
                exact @ ScalarType::Numeric { .. } => common_type(old, exact),
                _ => ScalarType::Double,
            },
            (ScalarType::SmallInt, _)
                if stated.is_some_and(|ty| ty != old) || !counts.ints.lie_within(i16::MIN, i16::MAX) =>
            {
                ScalarType::Integer
            }
            (_, Kind::Decimal(_)) => match stated.or_else(|| counts.numeric_type().filter(|_| counts.numbers() > 0)) {
                Some(exact @ ScalarType::Numeric { scale, .. })
                    if Some(scale) > old.kind().scale() || stated.is_some() =>
                {
                    common_type(old, exact)
                }
                _ => old,
            },
            (ScalarType::Date, _) if counts[Class::Timed] > 0 => counts.time_type(),
            (ScalarType::Date, _) => stated.filter(|ty| ty.kind() == Kind::Micros).unwrap_or(old),
            _ => old,
        };
        Ok(if wider != ScalarType::Text && old.widens_to(wider) { wider } else { old })
    }

    /// What the user may not expect of the field, now that it has the type `ty`.
    pub(super) fn notice(&self, ty: ScalarType, keeps_nan: bool) -> Option<String> {
        let (counts, name) = (self.counts, self.name);
        let old = self.existing.and_then(|field| field.shape.scalar()).map(|(old, _)| old);
        let is_guess = self.given.is_none() && self.existing.is_none();
        let names_a_time = ["date", "day", "time", "_at"].iter().any(|word| name.to_lowercase().contains(word));
        let missing =
            counts[Class::Missing] - if keeps_nan && ty.kind() == Kind::Float { counts[Class::Nan] } else { 0 };
        Some(match ty.kind() {
            Kind::Float if self.given.is_none() && old.is_some_and(|old| old.kind() == Kind::Int) => {
                format!("{name} has fractions, and becomes DOUBLE, which keeps 15 digits for certain")
            }
            _ if self.given.is_none() && old.is_some_and(|old| old != ty) => {
                format!("{name} becomes {}, to hold the new values", ty.sql_name())
            }
            Kind::Text if is_guess && counts.stated.is_none() => {
                format!("{name} is TEXT, since {} (--type {name}=TYPE)", self.why_text()?)
            }
            Kind::Text => return None,
            _ if missing > 0 => {
                format!("{name}: {missing} cell(s) such as \"-\", \"NaN\" or \"n/a\" are null (--null)")
            }
            _ if counts[Class::OtherCurrency] > 0 => {
                format!("{name} has amounts in several currencies, whose signs are dropped")
            }
            _ if let Some(currency) = counts.currency.filter(|_| self.given.is_none()) => {
                format!("{name} holds amounts in {currency}, which are stored without it (--type {name}=text)")
            }
            Kind::Int | Kind::Float if names_a_time && counts.stated.is_none() && counts.has_datelike_numbers() => {
                format!("{name} holds numbers; if they stand for dates, give --type {name}=timestamp")
            }
            _ => return None,
        })
    }

    /// `None` if the column is plainly text.
    fn why_text(&self) -> Option<String> {
        let counts = self.counts;
        Some(match &counts.first_text {
            Some(_) if counts[Class::Text] > counts.typed() + 2 * counts[Class::Measure] => return None,
            Some(example) => format!("line {} has {}", example.line, example.quoted),
            None if counts.typed() == 0 && (counts[Class::Missing] > 0 || self.usual.is_some()) => return None,
            None if counts.typed() == 0 => "it has no values".to_owned(),
            None if counts.typed() == counts[Class::Quoted] => "its values are in quotes".to_owned(),
            None if counts[Class::OtherCurrency] > 0 => "its amounts are in several currencies".to_owned(),
            None => self.lookalike.unwrap_or("no other type keeps all of its values").to_owned(),
        })
    }
}
