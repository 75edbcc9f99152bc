//! What the cells of one column of one file show.
//!
//! A cell whose meaning depends on the decimal mark, or on the order of day and month, is counted once under each, so
//! that the choice can wait until every cell has been seen.

use std::ops::AddAssign;

use volans_shared::api::import::{DateOrder, Decimal};

use super::Nulls;
use super::counts::{Class, Counts, Example};
use crate::cell::date::ParsedTime;
use crate::cell::number::{self, Numeral};
use crate::cell::plain::Plain;
use crate::cell::{self, trim};
use crate::read::{Cell, Row};

pub(super) const DECIMALS: [Decimal; 2] = [Decimal::Point, Decimal::Comma];
pub(super) const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// After this many texts, with few other values, no further cell can make the column anything else.
const SURELY_TEXT: u64 = 100;

#[derive(Clone, Debug, Default)]
pub(crate) struct Profile {
    pub(crate) is_list: bool,
    /// Whether the file's path gives the column.
    pub(crate) is_partition: bool,
    /// The cells that mean the same in every notation.
    pub(crate) certain: Counts,
    pub(super) by_decimal: [Counts; DECIMALS.len()],
    pub(super) by_order: [Counts; ORDERS.len()],
    /// The first cell that is one number under one mark and another under the other.
    pub(super) ambiguous_number: Option<Example>,
    pub(super) ambiguous_date: Option<Example>,
    pub(super) versions: Versions,
}

/// Signs that fractions are really versions, of which `3.10` is not `3.1`.
#[derive(Clone, Debug, Default)]
pub(super) struct Versions {
    /// For each major number, a bit for each of the minor numbers 1 to 9.
    short: [u16; 32],
    /// The same for the minor numbers 10 to 90.
    padded: [u16; 32],
    /// Whether any fraction would lose a zero at its end.
    pub(super) has_padding: bool,
    /// Whether any fraction is no likely version.
    is_ruled_out: bool,
}

impl Versions {
    #[inline(always)]
    fn see(&mut self, units: i64, scale: u8) {
        let is_padded = scale == 2 && units % 10 == 0 && units % 100 != 0;
        self.has_padding |= is_padded;
        match (scale, units) {
            _ if self.is_ruled_out => {}
            (1, 0..320) => self.short[units as usize / 10] |= 1 << (units % 10),
            (2, 0..3200) if is_padded => self.padded[units as usize / 100] |= 1 << (units / 10 % 10),
            (2, 0..3200) if units % 100 > 10 => {}
            _ => self.is_ruled_out = true,
        }
    }

    /// Whether two different versions would become one number.
    pub(super) fn would_merge(&self) -> bool {
        !self.is_ruled_out && self.short.iter().zip(&self.padded).any(|(short, padded)| short & padded != 0)
    }
}

impl Profile {
    pub(crate) fn is_empty(&self) -> bool {
        [&self.certain, &self.by_decimal[0], &self.by_order[0]].iter().all(|counts| counts.is_empty())
    }

    pub(crate) fn has_only_nulls(&self) -> bool {
        let parts = [&self.certain, &self.by_decimal[0], &self.by_order[0]];
        parts.iter().all(|counts| counts.narrowest_type().is_none() && counts[Class::Missing] == 0)
    }

    /// `plain` is what [`Nulls::plain`] gives for the cell.
    #[inline(always)]
    pub(crate) fn see(&mut self, cell: &Cell<'_>, plain: Option<Plain>, row: &Row<'_, '_>, nulls: Nulls<'_>) {
        match (plain, cell) {
            (Some(Plain::Int(int)), _) => self.certain.count_int(int),
            (Some(Plain::Time { form, .. }), _) => self.certain.count_date(form),
            (Some(Plain::Fraction { units, scale }), Cell::Untyped(text)) => self.see_fraction(units, scale, text, row),
            (Some(Plain::Fraction { units, scale }), _) => self.certain.count_fraction(units, scale),
            (Some(Plain::Float { value, scale }), Cell::Untyped(text)) => {
                self.versions.is_ruled_out = true;
                self.by_decimal[0].count_float(value, scale.into());
                self.count_as_text_under_comma(text, row);
            }
            (Some(Plain::Float { value, scale }), _) => self.certain.count_float(value, scale.into()),
            (None, Cell::Untyped(text)) if nulls.mark_null(text) => self.certain[Class::Null] += 1,
            (None, Cell::Untyped(text) | Cell::String(text)) if self.is_surely_text() => {
                self.certain.count_text(text, row);
            }
            (None, _) => self.see_other(cell, row, nulls),
        }
    }

    #[inline(always)]
    fn is_surely_text(&self) -> bool {
        self.certain[Class::Text] > SURELY_TEXT + self.certain.typed()
    }

