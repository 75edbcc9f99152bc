//! A result, and its three formats.

use volans_shared::api::QueryReply;
use volans_shared::{Error, Result, Value};

use super::domain::{Part, number};
use super::expression::seconds;
use super::query::{Format, Name};
use crate::json::object;

/// The most cells that edges may make, and that stars may.
pub(super) const MOST_CELLS: usize = 1_000_000;
const MOST_REPEATED_MEBIBYTES: usize = 512;

pub(super) struct Table {
    /// The groups or edges, and then the `select` columns.
    pub(super) names: Vec<Name>,
    pub(super) rows: Vec<Vec<Value>>,
    pub(super) shape: Shape,
    /// How many rows passed the filter, where that is known.
    pub(super) matched: Option<u64>,
}

/// With `is_bare`, a list shows the one column's values without objects around them.
pub(super) enum Shape {
    Rows { is_bare: bool },
    Totals { is_bare: bool },
    Groups { keys: usize },
    Cube(Vec<Axis>),
}

/// One dimension of a cube.
pub(super) struct Axis {
    pub(super) ty: &'static str,
    /// In the order in which they are shown, each with its place in the domain.
    pub(super) parts: Vec<(i64, Part)>,
    pub(super) allow_nulls: bool,
}

/// Fails if a result with these dimensions would be too large.
pub(super) fn require_cells(dimensions: impl IntoIterator<Item = usize>) -> Result<()> {
    if dimensions.into_iter().fold(1, |cells: usize, size| cells.saturating_mul(size.max(1))) > MOST_CELLS {
        let advice = "use fewer parts or a lower limit, or groupby, which leaves out empty cells";
        return Err(Error::limit(format!("the result would have more than {MOST_CELLS} cells; {advice}")));
    }
    Ok(())
}

/// Fails if what every row repeats (names, parts and defaults) would take too much memory. The executor's budget does
/// not see those.
pub(super) fn require_bytes(rows: usize, bytes_a_row: usize) -> Result<()> {
    if rows.saturating_mul(bytes_a_row) > MOST_REPEATED_MEBIBYTES << 20 {
        let limit = format!("the names, parts and defaults of a result may take at most {MOST_REPEATED_MEBIBYTES} MiB");
        return Err(Error::limit(limit));
    }
    Ok(())
}

impl Table {
    fn keys(&self) -> usize {
        match &self.shape {
            Shape::Rows { .. } | Shape::Totals { .. } => 0,
            Shape::Groups { keys } => *keys,
            Shape::Cube(axes) => axes.len(),
        }
    }

    pub(super) fn into_typed(self) -> QueryReply {
        let keys = self.keys();
        let names = self.names.into_iter().map(|name| name.text).collect();
        QueryReply { matched: self.matched, ..QueryReply::table(names, keys, self.rows) }
    }

    pub(super) fn into_json(self, format: Format) -> Result<Value> {
        let matched = self.matched.map(|matched| ("matched", Value::Int(matched as i64)));
        let mut members = vec![("meta", object(matched))];
        match format {
            Format::List => {
                require_bytes(self.rows.len(), self.names.iter().map(|name| name.text.len()).sum())?;
                members.push(("data", self.into_list()));
            }
            Format::Table => {
                let header = self.names.into_iter().map(|name| name.text.into());
                members.extend([("header", list(header)), ("data", list(self.rows.into_iter().map(Value::List)))]);
            }
            Format::Cube => members.extend([("edges", self.edges()), ("data", self.into_arrays())]),
        }
        let mut reply = object(members);
        show_seconds(&mut reply);
        Ok(reply)
    }

    fn into_list(self) -> Value {
        let is_bare = match (&self.shape, &self.names[..]) {
            (Shape::Rows { is_bare } | Shape::Totals { is_bare }, _) => *is_bare,
            (_, names) => matches!(names, [only] if only.keys.is_empty()),
        };
        let mut rows = self.rows.into_iter().map(|mut row| {
            if is_bare {
                return row.pop().unwrap_or_default();
            }
            let mut members = Vec::new();
            self.names.iter().zip(row).for_each(|(name, value)| place(&mut members, &name.keys, value));
            Value::Object(members)
        });
        if matches!(self.shape, Shape::Totals { .. }) { rows.next().unwrap_or_default() } else { list(rows) }
    }

