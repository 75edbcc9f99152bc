//! How many cells of each class a column has, and the range of its numbers.

use std::ops::{AddAssign, Index, IndexMut};

use volans_shared::schema::ScalarType;

use super::common_type;
use crate::cell::date::TimeForm;
use crate::cell::number::{self, Numeral};
use crate::cell::plain::POWERS_OF_TEN;
use crate::read::Row;
use crate::text::quoted;

#[derive(Clone, Copy)]
pub(crate) enum Class {
    Boolean,
    Integer,
    /// Any number that is not an integer of up to 64 bits.
    Float,
    Date,
    Text,
    /// Null in a column of any type.
    Null,
    /// Null in a column that is not text.
    Missing,
    /// Of the missing, those that say `NaN`.
    Nan,
    /// Of the floats, those that are not whole.
    Fraction,
    /// Of the floats, those with more digits than a double keeps.
    TooPrecise,
    /// Of the floats, those that are infinite or have an exponent.
    Scientific,
    /// Of the scientific, those that are infinite.
    Infinite,
    /// Of the scientific, those that may be a code, such as `2310009E13`.
    BareExponent,
    /// Of the integers, those that may be a list, such as `101,102`.
    CommaList,
    /// Of the numbers, those in another currency than the first.
    OtherCurrency,
    /// Of the booleans and numbers, those that JSON has in quotes.
    Quoted,
    /// Of the dates, those with a time of day.
    Timed,
    /// Of the timed, those with an offset.
    Zoned,
    /// Bytes that are not UTF-8.
    NotUtf8,
    /// Bytes that are UTF-8, but with control characters that no text has.
    Controls,
    /// Of the texts, those that are a number with a unit.
    Measure,
    /// Of the texts, those of two capitals or digits.
    Code,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    counts: [u64; Class::Code as usize + 1],
    pub(crate) ints: Bounds,
    /// Of the floats' whole parts.
    pub(super) floats: Bounds,
    /// The most digits before the point, among numbers that are too precise for the bounds.
    pub(super) whole_digits: usize,
    /// The most digits after the point.
    pub(super) scale: usize,
    pub(crate) currency: Option<&'static str>,
    /// The type that a file with a schema gives the column.
    pub(crate) stated: Option<ScalarType>,
    pub(crate) first_text: Option<Example>,
}

/// The least and the greatest of some numbers. With none, the least is the greater.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(super) least: i64,
    pub(super) most: i64,
}

/// A cell to show the user.
#[derive(Clone, Debug)]
pub(crate) struct Example {
    pub(crate) line: u64,
    pub(crate) quoted: String,
}

impl Example {
    #[cold]
    pub(super) fn of(text: &str, row: &Row<'_, '_>) -> Self {
        Self { line: row.line(), quoted: quoted(text) }
    }
}

impl Default for Bounds {
    fn default() -> Self {
        Self { least: i64::MAX, most: i64::MIN }
    }
}

impl Bounds {
    #[inline(always)]
    fn include(&mut self, number: i64) {
        *self = self.union(Self { least: number, most: number });
    }

    #[inline(always)]
    pub(super) fn union(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }

    pub(crate) fn lie_within(self, least: impl Into<i64>, most: impl Into<i64>) -> bool {
        self.least >= least.into() && self.most <= most.into()
    }
}

impl Counts {
    #[inline(always)]
    pub(crate) fn count_int(&mut self, int: i64) {
        self[Class::Integer] += 1;
        self.ints.include(int);
    }

    #[inline(always)]
    pub(crate) fn count_float(&mut self, float: f64, scale: usize) {
        self[Class::Float] += 1;
        self[Class::Fraction] += u64::from(number::whole_number(float).is_none());
        self.floats.include(float as i64);
        self.scale = self.scale.max(scale);
    }

    #[inline(always)]
    pub(super) fn count_fraction(&mut self, units: i64, scale: u8) {
        self.count_float(units as f64 / POWERS_OF_TEN[usize::from(scale)] as f64, scale.into());
    }

