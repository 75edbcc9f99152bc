//! Decides what each column holds from all of its cells, and then reads each cell that way.

mod evidence;
mod reading;
mod spelling;
mod tally;

pub(crate) use evidence::Evidence;
pub(crate) use reading::{Reading, Typed};
pub(crate) use spelling::{Choice, Spelling, file_decimal};
pub(crate) use tally::{Seen, Tally};

use crate::cell;

/// The texts that stand for a missing value: the user's if there are any, or else the customary ones.
#[derive(Clone, Copy, Debug)]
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
    fn mark_gap(self, text: &str) -> bool {
        text.is_empty() || if self.0.is_empty() { cell::marks_gap(text) } else { self.were_given_for(text) }
    }
}
