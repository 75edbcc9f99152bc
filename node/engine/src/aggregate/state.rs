//! What is known of one metric for each group of a table: how such states merge, and the values that they end as.

use std::ops::{Add, Range};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_columns::spread::WORTH_SPREADING;
use volans_columns::{Coded, Codes, kernels, unify, with_codes};
use volans_shared::plan::Metric;
use volans_shared::{Result, Value};

use super::sums::{ExactSum, Sums};
use crate::misfit;
use crate::slots::Ranking;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum State {
    /// Nothing beyond the table's own count of rows.
    Rows,
    Counts(Vec<u64>),
    Sums(Sums),
    Least(Coded<'static>),
    Most(Coded<'static>),
    Tally(Tally),
}

/// How often each group has each value, sorted by group and then by value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) groups: Vec<u32>,
    pub(super) values: Coded<'static>,
    pub(super) counts: Vec<u64>,
}

/// The state of one table, and the new group of each of its groups.
pub(super) type Moved<'a, T> = (&'a T, &'a [u32]);

impl State {
    /// The state of `groups` groups.
    pub(super) fn merge(metric: &Metric, parts: &[Moved<'_, Self>], groups: usize) -> Result<Self> {
        macro_rules! all {
            ($variant:ident) => {{
                let content = parts.iter().map(|&(state, moves)| match state {
                    Self::$variant(content) => Ok((content, moves)),
                    _ => Err(misfit()),
                });
                content.collect::<Result<Vec<_>>>()?
            }};
        }
        Ok(match metric {
            Metric::Rows | Metric::Formula(_) => Self::Rows,
            Metric::Count(_) => {
                Self::Counts(add_up(all!(Counts).iter().map(|&(counts, moves)| (&counts[..], moves)), groups, 0))
            }
            Metric::Sum(_) | Metric::Total(_) | Metric::Average(_) => Self::Sums(Sums::merge(&all!(Sums), groups)),
            Metric::Min(..) => Self::Least(merge_extremes(&all!(Least), groups, true)),
            Metric::Max(..) => Self::Most(merge_extremes(&all!(Most), groups, false)),
            Metric::Distinct(_) | Metric::Percentile(..) | Metric::Histogram(_) => {
                Self::Tally(Tally::merge(&all!(Tally), groups))
            }
        })
    }

    /// The metric of a group of `rows` rows.
    pub(super) fn value(&self, metric: &Metric, group: usize, rows: u64) -> Result<Value> {
        Ok(match (self, metric) {
            (Self::Rows, _) => Value::Int(rows as i64),
            (Self::Counts(counts), _) => Value::Int(counts[group] as i64),
            (Self::Sums(sums), Metric::Average(_)) => sums.average(group)?,
            (Self::Sums(sums), Metric::Total(_)) if sums.counts[group] == 0 => Value::Int(0),
            (Self::Sums(sums), _) => sums.sum(group)?,
            (Self::Least(values) | Self::Most(values), _) => values.value(group),
            (Self::Tally(tally), Metric::Percentile(_, fraction)) => tally.percentile(group, *fraction),
            (Self::Tally(tally), Metric::Histogram(_)) => {
                let entry = |at| Value::List(vec![tally.values.value(at), Value::Int(tally.counts[at] as i64)]);
                Value::List(tally.span(group).map(entry).collect())
            }
            (Self::Tally(tally), _) => Value::Int(tally.span(group).len() as i64),
        })
    }

    /// The metric as a float.
    pub(super) fn number(&self, metric: &Metric, group: usize, rows: u64) -> Option<f64> {
        match (self, metric) {
            (Self::Sums(sums), Metric::Sum(_)) => (sums.counts[group] > 0).then(|| sums.as_float(group)),
            _ => self.value(metric, group, rows).ok()?.as_number(),
        }
    }

    /// Floats that never order two of these groups against their metrics, with NaN for null, where that is cheap.
    pub(super) fn scores(&self, metric: &Metric, groups: Range<usize>, rows: &[u64]) -> Option<Vec<f64>> {
        let of_counts = |counts: &[u64]| counts[groups.clone()].iter().map(|&count| count as i64 as f64).collect();
        match (self, metric) {
            (Self::Rows, Metric::Rows) => Some(of_counts(rows)),
            (Self::Counts(counts), _) => Some(of_counts(counts)),
            (Self::Sums(sums), Metric::Sum(_) | Metric::Total(_)) if sums.floats.is_empty() => {
                let of_none = if matches!(metric, Metric::Total(_)) { 0.0 } else { f64::NAN };
                let score = |(&sum, &count): (&ExactSum, &u64)| match count {
                    0 => of_none,
                    _ => i64::try_from(sum.0).map_or_else(|_| sum.0 as f64, |sum| sum as f64),
                };
                Some(sums.units[groups.clone()].iter().zip(&sums.counts[groups]).map(score).collect())
            }
            _ => None,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Rows => 0,
            Self::Counts(counts) => 8 * counts.len(),
            Self::Sums(sums) => 24 * sums.counts.len() + 24 * sums.floats.len(),
            Self::Least(values) | Self::Most(values) => values.codes.bytes(),
            Self::Tally(tally) => 12 * tally.counts.len() + tally.values.codes.bytes(),
        }
    }
}

/// Adds each part's numbers to the groups that they move to.
pub(super) fn add_up<'a, T>(parts: impl Iterator<Item = (&'a [T], &'a [u32])>, groups: usize, zero: T) -> Vec<T>
where
    T: Copy + Add<Output = T> + Send + Sync + 'a,
{
    /// As many totals as stay in the processor's cache.
    const STRIPE: usize = 1 << 15;
    let parts: Vec<_> = parts.filter(|(numbers, _)| !numbers.is_empty()).collect();
    if groups == 1 {
        return vec![parts.iter().flat_map(|(numbers, _)| *numbers).fold(zero, |total, &number| total + number)];
    }
    // Where many parts have the same few groups, each thread takes half of the parts. The halves are fixed, so a sum of
    // floats does not depend on timing.
    let numbers: usize = parts.iter().map(|(numbers, _)| numbers.len()).sum();
    if groups <= STRIPE && numbers >= WORTH_SPREADING.max(8 * groups) && parts.len() > 1 {
        let (first, second) = parts.split_at(parts.len() / 2);
        let (mut totals, more) = rayon::join(|| add_up_all(first, groups, zero), || add_up_all(second, groups, zero));
        totals.iter_mut().zip(more).for_each(|(total, more)| *total = *total + more);
        return totals;
    }
    // Tables are sorted, so nearly always each stripe of the totals takes one run of each part.
    if groups <= STRIPE || !parts.par_iter().all(|(_, moves)| moves.is_sorted()) {
        return add_up_all(&parts, groups, zero);
    }
    let mut totals = vec![zero; groups];
    totals.par_chunks_mut(STRIPE).enumerate().for_each(|(at, totals)| {
        let first = at * STRIPE;
        for (numbers, moves) in &parts {
            let before = |end: usize| moves.partition_point(|&group| (group as usize) < end);
            let run = before(first)..before(first + totals.len());
            for (&number, &group) in numbers[run.clone()].iter().zip(&moves[run]) {
                let total = &mut totals[group as usize - first];
                *total = *total + number;
            }
        }
    });
    totals
}

fn add_up_all<T: Copy + Add<Output = T>>(parts: &[(&[T], &[u32])], groups: usize, zero: T) -> Vec<T> {
    let mut totals = vec![zero; groups];
    for (numbers, moves) in parts {
        for (&number, &group) in numbers.iter().zip(*moves) {
            totals[group as usize] = totals[group as usize] + number;
        }
    }
    totals
}

fn merge_extremes(parts: &[Moved<'_, Coded<'static>>], groups: usize, is_least: bool) -> Coded<'static> {
    let (domain, codes) = unify(&parts.iter().map(|(values, _)| values.borrowed()).collect::<Vec<_>>());
    let mut extremes = vec![0; groups];
    for (codes, (_, moves)) in codes.iter().zip(parts) {
        with_codes!(codes, |codes| match is_least {
            true => kernels::min_by_slot(&mut extremes, moves, codes),
            false => kernels::max_by_slot(&mut extremes, moves, codes),
        });
    }
    Coded { codes: Codes::from(extremes).narrowed(domain.max_code()), domain }
}

impl Tally {
    fn merge(parts: &[Moved<'_, Self>], groups: usize) -> Self {
        let (domain, codes) = unify(&parts.iter().map(|(tally, _)| tally.values.borrowed()).collect::<Vec<_>>());
        let keys_of = |((tally, moves), codes): (&Moved<'_, Self>, _)| {
            (vec![kernels::gather(moves, &tally.groups).into(), codes], tally.groups.len())
        };
        let lists: Vec<_> = parts.iter().zip(codes).map(keys_of).collect();
        let max_codes = [groups.saturating_sub(1) as u64, domain.max_code()];
        let Ranking { len: entries, mut keys, ranks: moves } = Ranking::new(max_codes.into_iter(), &lists);
        let counts =
            add_up(parts.iter().zip(&moves).map(|((tally, _), moves)| (&tally.counts[..], &moves[..])), entries, 0);
        let codes = keys.pop().unwrap_or_default();
        Self { groups: keys[0].to_u32().into_owned(), values: Coded { domain, codes }, counts }
    }

    fn span(&self, group: usize) -> Range<usize> {
        let end_of = |group: usize| self.groups.partition_point(|&own| (own as usize) < group);
        end_of(group)..end_of(group + 1)
    }

    fn percentile(&self, group: usize, fraction: f64) -> Value {
        let numbers: Vec<(f64, u64)> =
            self.span(group).filter_map(|at| Some((self.values.value(at).as_number()?, self.counts[at]))).collect();
        let at_rank = |rank: f64| {
            let mut seen = 0;
            let reaches = |&&(_, count): &&(f64, u64)| {
                seen += count;
                seen as f64 > rank
            };
            numbers.iter().find(reaches).map(|&(number, _)| number)
        };
        let total: u64 = numbers.iter().map(|(_, count)| count).sum();
        let rank = fraction.clamp(0.0, 1.0) * total.saturating_sub(1) as f64;
        let between = |(low, high): (f64, f64)| if low == high { low } else { low + (high - low) * rank.fract() };
        at_rank(rank.floor()).zip(at_rank(rank.ceil())).map(between).into()
    }
}