    fn edges(&self) -> Value {
        match &self.shape {
            Shape::Cube(axes) => list(axes.iter().zip(&self.names).map(|(axis, name)| axis.describe(name))),
            Shape::Totals { .. } => list([]),
            Shape::Rows { .. } | Shape::Groups { .. } => {
                let max = Value::Int(self.rows.len() as i64);
                let domain = [("type", "rownum".into()), ("min", 0.into()), ("max", max), ("interval", 1.into())];
                list([object([("name", "rownum".into()), ("domain", object(domain))])])
            }
        }
    }

    fn into_arrays(mut self) -> Value {
        let dimensions = match &self.shape {
            Shape::Cube(axes) => axes.iter().map(Axis::len).collect(),
            Shape::Totals { .. } => Vec::new(),
            Shape::Rows { .. } | Shape::Groups { .. } => vec![self.rows.len()],
        };
        let keys = self.keys();
        object(self.names.into_iter().enumerate().skip(keys).map(|(at, name)| {
            (name.text, array(&dimensions, &mut self.rows.iter_mut().map(|row| std::mem::take(&mut row[at]))))
        }))
    }
}

impl Axis {
    pub(super) fn len(&self) -> usize {
        self.parts.len() + usize::from(self.allow_nulls)
    }

    pub(super) fn mean_weight(&self) -> usize {
        self.parts.iter().map(|(_, part)| part.shown.weight()).sum::<usize>() / self.len().max(1)
    }

    fn describe(&self, name: &Name) -> Value {
        let partition = |(index, (_, part)): (i64, &(i64, Part))| {
            let members = match part.bounds {
                Some((min, max)) => [("min", number(min)), ("max", number(max))],
                None => [("name", part.shown.clone()), ("value", part.shown.clone())],
            };
            object(members.into_iter().chain([("dataIndex", index.into())]))
        };
        let key = if self.ty == "set" { "value" } else { "min" };
        let partitions = list((0..).zip(&self.parts).map(partition));
        let domain = object([("type", self.ty.into()), ("key", key.into()), ("partitions", partitions)]);
        object([("name", name.text.as_str().into()), ("allowNulls", self.allow_nulls.into()), ("domain", domain)])
    }
}

fn list(items: impl IntoIterator<Item = Value>) -> Value {
    Value::List(items.into_iter().collect())
}

fn array(dimensions: &[usize], values: &mut impl Iterator<Item = Value>) -> Value {
    match dimensions {
        [] => values.next().unwrap_or_default(),
        [size, inner @ ..] => list((0..*size).map(|_| array(inner, values))),
    }
}

/// Puts a value into an object at a path, beside what is there already. Null is left out.
fn place(members: &mut Vec<(String, Value)>, keys: &[String], value: Value) {
    let known = members.len();
    match (keys.split_first(), value) {
        (Some((key, rest)), value) => place_among(members, known, key, rest, value),
        // An object's keys differ, so none need be sought among the others.
        (None, Value::Object(inner)) => {
            inner.into_iter().for_each(|(key, value)| place_among(members, known, &key, &[], value));
        }
        (None, other) => place_among(members, known, ".", &[], other),
    }
}

/// Looks for `key` among the first `known` members.
fn place_among(members: &mut Vec<(String, Value)>, known: usize, key: &str, rest: &[String], value: Value) {
    match members[..known].iter_mut().find(|(name, _)| name == key) {
        _ if value.is_null() => {}
        Some((_, Value::Object(inner))) => place(inner, rest, value),
        Some(_) => {}
        None => members.push((key.to_owned(), rest.iter().rfold(value, |value, key| object([(key, value)])))),
    }
}

fn show_seconds(value: &mut Value) {
    match value {
        Value::Timestamp(millis) => *value = seconds(*millis),
        Value::List(items) => items.iter_mut().for_each(show_seconds),
        Value::Object(members) => members.iter_mut().for_each(|(_, member)| show_seconds(member)),
        _ => {}
    }
}
