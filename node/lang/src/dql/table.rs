//! DQL through the API that all languages share: typed columns and rows.

use std::ops::Bound;

use volans_shared::api::{ColumnType, DqlQuery, QueryReply, QueryRequest};
use volans_shared::schema::ID_FIELD;
use volans_shared::{Error, Kind, Result, Value};

use super::aggregate::{self, Summary};
use super::lower::{Dialect, KeyStyle, Planner, Projection, Source};
use super::objects::{self, Objects, Paging};
use crate::Database;
use crate::sort::{SortColumn, SortRules, TextOrder};

pub async fn query(database: &impl Database, request: &QueryRequest) -> Result<QueryReply> {
    let query = parameters(request)?;
    let application = super::application(database, &request.app).await?;
    let mut planner = Planner::new(&application, &query, Dialect::Typed, database.now())?;
    let is_given = |text: &Option<String>| text.as_ref().is_some_and(|text| !text.trim().is_empty());
    let mut reply = if !is_given(&query.metrics) && !is_given(&query.groups) {
        let paging = Paging { from: Bound::Unbounded, shows_shard: false };
        of_objects(objects::run(database, &mut planner, &query, paging).await?)
    } else if is_given(&query.fields) {
        return Err(Error::invalid("an aggregate has no fields; put them in the groups").in_parameter("fields"));
    } else {
        of_groups(aggregate::run(database, &mut planner, &query).await?, &planner, &query)?
    };
    reply.notices = planner.notices.to_vec();
    Ok(reply)
}

fn parameters(request: &QueryRequest) -> Result<DqlQuery> {
    let mut query = match &request.query {
        serde_json::Value::Null => DqlQuery::default(),
        serde_json::Value::String(filter) => DqlQuery { filter: Some(filter.clone()), ..DqlQuery::default() },
        other => {
            serde_json::from_value(other.clone()).map_err(|error| Error::invalid(error).context("the DQL query"))?
        }
    };
    query.table = query.table.or_else(|| request.name.clone());
    query.shards = query.shards.or_else(|| request.shards.clone());
    query.range = query.range.or_else(|| request.range.clone());
    Ok(query)
}

fn of_groups(summary: Summary, planner: &Planner<'_>, query: &DqlQuery) -> Result<QueryReply> {
    let Summary { root, labels, measures } = summary;
    let names = labels.iter().map(|label| &label.name).chain(measures.iter().map(|measure| &measure.name));
    let names: Vec<String> = names.cloned().collect();
    let (matched, depth) = (root.rows, labels.len());
    let mut rows = root.into_rows(depth);
    for row in &mut rows {
        let metrics = row.split_off(depth);
        row.extend(measures.iter().map(|measure| metrics[measure.at].clone()));
    }
    if let Some(order) = planner.parse("order", &query.order, |scanner| scanner.column_order(&names))? {
        let columns = Vec::from_iter(order.into_iter().map(|(at, descending)| SortColumn { at, descending }));
        SortRules { nulls_last: false, text: TextOrder::Folded }.sort(&mut rows, &columns, |row, at| &row[at]);
    }
    let limit = query.limit.filter(|limit| *limit > 0).map_or(usize::MAX, |limit| limit as usize);
    let mut rows: Vec<_> = rows.into_iter().skip(query.skip.unwrap_or(0) as usize).take(limit).collect();
    for (at, label) in labels.iter().enumerate() {
        for key in rows.iter_mut().map(|row| &mut row[at]) {
            match &label.style {
                KeyStyle::Range(ranges) => {
                    *key = key.as_int().and_then(|range| ranges.get(range as usize).cloned()).into()
                }
                KeyStyle::SinglePrecision => *key = key.with_single_precision_digits(),
                _ => {}
            }
        }
    }
    Ok(QueryReply { matched: Some(matched), ..QueryReply::table(names, depth, rows) })
}

/// Where a column's values lie in an object's row.
struct ColumnPath {
    name: String,
    /// The cell of each link on the way, and last the cell of the values.
    cells: Vec<usize>,
    /// Whether the values are lists even where there is only one.
    is_set: bool,
    kind: Option<Kind>,
}

fn of_objects(objects: Objects) -> QueryReply {
    let mut paths = vec![ColumnPath { name: ID_FIELD.to_owned(), cells: vec![0], is_set: false, kind: None }];
    add_paths(&objects.projection, "", &[], &mut paths);
    let mut rows = vec![Vec::with_capacity(paths.len()); objects.rows.len()];
    let mut sources = objects.rows;
    for path in &paths {
        let column: Vec<Vec<Value>> =
            sources.iter_mut().map(|row| take_values(row, &path.cells, path.is_set)).collect();
        let is_list = path.is_set || column.iter().any(|values| values.len() > 1);
        for (row, mut values) in rows.iter_mut().zip(column) {
            row.push(if is_list && !values.is_empty() {
                Value::List(values)
            } else {
                values.pop().unwrap_or_default()
            });
        }
    }
    let mut reply = QueryReply::table(paths.iter().map(|path| path.name.clone()).collect(), 0, rows);
    for (column, path) in reply.columns.iter_mut().zip(&paths).filter(|(column, _)| column.ty != ColumnType::Json) {
        column.ty = path.kind.map_or(column.ty, ColumnType::from);
    }
    QueryReply { matched: Some(objects.total), ..reply }
}

fn add_paths(projection: &Projection, prefix: &str, links: &[usize], paths: &mut Vec<ColumnPath>) {
    for (at, item) in (1..).zip(&projection.items) {
        let (name, mut cells) = (format!("{prefix}{}", item.name), [links, &[at]].concat());
        match &item.source {
            Source::Single(_, kind) => paths.push(ColumnPath { name, cells, is_set: false, kind: *kind }),
            Source::Set(_) | Source::Members => paths.push(ColumnPath { name, cells, is_set: true, kind: None }),
            Source::Linked(linked) if linked.inner.items.is_empty() => {
                cells.push(0);
                paths.push(ColumnPath { name, cells, is_set: true, kind: None });
            }
            Source::Linked(linked) => add_paths(&linked.inner, &format!("{name}."), &cells, paths),
        }
    }
}

fn take_values(row: &mut [Value], cells: &[usize], is_set: bool) -> Vec<Value> {
    let Some((&at, rest)) = cells.split_first() else { return Vec::new() };
    match (&mut row[at], rest) {
        (Value::Null, _) => Vec::new(),
        (Value::List(values), []) if is_set => std::mem::take(values),
        (Value::List(objects), [_, ..]) => {
            let rows = objects.iter_mut().filter_map(objects::as_list);
            rows.flat_map(|row| take_values(row, rest, is_set)).collect()
        }
        (value, _) => vec![std::mem::take(value)],
    }
}
