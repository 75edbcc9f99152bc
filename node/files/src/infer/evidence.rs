//! What the cells of one column of one file show. A cell whose meaning depends on the decimal mark, or on the order
//! of day and month, is counted once under each, so that the choice can wait until every cell has been seen.

use std::ops::AddAssign;

use volans_shared::api::import::{DateOrder, Decimal};

use super::Nulls;
use super::tally::{Example, Seen, Tally};
use crate::cell::date::Written;
use crate::cell::number::{self, Number};
use crate::cell::{self, trim};
use crate::read::{Cell, Row, Rows};

pub(super) const DECIMALS: [Decimal; 2] = [Decimal::Point, Decimal::Comma];
pub(super) const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// After this many texts, with few other values, no further cell can make the column anything else.
const PLAINLY_TEXT: u64 = 100;

#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    pub(crate) is_list: bool,
    pub(super) certain: Tally,
    pub(super) by_decimal: [Tally; DECIMALS.len()],
    pub(super) by_order: [Tally; ORDERS.len()],
    /// The first cell that is one number under one mark and another under the other.
    pub(super) unclear_number: Option<Example>,
    pub(super) unclear_date: Option<Example>,
}

impl Evidence {
    pub(crate) fn is_empty(&self) -> bool {
        [&self.certain, &self.by_decimal[0], &self.by_order[0]].iter().all(|tally| tally.is_empty())
    }

    #[inline(always)]
    pub(crate) fn see(&mut self, cell: &Cell<'_>, row: &Row<'_, '_>, nulls: Nulls<'_>) {
        match cell {
            Cell::Loose(text) if nulls.were_given_for(text) => self.certain[Seen::Null] += 1,
            Cell::Loose(text) if let Some(int) = number::small_int(text) => self.certain.count_number(Number::Int(int)),
            Cell::Loose(text) if nulls.mark_null(text) => self.certain[Seen::Null] += 1,
            Cell::Loose(text) => self.see_spelled(trim(text), false, row, nulls),
            Cell::String(text) => self.see_spelled(trim(text), true, row, nulls),
            Cell::Number(text) if *text == "NaN" || nulls.were_given_for(text) => self.certain[Seen::Null] += 1,
            Cell::Number(text) if let Some(int) = number::small_int(text) => {
                self.certain.count_number(Number::Int(int))
            }
            Cell::Number(text) => match number::parse(text, Decimal::Point).filter(|_| !number::is_code(text)) {
                Some(number) => self.certain.count_number(number),
                None => self.certain.count_text(text, row),
            },
            Cell::Text(text) => self.certain.count_text(text, row),
            Cell::Bool(_) => self.certain[Seen::Boolean] += 1,
            Cell::Int(int) => self.certain.count_number(Number::Int(*int)),
            Cell::Float(float) => self.certain.count_number(Number::Float(*float)),
            Cell::Timestamp(_) => self.certain[Seen::Date] += 1,
        }
    }

    /// The cells at this position of each row.
    pub(crate) fn see_column(&mut self, rows: &Rows<'_, '_>, position: usize, nulls: Nulls<'_>) {
        for (row, raw) in rows.grid.column(position).enumerate() {
            if let Some(int) = raw.short_int().filter(|_| nulls.0.is_empty()) {
                self.certain.count_number(Number::Int(int));
            } else if let Some(cell) = raw.cell() {
                self.see(&cell, &rows.row(row), nulls);
            }
        }
    }

    fn see_spelled(&mut self, text: &str, is_quoted: bool, row: &Row<'_, '_>, nulls: Nulls<'_>) {
        if self.certain[Seen::Text] > PLAINLY_TEXT + self.certain.typed() {
            self.certain.count_text(text, row);
        } else if nulls.mark_gap(text) {
            self.certain[Seen::Gap] += 1;
        } else if let Some(written) = Written::parse(text) {
            self.see_date(&written, text, row);
        } else if cell::boolean(text).is_some() {
            self.certain[Seen::Boolean] += 1;
            self.certain[Seen::Quoted] += u64::from(is_quoted);
        } else if self.see_number(text, row) {
            self.certain[Seen::Quoted] += u64::from(is_quoted);
        } else {
            self.certain.count_text(text, row);
        }
    }

    /// Whether it is a number under either mark.
    fn see_number(&mut self, text: &str, row: &Row<'_, '_>) -> bool {
        let readings = DECIMALS.map(|decimal| number::parse(text, decimal));
        if readings == [None, None] || number::is_code(text) {
            return false;
        }
        for (tally, reading) in self.by_decimal.iter_mut().zip(readings) {
            match reading {
                Some(number) => tally.count_number(number),
                None => tally.count_text(text, row),
            }
        }
        if matches!(readings, [Some(one), Some(other)] if one != other) {
            self.unclear_number.get_or_insert_with(|| Example::of(text, row));
        }
        true
    }

    fn see_date(&mut self, written: &Written, text: &str, row: &Row<'_, '_>) {
        if written.is_certain() {
            self.certain[Seen::Date] += 1;
            return;
        }
        let readings = ORDERS.map(|order| written.date(order));
        for (tally, reading) in self.by_order.iter_mut().zip(readings) {
            match reading {
                Some(_) => tally[Seen::Date] += 1,
                None => tally.count_text(text, row),
            }
        }
        let mut dates = readings.into_iter().flatten();
        if dates.next().is_some_and(|first| dates.any(|other| other != first)) {
            self.unclear_date.get_or_insert_with(|| Example::of(text, row));
        }
    }
}

impl AddAssign<Self> for Evidence {
    fn add_assign(&mut self, later: Self) {
        self.is_list |= later.is_list;
        self.certain += &later.certain;
        self.by_decimal.iter_mut().zip(&later.by_decimal).for_each(|(tally, more)| *tally += more);
        self.by_order.iter_mut().zip(&later.by_order).for_each(|(tally, more)| *tally += more);
        self.unclear_number = self.unclear_number.take().or(later.unclear_number);
        self.unclear_date = self.unclear_date.take().or(later.unclear_date);
    }
}
