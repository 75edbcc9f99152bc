//! Type inference: decides what each column holds from its cells, and then converts each cell to that type.
//!
//! A [`Profile`] is gathered over a column, a [`Notation`] settles how its numbers and dates are written, the
//! resulting [`Counts`] give a type, and a [`Converter`] reads the cells.

mod convert;
mod counts;
mod narrowest;
mod notation;
mod profile;

pub(crate) use convert::{Converter, Typed};
pub(crate) use counts::{Class, Counts};
pub(crate) use narrowest::common_type;
pub(crate) use notation::{Choice, Notation, file_decimal};
pub(crate) use profile::Profile;

use crate::cell;
use crate::cell::plain::Plain;
use crate::read::Cell;

/// The texts that stand for a missing value: the user's if there are any, or else the customary ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Nulls<'a>(pub(crate) &'a [String]);

impl Nulls<'_> {
    #[inline(always)]
    fn were_given_for(self, text: &str) -> bool {
        self.0.iter().any(|null| null == text)
    }

    /// In a column of any type.
    #[inline]
    fn mark_null(self, text: &str) -> bool {
        if self.0.is_empty() { cell::marks_null(text) } else { self.were_given_for(text) }
    }

    /// In a column that is not text.
    fn mark_missing(self, text: &str) -> bool {
        text.is_empty() || if self.0.is_empty() { cell::marks_missing(text) } else { self.were_given_for(text) }
    }

    /// The cell's value, if it has one of the forms of the fast path and is not null.
    #[inline(always)]
    pub(crate) fn plain(self, cell: &Cell<'_>) -> Option<Plain> {
        let plain = match cell {
            Cell::Untyped(text) => Plain::parse(text)?,
            Cell::Number(text) => Plain::parse(text)?,
            Cell::String(text) => Plain::parse(text).filter(|plain| matches!(plain, Plain::Time { .. }))?,
            _ => return None,
        };
        (self.0.is_empty() || !self.were_given_for(cell.text())).then_some(plain)
    }
}
