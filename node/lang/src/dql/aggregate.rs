//! Runs an aggregate query.

use volans_shared::Result;
use volans_shared::api::DqlQuery;
use volans_shared::plan::{Aggregate, Group, Output};

use super::lower::{LevelLabel, Measure, Planner, any_of};
use super::syntax::Scanner;
use crate::Database;

pub(super) struct Summary {
    pub root: Group,
    pub labels: Vec<LevelLabel>,
    /// Never empty.
    pub measures: Vec<Measure>,
}

pub(super) fn metric_text(query: &DqlQuery) -> String {
    query.metrics.clone().filter(|text| !text.trim().is_empty()).unwrap_or_else(|| "COUNT(*)".to_owned())
}

pub(super) async fn run(database: &impl Database, planner: &mut Planner<'_>, query: &DqlQuery) -> Result<Summary> {
    let selections = planner.selections(query)?;
    let named = planner.parse("metrics", &Some(metric_text(query)), Scanner::metrics)?.unwrap_or_default();
    let (metrics, measures) = planner.metrics(named)?;
    let groupings = planner.parse("groups", &query.groups, Scanner::groupings)?.unwrap_or_default();
    let groups = planner.groups(&groupings, &selections, &measures[0])?;
    let aggregate = Aggregate { branches: groups.branches, levels: groups.levels, metrics, subtotals: true };
    let stage = planner.stage(any_of(selections), Output::Aggregate(aggregate));
    let root = database.run(planner.plan([stage])).await?.into_groups()?;
    Ok(Summary { root, labels: groups.labels, measures })
}
