//! How many cells of each sort a column has, and the type that follows.

use std::ops::{AddAssign, Index, IndexMut};

use volans_shared::schema::ScalarType;

use crate::cell::number::{self, MAX_EXACT, Number};
use crate::read::Row;
use crate::text::quoted;

#[derive(Clone, Copy)]
pub(crate) enum Seen {
    Boolean,
    Integer,
    Float,
    Date,
    Text,
    /// Null in a column of any type.
    Null,
    /// Null in a column that is not text.
    Gap,
    /// Of the integers, those that a float would round.
    Huge,
    /// Of the floats, those that are not whole.
    Fraction,
    /// Of the booleans and numbers, those that JSON has in quotes.
    Quoted,
    /// Of the numbers, those that could be a spreadsheet's day or a count of time since 1970.
    Datelike,
    /// Of the texts, those that are a number with a unit or a currency sign.
    Measure,
    /// Of the texts, those of two capitals or digits.
    Code,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    counts: [u64; Seen::Code as usize + 1],
    pub(crate) first_text: Option<Example>,
}

/// A cell to show the user.
#[derive(Clone, Debug)]
pub(crate) struct Example {
    pub(crate) line: u64,
    pub(crate) quoted: String,
}

impl Example {
    pub(super) fn of(text: &str, row: &Row<'_, '_>) -> Self {
        Self { line: row.line(), quoted: quoted(text) }
    }
}

impl Tally {
    #[inline(always)]
    pub(super) fn count_number(&mut self, number: Number) {
        let (sort, detail, applies) = match number {
            Number::Int(int) => (Seen::Integer, Seen::Huge, int.unsigned_abs() > MAX_EXACT),
            Number::Float(_) => (Seen::Float, Seen::Fraction, number.whole().is_none()),
        };
        self[sort] += 1;
        self[detail] += u64::from(applies);
        self[Seen::Datelike] += u64::from(matches!(number.float(), 25_569.0..73_051.0 | 1e9..));
    }

    pub(super) fn count_text(&mut self, text: &str, row: &Row<'_, '_>) {
        self[Seen::Text] += 1;
        self[Seen::Code] +=
            u64::from(matches!(text.as_bytes(), [b'A'..=b'Z' | b'0'..=b'9', b'A'..=b'Z' | b'0'..=b'9']));
        self[Seen::Measure] += u64::from(number::has_unit(text));
        self.first_text.get_or_insert_with(|| Example::of(text, row));
    }

    pub(crate) fn numbers(&self) -> u64 {
        self[Seen::Integer] + self[Seen::Float]
    }

    /// The cells that are something other than text, but for nulls.
    pub(crate) fn typed(&self) -> u64 {
        self[Seen::Boolean] + self.numbers() + self[Seen::Date]
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.counts.iter().all(|count| *count == 0)
    }

    /// Whether `NA` is a code here, as Namibia's is among those of other countries.
    pub(crate) fn has_codes(&self) -> bool {
        self[Seen::Code] * 2 > self[Seen::Text]
    }

    /// The narrowest type that keeps every value.
    pub(crate) fn narrowest_type(&self) -> ScalarType {
        let typed = self.typed();
        match typed {
            _ if self[Seen::Text] > 0 || typed == self[Seen::Quoted] => ScalarType::Text,
            _ if typed == self[Seen::Boolean] => ScalarType::Boolean,
            _ if typed == self[Seen::Date] => ScalarType::Timestamp,
            _ if typed == self[Seen::Integer] => ScalarType::Integer,
            _ if typed == self.numbers() && self[Seen::Huge] == 0 => ScalarType::Double,
            _ => ScalarType::Text,
        }
    }
}

impl Index<Seen> for Tally {
    type Output = u64;

    #[inline(always)]
    fn index(&self, sort: Seen) -> &u64 {
        &self.counts[sort as usize]
    }
}

impl IndexMut<Seen> for Tally {
    #[inline(always)]
    fn index_mut(&mut self, sort: Seen) -> &mut u64 {
        &mut self.counts[sort as usize]
    }
}

impl AddAssign<&Self> for Tally {
    fn add_assign(&mut self, later: &Self) {
        self.counts.iter_mut().zip(later.counts).for_each(|(count, more)| *count += more);
        self.first_text = self.first_text.take().or_else(|| later.first_text.clone());
    }
}
