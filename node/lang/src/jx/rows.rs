//! Queries for plain rows, and the columns that a star stands for.

use std::collections::{BTreeMap, HashSet};

use volans_shared::plan::{Cell, Output, Select, SortKey};
use volans_shared::{Collation, Error, Result, Value};

use super::expression::Expression;
use super::lowering::Lowering;
use super::path::Path;
use super::query::{Column, MOST_COLUMNS, Name, Query};
use super::reply::{Shape, Table, require_cells};
use crate::{Database, RowOrder, default_limit_notice};

pub(super) async fn run(
    database: &impl Database,
    lowering: &mut Lowering,
    query: &Query,
    select: &[Column],
) -> Result<Table> {
    let is_bare = query.lone && !select.iter().any(|column| column.star);
    let select = with_known_leaves(lowering, select)?;
    // For each column, how many cells it has, and whether a link or a set has made a list of its one value.
    let (mut cells, mut layout) = (Vec::new(), Vec::new());
    for column in &select {
        let readings = match &column.value {
            Expression::Path(keys) if column.star => lowering.places(keys)?,
            value => vec![lowering.value(value)?],
        };
        layout.push((readings.len(), readings.iter().any(|reading| reading.many)));
        cells.extend(readings.into_iter().map(|reading| Cell::First(reading.single())));
    }
    let mut order = Vec::new();
    for sort in &query.sort {
        let by = if sort.by.is_tuple() { lowering.value(&sort.by)? } else { lowering.items(&sort.by)? }.expr;
        order.push(SortKey { by, descending: sort.descending, nulls_last: true, collation: Collation::Bytes });
    }
    let filter = lowering.holds(&query.filter)?;
    let stage = lowering.stage(filter, Output::Select(Select { cells, order, skip: 0, limit: Some(query.limit) }))?;
    let page = database.list(lowering.target.plan([stage]), RowOrder::Required).await?;
    if query.has_default_limit && page.total > query.limit {
        lowering.target.notices.add(default_limit_notice(query.limit, Some(page.total), "rows"));
    }

    let mut found: Vec<_> = page.rows.into_iter().map(Vec::into_iter).collect();
    let rows = vec![Vec::new(); found.len()];
    let mut table = Table { names: Vec::new(), rows, shape: Shape::Rows { is_bare }, matched: Some(page.total) };
    let mut taken: HashSet<_> = select.iter().filter(|column| !column.star).map(|own| own.name.text.clone()).collect();
    for (column, (width, is_listed)) in select.iter().zip(layout) {
        let cells = found.iter_mut().map(|row| row.take(width));
        if column.star {
            for (leaf, values) in leaves(cells)? {
                let name = column.name.leaf(&[leaf]);
                if taken.insert(name.text.clone()) {
                    push_column(&mut table, name, values.into_iter());
                }
            }
        } else {
            let values = cells.flatten().map(|value| if is_listed { unlisted(value) } else { value });
            push_column(&mut table, column.name.clone(), values);
        }
    }
    Ok(table)
}

fn push_column(table: &mut Table, name: Name, values: impl Iterator<Item = Value>) {
    table.names.push(name);
    table.rows.iter_mut().zip(values).for_each(|(row, value)| row.push(value));
}

fn unlisted(value: Value) -> Value {
    match value {
        Value::List(mut items) if items.len() == 1 => items.remove(0),
        other => other,
    }
}

/// For each leaf of any row's objects, its value in every row. Where a row has several objects, the first wins.
fn leaves(rows: impl ExactSizeIterator<Item = impl Iterator<Item = Value>>) -> Result<BTreeMap<String, Vec<Value>>> {
    let (height, mut columns) = (rows.len(), BTreeMap::new());
    for (row, objects) in rows.enumerate() {
        let mut leaves = Vec::new();
        for object in objects {
            flatten(object, "", &mut leaves)?;
        }
        for (leaf, value) in leaves.into_iter().rev() {
            columns.entry(leaf).or_insert_with(|| vec![Value::Null; height])[row] = value;
            require_columns(columns.len())?;
            require_cells([columns.len(), height])?;
        }
    }
    Ok(columns)
}

fn flatten(object: Value, prefix: &str, leaves: &mut Vec<(String, Value)>) -> Result<()> {
    let Value::Object(members) = object else { return Ok(()) };
    for (key, value) in members {
        match value {
            Value::Null => {}
            Value::Object(_) => flatten(value, &format!("{prefix}{key}."), leaves)?,
            _ => leaves.push((format!("{prefix}{key}"), value)),
        }
        require_columns(leaves.len())?;
    }
    Ok(())
}

fn require_columns(count: usize) -> Result<()> {
    if count > MOST_COLUMNS {
        return Err(Error::limit(format!("a star may make at most {MOST_COLUMNS} columns; select \".\" instead")));
    }
    Ok(())
}

/// Replaces the stars whose leaves a table's schema tells.
pub(super) fn with_known_leaves(lowering: &Lowering, columns: &[Column]) -> Result<Vec<Column>> {
    with_leaves(columns, |keys| {
        let names = lowering.target.names_below(keys)?;
        Ok(names.map(|names| names.into_iter().map(|name| vec![name]).collect()))
    })
}

/// Replaces each star for which `leaves_below` has an answer with a column for each leaf, in name order. A leaf whose
/// name is taken is left out.
pub(super) fn with_leaves(
    columns: &[Column],
    mut leaves_below: impl FnMut(&Path) -> Result<Option<Vec<Path>>>,
) -> Result<Vec<Column>> {
    let mut taken: HashSet<_> = columns.iter().filter(|column| !column.star).map(|own| own.name.text.clone()).collect();
    let mut all = Vec::new();
    for column in columns {
        if let (true, Expression::Path(keys)) = (column.star, &column.value)
            && let Some(mut leaves) = leaves_below(keys)?
        {
            leaves.sort_by_key(|leaf| leaf.join("."));
            let column = |leaf: &Path| Column {
                name: column.name.leaf(leaf),
                value: Expression::Path([&keys[..], leaf].concat()),
                star: false,
                allow_nulls: column.allow_nulls,
            };
            all.extend(leaves.iter().map(column).filter(|leaf| taken.insert(leaf.name.text.clone())));
        } else {
            all.push(column.clone());
        }
        require_columns(all.len())?;
    }
    Ok(all)
}
