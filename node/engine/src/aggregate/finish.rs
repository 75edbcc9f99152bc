//! From tables of groups to the tree of the answer. Values are made only for the groups that are ranked or shown.

use std::cmp::Ordering;
use std::ops::Range;

use volans_columns::{Codes, unify};
use volans_shared::plan::{Aggregate, Formula, Group, Level, Metric, Rank, Test};
use volans_shared::{Result, Value};

use super::Table;
use crate::misfit;
use crate::{Budget, Compiled, Matcher};

/// `tables` are as in [`super::Groups`].
pub(super) fn tree(aggregate: &Aggregate, mut tables: Vec<Table>, budget: &Budget) -> Result<Group> {
    let deepest = aggregate.levels.len();
    for depth in (0..=deepest).rev() {
        match tables.get(deepest - depth) {
            // The root is there even if no row is.
            Some(root) if depth == 0 && root.len() == 0 => {
                tables[deepest] = Table::merge(&aggregate.metrics, &[], 0, budget)?
            }
            Some(_) => {}
            None if depth == 0 => tables.push(Table::merge(&[], &[], 0, budget)?),
            None => tables.push(Table::merge(&[], &[tables.last().ok_or_else(misfit)?], depth, budget)?),
        }
    }
    tables.reverse();
    for (depth, level) in aggregate.levels.iter().enumerate().filter(|(_, level)| !level.fill.is_empty()) {
        tables[depth + 1] = tables[depth + 1].filled(&aggregate.metrics, &tables[depth], &level.fill, budget)?;
    }
    let formula = |metric: &Metric| {
        if let Metric::Formula(formula) = metric { Compiled::new(formula).map(Some) } else { Ok(None) }
    };
    let metrics =
        Metrics { plan: &aggregate.metrics, formulas: aggregate.metrics.iter().map(formula).collect::<Result<_>>()? };
    let level_groups = |(depth, level)| LevelGroups::new(level, &tables[depth], &tables[depth + 1]);
    let levels = aggregate.levels.iter().enumerate().map(level_groups).collect::<Result<Vec<_>>>()?;
    Tree { subtotals: aggregate.subtotals, metrics, levels: &levels, budget }.group(&tables[0], 0, 0)
}

struct Metrics<'a> {
    plan: &'a [Metric],
    formulas: Vec<Option<Compiled>>,
}

impl Metrics<'_> {
    fn of(&self, table: &Table, group: usize) -> Result<Vec<Value>> {
        let mut values = table.metrics(self.plan, group)?;
        for (at, formula) in self.formulas.iter().enumerate().take(values.len()) {
            if let Some(formula) = formula {
                values[at] = formula.eval(&values[..at]);
            }
        }
        Ok(values)
    }
}

struct Tree<'a> {
    subtotals: bool,
    metrics: Metrics<'a>,
    levels: &'a [LevelGroups<'a>],
    budget: &'a Budget,
}

/// One level's groups, and how to find and order those under a parent.
struct LevelGroups<'a> {
    level: &'a Level,
    table: &'a Table,
    /// For each outer key, its codes in the parents' table and in this one, in one domain.
    outer_keys: Vec<Vec<Codes<'static>>>,
    keep: Matcher,
    rank: Option<(&'a Rank, Compiled)>,
}

impl Tree<'_> {
    fn group(&self, table: &Table, at: usize, depth: usize) -> Result<Group> {
        let key = table.keys.last().map_or(Value::Null, |key| key.value(at));
        let metrics = self.metrics.of(table, at)?;
        self.budget.spend(size_of::<Group>() + key.weight() + metrics.iter().map(Value::weight).sum::<usize>())?;
        let rows = if self.subtotals || depth == self.levels.len() { table.rows[at] } else { 0 };
        let mut group = Group { key, rows, metrics, ..Group::default() };
        if let Some(level_groups) = self.levels.get(depth) {
            self.budget.check()?;
            let (total, shown) = level_groups.shown(level_groups.under(at), &self.metrics)?;
            group.total_groups = total as u64;
            group.groups = shown
                .into_iter()
                .map(|child| self.group(level_groups.table, child, depth + 1))
                .collect::<Result<_>>()?;
        }
        Ok(group)
    }
}

