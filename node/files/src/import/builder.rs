//! Builds one column from values that come row by row.

use volans_columns::{Coded, Column, Domain, Interner};
use volans_shared::schema::{ScalarType, Shape};
use volans_shared::{Collation, Error, Kind, Result, Value};

use crate::infer::Typed;

/// Rows count from 0, and come in ascending order. A row that gets nothing is null.
pub(super) struct ColumnBuilder {
    kind: Kind,
    /// Without the nulls.
    values: Values,
    /// For each row, or for each item of a list, whether it has a value.
    has_value: Vec<bool>,
    /// For a column of lists: where each row's items end, and whether the row has a list at all.
    lists: Option<Vec<(usize, bool)>>,
}

enum Values {
    Ints(Vec<i64>),
    Floats(Vec<f64>),
    Decimals(Vec<i128>),
    Intervals(Vec<Value>),
    Texts(Interner, Vec<u32>),
}

impl ColumnBuilder {
    pub(super) fn new(ty: ScalarType, many: bool) -> Self {
        let values = match ty.kind() {
            Kind::Text | Kind::NonEmptyText => Values::Texts(Interner::default(), Vec::new()),
            Kind::Float => Values::Floats(Vec::new()),
            Kind::Decimal(_) => Values::Decimals(Vec::new()),
            Kind::Interval => Values::Intervals(Vec::new()),
            Kind::Bool | Kind::Int | Kind::Timestamp | Kind::Date | Kind::Time | Kind::Micros => {
                Values::Ints(Vec::new())
            }
        };
        Self { kind: ty.kind(), values, has_value: Vec::new(), lists: many.then(Vec::new) }
    }

    /// Gives the row its value, or its list's next item.
    #[inline(always)]
    pub(super) fn push(&mut self, row: usize, value: Typed<'_>) -> Result<()> {
        if self.lists.is_some() || self.has_value.len() != row {
            return self.push_irregular(row, value);
        }
        self.append(value);
        Ok(())
    }

    fn push_irregular(&mut self, row: usize, value: Typed<'_>) -> Result<()> {
        if self.lists.is_some() {
            self.append(value);
            self.end_list(row, 1);
        } else if !matches!(value, Typed::Null) {
            if self.has_value.get(row) == Some(&true) {
                return Err(Error::invalid("it has several values, and is not multi-valued"));
            }
            self.has_value.resize(row, false);
            self.append(value);
        }
        Ok(())
    }

    /// Gives the row a list, even if no item follows.
    pub(super) fn push_empty_list(&mut self, row: usize) {
        self.end_list(row, 0);
    }

    /// The last `new_items` belong to the row.
    fn end_list(&mut self, row: usize, new_items: usize) {
        let end = self.has_value.len();
        if let Some(lists) = &mut self.lists {
            lists.resize(row + 1, (end - new_items, false));
            lists[row] = (end, true);
        }
    }

    #[inline(always)]
    fn append(&mut self, value: Typed<'_>) {
        match (&mut self.values, value) {
            (Values::Ints(ints), Typed::Int(int)) => ints.push(int),
            (Values::Floats(floats), Typed::Float(float)) => floats.push(float),
            (Values::Texts(interner, numbers), Typed::Text(text)) => numbers.push(interner.intern(&text)),
            (Values::Decimals(decimals), Typed::Decimal(units)) => decimals.push(units),
            (Values::Intervals(intervals), Typed::Interval(interval)) => intervals.push(Value::Interval(interval)),
            // A converter gives only null, and values of its own type.
            _ => return self.has_value.push(false),
        }
        self.has_value.push(true);
    }

    /// Forgets the rows from this one on.
    pub(super) fn truncate(&mut self, rows: usize) {
        let kept = self.lists.as_mut().map_or(rows, |lists| {
            lists.truncate(rows);
            lists.last().map_or(0, |(end, _)| *end)
        });
        let dropped = self.has_value.drain(kept.min(self.has_value.len())..).filter(|has_value| *has_value).count();
        fn drop_last<T>(values: &mut Vec<T>, count: usize) {
            values.truncate(values.len() - count);
        }
        match &mut self.values {
            Values::Ints(values) => drop_last(values, dropped),
            Values::Floats(values) => drop_last(values, dropped),
            Values::Decimals(values) => drop_last(values, dropped),
            Values::Intervals(values) => drop_last(values, dropped),
            Values::Texts(_, numbers) => drop_last(numbers, dropped),
        }
    }

    /// A code for each of `count` rows or items.
    pub(super) fn into_values(mut self, count: usize, collation: Collation) -> Coded<'static> {
        self.has_value.resize(count, false);
        let dense = match self.values {
            Values::Ints(ints) => Domain::encode_ints(self.kind, &ints),
            Values::Floats(floats) => Domain::encode_floats(floats.into_iter()),
            Values::Decimals(units) => Domain::encode_decimals(&units, self.kind.scale().unwrap_or(0)),
            Values::Intervals(intervals) => Domain::encode(&intervals, collation),
            Values::Texts(interner, numbers) => interner.encode(numbers, collation),
        };
        dense.with_nulls(self.has_value.into_iter())
    }

    pub(super) fn finish(mut self, rows: usize, shape: &Shape) -> Column {
        let Some(lists) = self.lists.take() else { return Column::of_values(self.into_values(rows, collation(shape))) };
        let items_of = |row: usize| {
            let start = row.checked_sub(1).and_then(|before| lists.get(before)).map_or(0, |(end, _)| *end);
            lists.get(row).filter(|(_, has_list)| *has_list).map(|(end, _)| start..*end)
        };
        let count = self.has_value.len();
        list_column((0..rows).map(items_of), self.into_values(count, collation(shape)), shape)
    }
}

/// A link's values are IDs, which sort by their bytes.
pub(super) fn collation(shape: &Shape) -> Collation {
    if matches!(shape, Shape::Link { .. }) { Collation::Bytes } else { Collation::Folded }
}

/// An array keeps its items as they are. A set or a link has them sorted, once each and without nulls.
pub(super) fn list_column(
    rows: impl Iterator<Item = Option<std::ops::Range<usize>>>,
    items: Coded<'_>,
    shape: &Shape,
) -> Column {
    let arrays = Column::of_arrays(rows, items);
    match shape {
        Shape::Array { .. } => arrays,
        _ => Column::new(arrays.domain.clone(), arrays.vector.borrowed().without_nulls().into_sets()),
    }
}