    #[inline(always)]
    fn see_fraction(&mut self, units: i64, scale: u8, text: &str, row: &Row<'_, '_>) {
        self.versions.see(units, scale);
        self.by_decimal[0].count_fraction(units, scale);
        if scale == 3 && (1000..1_000_000).contains(&units.abs()) {
            self.by_decimal[1].count_int(units);
            self.ambiguous_number.get_or_insert_with(|| Example::of(text, row));
        } else {
            self.count_as_text_under_comma(text, row);
        }
    }

    #[inline(always)]
    fn count_as_text_under_comma(&mut self, text: &str, row: &Row<'_, '_>) {
        self.by_decimal[1][Class::Text] += 1;
        self.by_decimal[1].first_text.get_or_insert_with(|| Example::of(text, row));
    }

    fn see_other(&mut self, cell: &Cell<'_>, row: &Row<'_, '_>, nulls: Nulls<'_>) {
        match cell {
            Cell::Untyped(text) => self.see_text(trim(text), false, row, nulls),
            Cell::String(text) => self.see_text(trim(text), true, row, nulls),
            Cell::Number(text) if *text == "NaN" || nulls.were_given_for(text) => self.certain[Class::Null] += 1,
            Cell::Number(text) => match Numeral::parse(text, Decimal::Point).filter(|_| !number::is_code(text)) {
                Some(numeral) => {
                    self.certain.count_numeral(&numeral);
                    // JSON has said that it is a number.
                    self.certain[Class::BareExponent] = 0;
                }
                None => self.certain.count_text(text, row),
            },
            Cell::Text(text) => self.certain.count_text(text, row),
            Cell::Bool(_) => self.certain[Class::Boolean] += 1,
            Cell::EmptyText | Cell::NullItem | Cell::EmptyList => {}
        }
    }

    fn see_text(&mut self, text: &str, is_quoted: bool, row: &Row<'_, '_>, nulls: Nulls<'_>) {
        let is_nan = text.eq_ignore_ascii_case("nan") && !nulls.were_given_for(text);
        if is_nan && !nulls.0.is_empty() {
            self.certain.count_float(f64::NAN, 0);
            self.certain[Class::Scientific] += 1;
        } else if nulls.mark_missing(text) {
            self.certain[Class::Missing] += 1;
            self.certain[Class::Nan] += u64::from(is_nan);
        } else if let Some(time) = ParsedTime::parse(text) {
            self.see_date(&time, text, row);
        } else if cell::boolean(text).is_some() {
            self.certain[Class::Boolean] += 1;
            self.certain[Class::Quoted] += u64::from(is_quoted);
        } else if self.see_number(text, row) {
            self.certain[Class::Quoted] += u64::from(is_quoted);
        } else {
            self.certain.count_text(text, row);
        }
    }

    /// Whether it is a number under either mark.
    fn see_number(&mut self, text: &str, row: &Row<'_, '_>) -> bool {
        let numerals = DECIMALS.map(|decimal| Numeral::parse(text, decimal));
        if numerals == [None, None] || number::is_code(text) {
            return false;
        }
        self.versions.is_ruled_out = true;
        for (counts, numeral) in self.by_decimal.iter_mut().zip(&numerals) {
            match numeral {
                Some(numeral) => counts.count_numeral(numeral),
                None => counts.count_text(text, row),
            }
        }
        if matches!(&numerals, [Some(one), Some(other)] if one != other) {
            self.ambiguous_number.get_or_insert_with(|| Example::of(text, row));
        }
        true
    }

    fn see_date(&mut self, time: &ParsedTime, text: &str, row: &Row<'_, '_>) {
        if time.is_certain() {
            return self.certain.count_date(time.form());
        }
        let dates = ORDERS.map(|order| time.date(order));
        for (counts, date) in self.by_order.iter_mut().zip(dates) {
            match date {
                Some(_) => counts.count_date(time.form()),
                None => counts.count_text(text, row),
            }
        }
        let mut dates = dates.into_iter().flatten();
        if dates.next().is_some_and(|first| dates.any(|other| other != first)) {
            self.ambiguous_date.get_or_insert_with(|| Example::of(text, row));
        }
    }
}

impl AddAssign<Self> for Profile {
    fn add_assign(&mut self, later: Self) {
        self.is_list |= later.is_list;
        self.certain += &later.certain;
        self.by_decimal.iter_mut().zip(&later.by_decimal).for_each(|(counts, more)| *counts += more);
        self.by_order.iter_mut().zip(&later.by_order).for_each(|(counts, more)| *counts += more);
        self.ambiguous_number = self.ambiguous_number.take().or(later.ambiguous_number);
        self.ambiguous_date = self.ambiguous_date.take().or(later.ambiguous_date);
        let (versions, more) = (&mut self.versions, later.versions);
        versions.short.iter_mut().zip(more.short).for_each(|(bits, more)| *bits |= more);
        versions.padded.iter_mut().zip(more.padded).for_each(|(bits, more)| *bits |= more);
        versions.has_padding |= more.has_padding;
        versions.is_ruled_out |= more.is_ruled_out;
    }
}