impl<'a> LevelGroups<'a> {
    fn new(level: &'a Level, parents: &Table, table: &'a Table) -> Result<Self> {
        let outer_keys =
            parents.keys.iter().zip(&table.keys).map(|(outer, own)| unify(&[outer.borrowed(), own.borrowed()]).1);
        let rank = level.rank.as_ref().map(|rank| Compiled::new(&rank.by).map(|by| (rank, by))).transpose()?;
        Ok(Self { level, table, outer_keys: outer_keys.collect(), keep: Matcher::new(&level.keep)?, rank })
    }

    /// The groups under a parent, which follow each other.
    fn under(&self, parent: usize) -> Range<usize> {
        let against_parent = |at| {
            self.outer_keys.iter().map(|key| key[1].get(at)).cmp(self.outer_keys.iter().map(|key| key[0].get(parent)))
        };
        let first_not = |before: fn(Ordering) -> bool| {
            volans_columns::first_not(0..self.table.len() as u64, |at| before(against_parent(at as usize))) as usize
        };
        first_not(Ordering::is_lt)..first_not(Ordering::is_le)
    }

    /// How many of these groups are kept, and those that are shown, in order.
    fn shown(&self, mut groups: Range<usize>, metrics: &Metrics<'_>) -> Result<(usize, Vec<usize>)> {
        let key = self.table.keys.last().ok_or_else(misfit)?;
        let limit = self.level.limit.map_or(usize::MAX, |limit| limit as usize);
        if !self.level.keep_null && !groups.is_empty() && key.codes.get(groups.start) == 0 {
            groups.start += 1;
        }
        let (total, mut kept) = if self.level.keep == Test::Exists {
            (groups.len(), self.contenders(groups, limit, metrics))
        } else {
            let kept: Vec<usize> =
                groups.filter(|&at| key.codes.get(at) == 0 || self.keep.passes(&key.value(at))).collect();
            (kept.len(), kept)
        };
        match &self.rank {
            Some((rank, by)) => {
                let score = |at| Ok((by.eval(&metrics.of(self.table, at)?), at));
                kept = best(kept.into_iter().map(score).collect::<Result<_>>()?, rank, limit);
            }
            None if self.level.descending => kept.reverse(),
            None => {}
        }
        kept.truncate(limit);
        Ok((total, kept))
    }

    /// Sifts out, by plain numbers, the groups that cannot be among the best `limit`.
    fn contenders(&self, groups: Range<usize>, limit: usize, metrics: &Metrics<'_>) -> Vec<usize> {
        let scores = match &self.level.rank {
            Some(Rank { by: Formula::Arg(metric), descending, .. }) if (1..groups.len() / 4).contains(&limit) => {
                let state = self.table.states.get(*metric).zip(metrics.plan.get(*metric));
                let scores = state.and_then(|(state, metric)| state.scores(metric, groups.clone(), &self.table.rows));
                scores.map(|scores| (scores, if *descending { 1.0 } else { -1.0 }))
            }
            _ => None,
        };
        let Some((scores, sign)) = scores else { return groups.collect() };
        let goodness = |score: &f64| if score.is_nan() { f64::NEG_INFINITY } else { score * sign };
        let (mut threshold, mut leaders) = (f64::NEG_INFINITY, Vec::new());
        for goodness in scores.iter().map(goodness) {
            if goodness > threshold {
                leaders.push(goodness);
                if leaders.len() >= 2 * limit {
                    threshold = *leaders.select_nth_unstable_by(limit - 1, |a, b| b.total_cmp(a)).1;
                    leaders.truncate(limit);
                }
            }
        }
        groups.zip(&scores).filter(|(_, score)| goodness(score) >= threshold).map(|(at, _)| at).collect()
    }
}

fn best(mut scored: Vec<(Value, usize)>, rank: &Rank, limit: usize) -> Vec<usize> {
    let is_void = |value: &Value| value.is_null() || matches!(value, Value::Float(float) if !float.is_finite());
    let order = |(a, a_at): &(Value, usize), (b, b_at): &(Value, usize)| {
        let by_value = match (is_void(a), is_void(b)) {
            (false, false) if rank.descending => b.compare(a, rank.collation),
            (false, false) => a.compare(b, rank.collation),
            (a, b) => a.cmp(&b),
        };
        by_value.then(a_at.cmp(b_at))
    };
    if limit < scored.len() {
        scored.select_nth_unstable_by(limit, order);
        scored.truncate(limit);
    }
    scored.sort_unstable_by(order);
    scored.into_iter().map(|(_, at)| at).collect()
}
