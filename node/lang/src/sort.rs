//! The one sort of finished rows, for what a language orders after the executor has answered.

use std::cmp::Ordering;

use volans_shared::{Collation, Value};

#[derive(Clone, Copy)]
pub(crate) struct SortColumn {
    pub(crate) at: usize,
    pub(crate) descending: bool,
}

/// What the languages disagree on when they compare two values.
#[derive(Clone, Copy)]
pub(crate) struct SortRules {
    /// Whether null comes last in both directions, within a list too. Otherwise it is the least value.
    pub(crate) nulls_last: bool,
    pub(crate) text: TextOrder,
}

#[derive(Clone, Copy)]
pub(crate) enum TextOrder {
    Bytes,
    /// Without regard to case, and then by bytes.
    Folded,
    Utf16,
}

impl SortRules {
    /// Rows that tie keep their order.
    pub(crate) fn sort<R>(self, rows: &mut [R], columns: &[SortColumn], cell: impl Fn(&R, usize) -> &Value) {
        rows.sort_by(|left, right| {
            let orders = columns.iter().map(|by| self.compare(cell(left, by.at), cell(right, by.at), by.descending));
            first_difference(orders).unwrap_or(Ordering::Equal)
        });
    }

    pub(crate) fn compare(self, left: &Value, right: &Value, descending: bool) -> Ordering {
        let ascending = match (left, right, self.text) {
            (Value::Null, ..) | (_, Value::Null, _) if self.nulls_last => return left.is_null().cmp(&right.is_null()),
            (Value::List(left), Value::List(right), _) if self.nulls_last => {
                let orders = left.iter().zip(right).map(|(left, right)| self.compare(left, right, descending));
                return first_difference(orders).unwrap_or_else(|| left.len().cmp(&right.len()));
            }
            (Value::Text(left), Value::Text(right), TextOrder::Utf16) => left.encode_utf16().cmp(right.encode_utf16()),
            (.., TextOrder::Folded) => left.order(right, Collation::Folded),
            _ => left.compare(right, Collation::Bytes),
        };
        if descending { ascending.reverse() } else { ascending }
    }
}

fn first_difference(mut orders: impl Iterator<Item = Ordering>) -> Option<Ordering> {
    orders.find(|order| order.is_ne())
}
