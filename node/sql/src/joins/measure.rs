//! Measures the scans of a plan. The engine counts rows in about the time that a guess from statistics would take to
//! go wrong, so the filters are run rather than modelled.

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use futures::TryStreamExt;
use futures::future::try_join_all;
use volans_cluster::Snapshot;
use volans_shared::Value;
use volans_shared::plan::{Filter, Grouping, Measure, Output, Reducer, Stage};

use super::estimate::{Estimate, Estimates, GUESSED_SELECTIVITY};
use crate::catalog::StoredTable;
use crate::error::Result;
use crate::pushdown::Translator;

/// A pattern or a function is run only on a table of at most this many rows. On a larger one it would cost as much as
/// the query.
const MAX_ROWS_FOR_COSTLY_FILTERS: f64 = 300_000.0;

pub(super) async fn measure_scans(
    plan: &LogicalPlan,
    state: &SessionState,
    snapshot: Option<&Snapshot>,
) -> Result<Estimates> {
    let (mut scans, mut keys) = (Vec::new(), HashSet::new());
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) => scans.push(scan.clone()),
            LogicalPlan::Join(join) => {
                let sides = join.on.iter().flat_map(|(left, right)| [left, right]);
                keys.extend(sides.flat_map(Expr::column_refs).map(|column| column.name.clone()));
            }
            // The walk goes from the top, so a key is followed down to the column that it was renamed from.
            LogicalPlan::Projection(projection) => {
                for (expr, field) in projection.expr.iter().zip(projection.schema.fields()) {
                    if keys.contains(field.name()) {
                        keys.extend(expr.column_refs().into_iter().map(|column| column.name.clone()));
                    }
                }
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let Some(snapshot) = snapshot else { return Ok(Estimates::new(Vec::new())) };
    let measured = try_join_all(scans.iter().map(|scan| measure(scan, &keys, state, snapshot))).await?;
    Ok(Estimates::new(scans.into_iter().zip(measured).filter_map(|(scan, known)| Some((scan, known?))).collect()))
}

async fn measure(
    scan: &TableScan,
    keys: &HashSet<String>,
    state: &SessionState,
    snapshot: &Snapshot,
) -> Result<Option<Estimate>> {
    let Some(table) = StoredTable::of_scan(scan) else { return Ok(None) };
    let fields = scan.projected_schema.fields();
    let integer_keys: Vec<_> = (table.columns.iter())
        .filter(|column| column.field.data_type().is_integer() && keys.contains(column.field.name()))
        .filter_map(|column| Some((fields.find(column.field.name())?.0, &column.scalar)))
        .collect();
    let extremes =
        integer_keys.iter().flat_map(|(_, key)| [Reducer::Min((*key).clone()), Reducer::Max((*key).clone())]);
    let whole = run(table, Filter::ALL, std::iter::once(Reducer::Rows).chain(extremes), snapshot).await?;
    let number = |at: usize| whole.get(at).and_then(Value::as_number);

    let mut estimate = Estimate::of_table(number(0).unwrap_or(0.0), fields.len());
    for (key, (at, _)) in integer_keys.iter().enumerate() {
        if let (Some(least), Some(greatest)) = (number(1 + 2 * key), number(2 + 2 * key)) {
            estimate.domains[*at] = estimate.domains[*at].min(greatest - least + 1.0);
        }
    }

    let translator = Translator::new(table.columns.clone(), state);
    let (mut counted, mut guessed) = (Vec::new(), 1.0);
    for condition in &scan.filters {
        let is_affordable = estimate.rows <= MAX_ROWS_FOR_COSTLY_FILTERS || !is_costly(condition);
        match translator.as_ref().filter(|_| is_affordable).and_then(|to| to.scan_filter(condition)) {
            Some(filter) => counted.push(filter),
            None if matches!(condition, Expr::Like(like) if like.negated) => {}
            None => guessed *= GUESSED_SELECTIVITY,
        }
    }
    if !counted.is_empty() {
        // A filter that fails here may not fail in the query, where other conditions come first.
        match run(table, Filter::And(counted), [Reducer::Rows], snapshot).await {
            Ok(passing) => estimate.rows = passing.first().and_then(Value::as_number).unwrap_or(0.0),
            Err(_) => guessed *= GUESSED_SELECTIVITY,
        }
    }
    estimate.rows = (estimate.rows * guessed).max(1.0);
    Ok(Some(estimate))
}

fn is_costly(condition: &Expr) -> bool {
    condition.exists(|part| Ok(matches!(part, Expr::Like(_) | Expr::ScalarFunction(_)))).unwrap_or(true)
}

async fn run(
    table: &StoredTable,
    filter: Filter,
    reducers: impl IntoIterator<Item = Reducer>,
    snapshot: &Snapshot,
) -> Result<Vec<Value>> {
    let grouping = Grouping { measures: reducers.into_iter().map(Measure::from).collect(), ..Grouping::default() };
    let chunks: Vec<_> =
        snapshot.stream(Stage::new(table.scan.clone(), filter, Output::Groups(grouping))).try_collect().await?;
    Ok(chunks.iter().find(|chunk| chunk.rows > 0).map(|chunk| chunk.row(0)).unwrap_or_default())
}
