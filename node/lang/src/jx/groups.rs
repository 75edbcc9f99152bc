//! `groupby` and aggregates alone, and the sorting that they share with `edges`.

use volans_shared::plan::function::List;
use volans_shared::plan::{Aggregate, Expr, Formula, Metric, Output, Rank};
use volans_shared::{Collation, Error, Result, Value};

use super::aggregates::Aggregation;
use super::expression::Expression;
use super::lowering::Lowering;
use super::path::Path;
use super::query::{Body, Column, MOST_GROUPS, Query, Sort};
use super::reply::{Shape, Table, require_bytes};
use super::rows::{with_known_leaves, with_leaves};
use crate::sort::{SortColumn, SortRules, TextOrder};
use crate::{Database, default_limit_notice};

pub(super) async fn run(
    database: &impl Database,
    lowering: &mut Lowering,
    query: &Query,
    groups: &[Column],
    aggregates: &[Aggregation],
) -> Result<Table> {
    let keys = groups.iter().map(|group| Ok(lowering.keys(&group.value)?.expr)).collect::<Result<_>>()?;
    let mut aggregate = Aggregate::new(keys, metrics(lowering, aggregates)?);
    for (level, group) in aggregate.levels.iter_mut().zip(groups) {
        level.keep_null = group.allow_nulls.unwrap_or(true);
    }
    let order = if groups.is_empty() { Order(Vec::new()) } else { Order::new(&query.sort, groups.iter(), aggregates)? };
    // One group more than is shown tells whether the limit has cut any.
    order.limit_early(&mut aggregate, aggregates, query.limit.saturating_add(query.has_default_limit.into()));
    let filter = lowering.holds(&query.filter)?;
    let stage = lowering.stage(filter, Output::Aggregate(aggregate))?;
    let root = database.run(lowering.target.plan([stage])).await?.into_groups()?;

    let total = (groups.len() == 1).then_some(root.total_groups);
    let mut rows = root.into_rows(groups.len());
    if query.has_default_limit && rows.len() as u64 > query.limit {
        lowering.target.notices.add(default_limit_notice(query.limit, total, "groups"));
    }
    require_bytes(rows.len(), aggregates.iter().map(Aggregation::default_weight).sum())?;
    for row in &mut rows {
        let metrics = row.split_off(groups.len());
        row.extend(show(aggregates, &metrics));
    }
    let shape = if let Body::Totals(_) = query.body {
        Shape::Totals { is_bare: query.lone }
    } else {
        order.sort(&mut rows);
        rows.truncate(usize::try_from(query.limit).unwrap_or(usize::MAX));
        Shape::Groups { keys: groups.len() }
    };
    let names = groups.iter().map(|group| &group.name).chain(aggregates.iter().map(|aggregate| &aggregate.name));
    Ok(Table { names: names.cloned().collect(), rows, shape, matched: None })
}

/// The groups, with a column for each leaf that a star has among the rows that pass the filter.
pub(super) async fn without_stars(
    database: &impl Database,
    lowering: &mut Lowering,
    query: &Query,
    groups: &[Column],
) -> Result<Vec<Column>> {
    let groups = with_known_leaves(lowering, groups)?;
    let mut found = Vec::new();
    for group in &groups {
        let (true, Expression::Path(keys)) = (group.star, &group.value) else { continue };
        let leaves = Expr::Union(lowering.places(keys)?.into_iter().map(|place| place.expr).collect());
        let leaves = Aggregate::new(vec![leaves.each(Formula::unary(List::Leaves)).items()], Vec::new());
        let filter = lowering.holds(&query.filter)?;
        let stage = lowering.stage(filter, Output::Aggregate(leaves))?;
        let leaves = database.run(lowering.target.plan([stage])).await?.into_groups()?.groups;
        let paths = leaves.iter().map(|leaf| leaf.key.items().iter().map(Value::to_string).collect::<Path>());
        found.push(paths.filter(|path| !path.is_empty()).collect());
    }
    let mut found = found.into_iter();
    let groups = with_leaves(&groups, |_| Ok(found.next()))?;
    if groups.len() > MOST_GROUPS {
        return Err(Error::limit(format!("groupby may have at most {MOST_GROUPS} columns, with those of its stars")));
    }
    Ok(groups)
}

pub(super) fn metrics(lowering: &mut Lowering, aggregates: &[Aggregation]) -> Result<Vec<Metric>> {
    Ok(aggregates.iter().map(|aggregate| aggregate.metrics(lowering)).collect::<Result<Vec<_>>>()?.concat())
}

/// Each aggregate's value, from a group's metrics. An empty cell has no metrics.
pub(super) fn show(aggregates: &[Aggregation], mut metrics: &[Value]) -> impl Iterator<Item = Value> {
    aggregates.iter().map(move |aggregate| aggregate.show(metrics.split_off(..aggregate.width()).unwrap_or_default()))
}

pub(super) const SORT: SortRules = SortRules { nulls_last: true, text: TextOrder::Bytes };

pub(super) struct Order(Vec<SortColumn>);

impl Order {
    pub(super) fn new<'a>(
        sort: &[Sort],
        groups: impl Iterator<Item = &'a Column> + Clone,
        aggregates: &'a [Aggregation],
    ) -> Result<Self> {
        let names = groups.clone().map(|group| &group.name).chain(aggregates.iter().map(|aggregate| &aggregate.name));
        let key = |(at, sort): (usize, &Sort)| {
            let named = |keys: &Path| names.clone().position(|name| name.keys == *keys);
            let place = if let Expression::Path(keys) = &sort.by { named(keys) } else { None };
            let place = place.or_else(|| groups.clone().position(|group| group.value == sort.by));
            let unknown = || format!("sort[{at}]: expected a group's name or expression, or an aggregate's name");
            Ok(SortColumn { at: place.ok_or_else(|| Error::invalid(unknown()))?, descending: sort.descending })
        };
        sort.iter().enumerate().map(key).collect::<Result<_>>().map(Self)
    }

    /// Whether the first key on this column descends; `None` if no key is on it.
    pub(super) fn direction(&self, column: usize) -> Option<bool> {
        self.0.iter().find(|by| by.at == column).map(|by| by.descending)
    }

    pub(super) fn sort(&self, rows: &mut [Vec<Value>]) {
        SORT.sort(rows, &self.0, |row, at| &row[at]);
    }

    /// Lets the executor drop groups that cannot be shown: the first rows of all are among the first under each parent.
    fn limit_early(&self, aggregate: &mut Aggregate, aggregates: &[Aggregation], limit: u64) {
        let (depth, drops_nulls) = (aggregate.levels.len(), aggregate.levels.iter().any(|level| !level.keep_null));
        match (&self.0[..], aggregate.levels.last_mut()) {
            // A group that has lost its null subgroup may have no rows to show.
            ([], Some(innermost)) if drops_nulls => innermost.limit = Some(limit),
            ([], _) => aggregate.levels.iter_mut().for_each(|level| level.limit = Some(limit)),
            (&[SortColumn { at: place, descending }], Some(innermost))
                if place >= depth && aggregates[place - depth].is_plain() =>
            {
                let metric = aggregates[..place - depth].iter().map(Aggregation::width).sum();
                innermost.rank = Some(Rank { by: Formula::Arg(metric), descending, collation: Collation::Bytes });
                innermost.limit = Some(limit);
            }
            _ => {}
        }
    }
}
