//! Gathers the values of one field of a batch.

use volans_shared::schema::{Field, ScalarType, Shape};
use volans_shared::{Collation, Kind, Value};

use super::Role;
use crate::interner::Interner;
use crate::{Coded, Codes, Column, Domain, Vector};

/// Decimals of up to so many digits fit 64 bits.
const NARROW_PRECISION: u8 = 18;

/// Values must come in the order of their rows. One that the field's type cannot hold is passed over.
#[derive(Debug)]
pub(super) struct FieldBuilder {
    pub(super) name: String,
    pub(super) role: Role,
    /// The row of each value.
    owners: Vec<u32>,
    values: Values,
    /// For each null in an array, its row and how many values came before it.
    nulls: Vec<(u32, usize)>,
}

#[derive(Debug)]
enum Values {
    Ints(Kind, Vec<i64>),
    Floats(Vec<f64>),
    Texts(Interner, Vec<u32>),
    /// Intervals, and decimals that may not fit 64 bits.
    Wide(Kind, Vec<Value>),
    /// A group field or an xlink.
    None,
}

impl FieldBuilder {
    pub(super) fn new(field: &Field) -> Self {
        let texts = || Values::Texts(Interner::default(), Vec::new());
        let values = match field.shape.scalar().map(|(ty, _)| (ty, ty.kind())) {
            Some((_, Kind::Text)) => texts(),
            Some((_, Kind::Float)) => Values::Floats(Vec::new()),
            Some((ScalarType::Numeric { precision, .. }, kind)) if precision > NARROW_PRECISION => {
                Values::Wide(kind, Vec::new())
            }
            Some((_, Kind::Interval)) => Values::Wide(Kind::Interval, Vec::new()),
            Some((_, kind)) => Values::Ints(kind, Vec::new()),
            None if matches!(field.shape, Shape::Link { .. }) => texts(),
            None => Values::None,
        };
        Self { name: field.name.clone(), role: Role::of(&field.shape), owners: Vec::new(), values, nulls: Vec::new() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.owners.is_empty() && self.nulls.is_empty()
    }

    pub(super) fn reserve(&mut self, more: usize) {
        self.owners.reserve(more);
        match &mut self.values {
            Values::Ints(_, values) => values.reserve(more),
            Values::Floats(values) => values.reserve(more),
            Values::Texts(_, numbers) => numbers.reserve(more),
            Values::Wide(_, values) => values.reserve(more),
            Values::None => {}
        }
    }

    #[inline]
    pub(super) fn push_int(&mut self, row: u32, units: i64) {
        match &mut self.values {
            Values::Ints(_, values) => values.push(units),
            Values::Wide(kind @ Kind::Decimal(_), values) => values.push(kind.value_of(units)),
            _ => return,
        }
        self.owners.push(row);
    }

    #[inline]
    pub(super) fn push_float(&mut self, row: u32, value: f64) {
        if let Values::Floats(values) = &mut self.values {
            values.push(value);
            self.owners.push(row);
        }
    }

    #[inline]
    pub(super) fn push_text(&mut self, row: u32, value: &str) {
        if let Values::Texts(interner, numbers) = &mut self.values {
            numbers.push(interner.intern(value));
            self.owners.push(row);
        }
    }

    pub(super) fn push_value(&mut self, row: u32, value: &Value) {
        match (value, &mut self.values) {
            (Value::List(items), _) if self.role == Role::Array => self.push_array(row, items),
            (Value::List(items), _) => items.iter().for_each(|item| self.push_value(row, item)),
            (Value::Text(text), _) => self.push_text(row, text),
            (_, Values::Floats(_)) => value.as_number().into_iter().for_each(|float| self.push_float(row, float)),
            (_, &mut Values::Ints(kind, _)) => {
                value.clone().widen(kind).units().into_iter().for_each(|units| self.push_int(row, units));
            }
            (_, Values::Wide(kind, values)) => {
                let value = value.clone().widen(*kind);
                if value.kind() == Some(*kind) {
                    values.push(value);
                    self.owners.push(row);
                }
            }
            (_, Values::Texts(..) | Values::None) => {}
        }
    }

    pub(super) fn push_array(&mut self, row: u32, items: &[Value]) {
        let before = self.owners.len();
        for item in items {
            match item {
                Value::Null if self.role == Role::Array => self.nulls.push((row, self.owners.len())),
                item => self.push_value(row, item),
            }
        }
        // This null tells the array from a missing one; see `Column::of_arrays`.
        if self.role == Role::Array && self.owners.len() == before {
            self.nulls.push((row, before));
        }
    }

    /// Drops the values of this row and of those after it.
    pub(super) fn truncate(&mut self, row: u32) {
        let kept = self.owners.len() - self.owners.iter().rev().take_while(|&&owner| owner >= row).count();
        self.owners.truncate(kept);
        self.nulls.truncate(self.nulls.partition_point(|&(owner, _)| owner < row));
        match &mut self.values {
            Values::Ints(_, values) => values.truncate(kept),
            Values::Floats(values) => values.truncate(kept),
            Values::Texts(_, numbers) => numbers.truncate(kept),
            Values::Wide(_, values) => values.truncate(kept),
            Values::None => {}
        }
    }

    pub(super) fn finish(self, rows: usize, overwrite: bool) -> (String, Role, Column) {
        let values = match self.values {
            Values::Ints(kind, values) => Domain::encode_ints(kind, &values),
            Values::Floats(values) => Domain::encode_floats(values.into_iter()),
            Values::Texts(interner, numbers) => {
                let is_link = matches!(self.role, Role::Link { .. });
                interner.encode(numbers, if is_link { Collation::Bytes } else { Collation::Folded })
            }
            Values::Wide(_, values) => Domain::encode(&values, Collation::Folded),
            Values::None => Coded::default(),
        };
        let column = match self.role {
            Role::Single => {
                Column::of_singles(rows, [(&self.owners[..], &values.codes, overwrite)], values.domain.clone())
            }
            Role::Array => arrays(rows, &self.owners, values, &self.nulls),
            Role::Set | Role::Link { .. } => Column::of_sets(rows, &self.owners, values),
        };
        (self.name, self.role, column)
    }
}

/// Puts the nulls in their places among the values.
fn arrays(rows: usize, owners: &[u32], values: Coded<'_>, nulls: &[(u32, usize)]) -> Column {
    let mut items = Vec::with_capacity(owners.len() + nulls.len());
    let value = |at: usize| (owners[at], values.codes.get(at));
    let mut next = 0;
    for &(row, values_before) in nulls {
        items.extend((next..values_before).map(value).chain([(row, 0)]));
        next = values_before;
    }
    items.extend((next..owners.len()).map(value));
    let codes = Codes::collect(values.domain.max_code(), items.iter().map(|&(_, code)| code));
    let owners: Vec<u32> = items.iter().map(|&(row, _)| row).collect();
    Column::new(values.domain.clone(), Vector::group(rows + 1, &owners, &codes))
}
