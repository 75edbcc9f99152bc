//! `edges`: a cell for each combination of the domains' parts.
//!
//! One plan finds the parts that depend on the data. A second groups the rows by the places of their parts, so that
//! the executor measures the null part like any other.

use std::collections::HashMap;

use volans_shared::plan::{Aggregate, Answer, Formula, Level, Metric, Output, Rank};
use volans_shared::{Collation, Error, Result, Value};

use super::aggregates::Aggregation;
use super::domain::{Domain, Parts};
use super::expression::Expression;
use super::groups::{Order, SORT, metrics, show};
use super::lowering::{Lowering, in_seconds};
use super::query::{Edge, Format, Query};
use super::reply::{Axis, MOST_CELLS, Shape, Table, require_bytes, require_cells};
use crate::{Database, default_limit_notice};

/// `within` keeps the rows whose values make up the default domains.
pub(super) async fn run(
    database: &impl Database,
    lowering: &mut Lowering,
    query: &Query,
    (edges, aggregates): (&[Edge], &[Aggregation]),
    within: &Expression,
) -> Result<Table> {
    let order = Order::new(&query.sort, edges.iter().map(|edge| &edge.column), aggregates)?;
    let mut aggregate = Aggregate::new(Vec::new(), metrics(lowering, aggregates)?);
    let filter = lowering.holds(&query.filter)?;
    let found = find_parts(database, lowering, edges, within, query).await?;
    let mut found = found.iter();

    let mut axes = Vec::new();
    for (at, edge) in edges.iter().enumerate() {
        let (parts, values) = match &edge.domain {
            Domain::Given(parts) => (Some(parts), in_seconds(lowering.keys(&edge.column.value)?)),
            Domain::Found { .. } => (found.next(), lowering.keys(&edge.column.value)?),
        };
        let parts = parts.ok_or_else(|| Error::internal("a domain was not found"))?;
        let place = parts.steps.iter().fold(Formula::Arg(0), |value, step| Formula::call(step.clone(), [value]));
        aggregate.branches[0].keys.push(if parts.steps.is_empty() { values.expr } else { values.expr.each(place) });
        aggregate.levels.push(Level { keep_null: edge.has_null_part(), ..Level::default() });
        axes.push(axis(edge, parts, order.direction(at)));
    }
    require_cells(axes.iter().map(Axis::len).chain([aggregates.len()]))?;
    let weights = axes.iter().map(Axis::mean_weight).chain(aggregates.iter().map(Aggregation::default_weight));
    require_bytes(axes.iter().map(Axis::len).product(), weights.sum())?;
    let stage = lowering.stage(filter, Output::Aggregate(aggregate))?;
    let root = database.run(lowering.target.plan([stage])).await?.into_groups()?;

    let mut rows = cells(&axes, aggregates, root.into_rows(edges.len()));
    if query.format != Format::Cube {
        order.sort(&mut rows);
    }
    let names = edges.iter().map(|edge| &edge.column.name).chain(aggregates.iter().map(|aggregate| &aggregate.name));
    Ok(Table { names: names.cloned().collect(), rows, shape: Shape::Cube(axes), matched: None })
}

/// The parts of the default domains, in the order of their edges.
async fn find_parts(
    database: &impl Database,
    lowering: &mut Lowering,
    edges: &[Edge],
    within: &Expression,
    query: &Query,
) -> Result<Vec<Parts>> {
    let (filter, mut stages, mut names) = (lowering.holds(within)?, Vec::new(), Vec::new());
    for Edge { column, domain, .. } in edges {
        let Domain::Found { limit } = domain else { continue };
        names.push((limit.is_none() && query.has_default_limit).then_some(&column.name.text));
        // A tuple has no null part to take the rows of the others, so only its own limit cuts it.
        let limit = limit.unwrap_or(if column.value.is_tuple() { u64::MAX } else { query.limit });
        let mut frequent = Aggregate::new(vec![lowering.keys(&column.value)?.expr], vec![Metric::Rows]);
        let rank = Rank { by: Formula::Arg(0), descending: true, collation: Collation::Bytes };
        let limit = Some(limit.min(MOST_CELLS as u64 + 1));
        frequent.levels[0] = Level { keep_null: false, rank: Some(rank), limit, ..Level::default() };
        stages.push(lowering.stage(filter.clone(), Output::Aggregate(frequent))?);
    }
    if stages.is_empty() {
        return Ok(Vec::new());
    }
    let parts = |(answer, name): (Answer, Option<&String>)| {
        let Answer::Groups(root) = answer else { return Err(Error::internal("a domain's plan gave no groups")) };
        if let Some(name) = name.filter(|_| root.total_groups > root.groups.len() as u64) {
            let cut = default_limit_notice(root.groups.len() as u64, Some(root.total_groups), "values");
            lowering.target.notices.add(format!("{name}: {cut}; the rows of the others count under null"));
        }
        let mut values: Vec<Value> = root.groups.into_iter().map(|group| group.key).collect();
        values.sort_by(|a, b| SORT.compare(a, b, false));
        Ok(Parts::set(values))
    };
    database.run(lowering.target.plan(stages)).await?.answers.into_iter().zip(names).map(parts).collect()
}

fn axis(edge: &Edge, parts: &Parts, descending: Option<bool>) -> Axis {
    let mut shown: Vec<_> = (0..).zip(parts.parts.iter().cloned()).collect();
    if let Some(descending) = descending {
        shown.sort_by(|(_, a), (_, b)| SORT.compare(&a.shown, &b.shown, descending));
    }
    Axis { ty: parts.ty, parts: shown, allow_nulls: edge.has_null_part() }
}

/// A row for each cell, with the last edge changing fastest. `groups` are the places and metrics of those with rows.
fn cells(axes: &[Axis], aggregates: &[Aggregation], groups: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    let split = |mut group: Vec<Value>| {
        let metrics = group.split_off(axes.len());
        (group.iter().map(Value::as_int).collect(), metrics)
    };
    let measured: HashMap<Vec<Option<i64>>, Vec<Value>> = groups.into_iter().map(split).collect();
    let cell = |mut index: usize| {
        let (mut places, mut row) = (vec![None; axes.len()], vec![Value::Null; axes.len()]);
        for (at, axis) in axes.iter().enumerate().rev() {
            if let Some((place, part)) = axis.parts.get(index % axis.len()) {
                (places[at], row[at]) = (Some(*place), part.shown.clone());
            }
            index /= axis.len();
        }
        row.extend(show(aggregates, measured.get(&places).map_or(&[], Vec::as_slice)));
        row
    };
    (0..axes.iter().map(Axis::len).product()).map(cell).collect()
}