    pub(super) fn count_numeral(&mut self, numeral: &Numeral<'_>) {
        if let Some(currency) = numeral.currency {
            self[Class::OtherCurrency] += u64::from(*self.currency.get_or_insert(currency) != currency);
        }
        if let Some(int) = numeral.is_integer().then(|| numeral.int()).flatten() {
            let may_be_list = numeral.grouping == Some(',') && numeral.digits.len() % 3 != 1;
            self[Class::CommaList] += u64::from(may_be_list && numeral.currency.is_none());
            return self.count_int(int);
        }
        let (whole, decimals) = numeral.parts().unwrap_or_default();
        self.count_float(numeral.float(), decimals.len());
        self.whole_digits = self.whole_digits.max(whole.len());
        self[Class::TooPrecise] += u64::from(numeral.is_too_precise_for_float());
        self[Class::Scientific] += u64::from(numeral.parts().is_none());
        self[Class::Infinite] += u64::from(numeral.float().is_infinite());
        self[Class::BareExponent] += u64::from(numeral.has_bare_exponent());
    }

    #[inline(always)]
    pub(super) fn count_date(&mut self, form: TimeForm) {
        self[Class::Date] += 1;
        self[Class::Timed] += u64::from(form >= TimeForm::Local);
        self[Class::Zoned] += u64::from(form == TimeForm::Zoned);
    }

    #[inline(always)]
    pub(super) fn count_text(&mut self, text: &str, row: &Row<'_, '_>) {
        self[Class::Text] += 1;
        self[Class::Code] +=
            u64::from(matches!(text.as_bytes(), [b'A'..=b'Z' | b'0'..=b'9', b'A'..=b'Z' | b'0'..=b'9']));
        self[Class::Measure] += u64::from(number::has_unit(text));
        self.first_text.get_or_insert_with(|| Example::of(text, row));
    }

    pub(crate) fn numbers(&self) -> u64 {
        self[Class::Integer] + self[Class::Float]
    }

    /// The cells that are something other than text, but for nulls.
    #[inline(always)]
    pub(crate) fn typed(&self) -> u64 {
        self[Class::Boolean] + self.numbers() + self[Class::Date]
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.stated.is_none() && self.counts.iter().all(|count| *count == 0)
    }

    /// Whether `NA` is a code here, as Namibia's is among those of other countries.
    pub(crate) fn has_codes(&self) -> bool {
        self[Class::Code] * 2 > self[Class::Text]
    }

    /// Whether every number could be a spreadsheet's day, or every one a count of time since 1970.
    pub(crate) fn has_datelike_numbers(&self) -> bool {
        let bounds = self.ints.union(self.floats);
        self.numbers() > 0 && (bounds.lie_within(25_569, 73_050) || bounds.least >= 1_000_000_000)
    }
}

impl Index<Class> for Counts {
    type Output = u64;

    #[inline(always)]
    fn index(&self, class: Class) -> &u64 {
        &self.counts[class as usize]
    }
}

impl IndexMut<Class> for Counts {
    #[inline(always)]
    fn index_mut(&mut self, class: Class) -> &mut u64 {
        &mut self.counts[class as usize]
    }
}

impl AddAssign<&Self> for Counts {
    fn add_assign(&mut self, later: &Self) {
        self.counts.iter_mut().zip(later.counts).for_each(|(count, more)| *count += more);
        (self.ints, self.floats) = (self.ints.union(later.ints), self.floats.union(later.floats));
        self.whole_digits = self.whole_digits.max(later.whole_digits);
        self.scale = self.scale.max(later.scale);
        self.currency = self.currency.or(later.currency);
        self[Class::OtherCurrency] += u64::from(later.currency.is_some() && later.currency != self.currency);
        self.stated = self.stated.into_iter().chain(later.stated).reduce(common_type);
        self.first_text = self.first_text.take().or_else(|| later.first_text.clone());
    }
}
