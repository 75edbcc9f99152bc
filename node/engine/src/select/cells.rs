//! Reading the cells of the rows that a page shows.

use volans_columns::Rows;
use volans_shared::plan::{Cell, Filter, Link};
use volans_shared::{Result, Value};

use crate::bind::Binder;
use crate::run::Node;

/// The cells of each of the binder's rows, which are picked.
pub(super) fn read<'a>(cells: &'a [Cell], binder: &Binder<'a>) -> Result<Vec<Vec<Value>>> {
    let mut rows: Vec<Vec<Value>> = (0..binder.rows()).map(|_| Vec::with_capacity(cells.len())).collect();
    for cell in cells {
        binder.budget.check()?;
        for (row, value) in rows.iter_mut().zip(column(cell, binder)?) {
            row.push(value);
        }
    }
    Ok(rows)
}

fn column<'a>(cell: &'a Cell, binder: &Binder<'a>) -> Result<Vec<Value>> {
    let expr = match cell {
        Cell::First(expr) | Cell::All(expr) => expr,
        Cell::Linked { link, filter, limit, cells } => return linked(link, filter, *limit, cells, binder),
    };
    let column = binder.materialize(binder.expr(expr)?)?;
    let value = |row| {
        let mut values = column.vector.row(row).map(|code| column.domain.value(code));
        charged(if matches!(cell, Cell::All(_)) { Value::List(values.collect()) } else { values.next().into() }, binder)
    };
    (1..=binder.rows()).map(value).collect()
}

fn linked<'a>(
    link: &'a Link,
    filter: &'a Filter,
    limit: Option<u64>,
    cells: &'a [Cell],
    binder: &Binder<'a>,
) -> Result<Vec<Value>> {
    let (link, far) = binder.link(link)?;
    let kept = link.through(far.rows(), Node::Row.when(far.filter(filter)?));
    let kept = kept.read(&Rows::Range(1..binder.rows() + 1), binder.budget)?.into_sets();
    let shown =
        |row| kept.row(row).take(limit.map_or(usize::MAX, |limit| limit as usize)).map(|far_row| far_row as u32);

    let mut far_rows: Vec<u32> = (0..binder.rows()).flat_map(shown).collect();
    far_rows.sort_unstable();
    far_rows.dedup();
    let objects = read(cells, &far.pick(far_rows.iter().copied()))?;
    let object =
        |far_row| charged(Value::List(objects[far_rows.partition_point(|&other| other < far_row)].clone()), binder);
    (0..binder.rows()).map(|row| shown(row).map(object).collect::<Result<_>>().map(Value::List)).collect()
}

fn charged(value: Value, binder: &Binder<'_>) -> Result<Value> {
    binder.budget.spend(value.weight())?;
    Ok(value)
}
