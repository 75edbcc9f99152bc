//! What is known of one metric for each group of a table: how such states merge, and the values that they end as.

use std::ops::{Add, Range};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_columns::spread::WORTH_SPREADING;
use volans_columns::{Coded, Codes, kernels, unify, with_codes};
use volans_shared::plan::Metric;
use volans_shared::{Result, Value};

use super::sums::{ExactSum, Sums};
use super::value_counts::ValueCounts;
use crate::misfit;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum State {
    /// Nothing beyond the table's own count of rows.
    Rows,
    Counts(Vec<u64>),
    Sums(Sums),
    Min(Coded<'static>),
    Max(Coded<'static>),
    ValueCounts(ValueCounts),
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
            Metric::Min(..) => Self::Min(merge_extremes(&all!(Min), groups, true)),
            Metric::Max(..) => Self::Max(merge_extremes(&all!(Max), groups, false)),
            Metric::Distinct(_) | Metric::Percentile(..) | Metric::Histogram(_) => {
                Self::ValueCounts(ValueCounts::merge(&all!(ValueCounts), groups))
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
            (Self::Min(values) | Self::Max(values), _) => values.value(group),
            (Self::ValueCounts(value_counts), Metric::Percentile(_, fraction)) => {
                value_counts.percentile(group, *fraction)
            }
            (Self::ValueCounts(value_counts), Metric::Histogram(_)) => {
                let entry =
                    |at| Value::List(vec![value_counts.values.value(at), Value::Int(value_counts.counts[at] as i64)]);
                Value::List(value_counts.span(group).map(entry).collect())
            }
            (Self::ValueCounts(value_counts), _) => Value::Int(value_counts.span(group).len() as i64),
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
            Self::Min(values) | Self::Max(values) => values.codes.bytes(),
            Self::ValueCounts(value_counts) => 12 * value_counts.counts.len() + value_counts.values.codes.bytes(),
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
