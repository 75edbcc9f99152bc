//! JQL over a table. An object reads as a document of its scalar fields, and a path crosses links.

mod filter;
mod shape;

use volans_shared::plan::function::List;
use volans_shared::plan::{Arrays, Expr, Filter, Formula, Output, Select, SortKey, Stage, Test};
use volans_shared::schema::Table;
use volans_shared::{Collation, Result, Value};

use super::syntax::{Query, Subject};
use super::{Found, counting, lower};
use crate::target::Target;
use crate::{Database, RowOrder};

pub(super) async fn run(database: &impl Database, target: &Target, table: &Table, query: &Query) -> Result<Found> {
    // Reading a path may add a stage to the target's plan.
    let mut target = target.clone();
    let (filter, mut order) = match &query.subject {
        Subject::Filter(paths) => (filter::read(database, &mut target, paths)?, Vec::new()),
        Subject::Ids(ids) => by_ids(ids, query.options.order.is_empty()),
    };
    for key in &query.options.order {
        order.push(SortKey::new(target.path(&key.keys, Arrays::Index)?.expr, key.descending, Collation::Bytes));
    }
    order.push(lower::by_id(&query.options));
    let members = shape::shown(&mut target, table, &query.projection)?;
    let (skip, limit) = query.options.page();
    let select = Select { cells: shape::cells(&members), order, skip, limit };
    let stage = Stage::new(target.scan(), filter, Output::Select(select));
    if query.options.count {
        return Ok(query.count_of(database.run(target.plan([counting(stage)])).await?.into_groups()?.rows));
    }
    let rows = database.list(target.plan([stage]), RowOrder::Required).await?.rows;
    let row =
        |cells: Vec<Value>| (cells.first().cloned().unwrap_or_default(), shape::document(&members, &cells).to_json());
    Ok(Found::Documents(rows.into_iter().map(row).collect()))
}

/// The objects whose IDs spell these numbers, and the order of the list if the rows follow it.
fn by_ids(ids: &[i64], follows_list: bool) -> (Filter, Vec<SortKey>) {
    let values: Vec<Value> = ids.iter().map(|id| id.to_string().into()).collect();
    let order = (follows_list && ids.len() > 1)
        .then(|| SortKey::new(Expr::Id.each(Formula::unary(List::Position(values.clone()))), false, Collation::Bytes));
    (Filter::any(Expr::Id, Test::In { values, collation: Collation::Bytes }), order.into_iter().collect())
}
