//! Testing the parts of an AND, so that each reads as few rows as it can.

use std::ops::Range;

use volans_columns::{Rows, kernels};
use volans_shared::Result;

use super::predicate::COST_OF_FALLIBLE;
use super::{BATCH_ROWS, Mask, Predicate};
use crate::Budget;

/// Once fewer than one row in this many is undecided, reading just those beats reading the block.
const SPARSE: usize = 16;
/// A sample of rows is this many stretches of this many rows, spread evenly.
const STRETCHES: usize = 4;
const STRETCH_ROWS: usize = 128;

impl Predicate {
    /// The same predicate. If it is an AND, the parts that turn away the most of a sample of `rows` for their cost come
    /// first. A plan cannot know that order: a join's filter may pass every row, or one in a thousand.
    pub(crate) fn ordered_by_sample(self, rows: &Range<usize>, budget: &Budget) -> Self {
        let Self::And(mut parts) = self else { return self };
        // Comparisons of codes cost less than a sample would save, and the parts that can fail must keep their place.
        let (start, end) = (
            parts.partition_point(|part| part.cost() <= 1),
            parts.partition_point(|part| part.cost() < COST_OF_FALLIBLE),
        );
        if end - start > 1 && rows.len() >= BATCH_ROWS {
            let starts = (0..STRETCHES).map(|at| rows.start + rows.len() * (2 * at + 1) / (2 * STRETCHES));
            let sample = starts.flat_map(|start| start as u32..(start + STRETCH_ROWS) as u32);
            let sample = Rows::List(sample.collect::<Vec<_>>().into());
            parts[start..end].sort_by_cached_key(|part| {
                let passing =
                    part.test(&sample, budget).map_or(0, |mask| kernels::count(&mask.into_flags(sample.len())));
                part.cost() as usize * sample.len() * 16 / (1 + sample.len() - passing)
            });
        }
        Self::And(parts)
    }
}

pub(super) fn test_and(parts: &[Predicate], rows: &Rows<'_>, budget: &Budget) -> Result<Mask> {
    let mut passing: Option<Vec<bool>> = None;
    for (done, part) in parts.iter().enumerate() {
        if let Some(flags) = &mut passing {
            let (open, cost) = (kernels::count(flags), part.cost());
            if open == 0 {
                return Ok(Mask::Uniform(false));
            }
            if open * SPARSE < flags.len() * cost.min(4) as usize {
                test_open(&parts[done..], rows, flags, budget)?;
                break;
            }
            if cost == COST_OF_FALLIBLE {
                *flags = part.test_where(rows, flags, budget)?;
                continue;
            }
        }
        match (part.test(rows, budget)?, &mut passing) {
            (Mask::Uniform(true), _) => {}
            (Mask::Uniform(false), _) => return Ok(Mask::Uniform(false)),
            (Mask::Mixed(more), Some(flags)) => kernels::and(flags, &more),
            (Mask::Mixed(flags), None) => passing = Some(flags),
        }
    }
    Ok(passing.map_or(Mask::Uniform(true), Mask::Mixed))
}

/// Picks out the rows whose flags are set, and clears the flags of those that fail one of `parts`.
pub(super) fn test_open(parts: &[Predicate], rows: &Rows<'_>, flags: &mut [bool], budget: &Budget) -> Result<()> {
    let open = kernels::positions(flags);
    let passing = test_and(parts, &rows.pick(open.clone()), budget)?.into_flags(open.len());
    open.into_iter().zip(passing).for_each(|(at, passes)| flags[at as usize] = passes);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use volans_columns::{Column, Domain};
    use volans_shared::Kind;

    use super::*;
    use crate::run::{CodeSet, Node};

    #[test]
    fn the_part_that_turns_most_rows_away_comes_first() {
        let rows = 1..BATCH_ROWS + 1;
        let numbers: Vec<i64> = rows.clone().map(|row| row as i64 % 100).collect();
        let column = Arc::new(Column::of_values(Domain::encode_ints(Kind::Int, &numbers)));
        let one_in = |step| {
            let table = (0..=100).map(|code| code % step == 0).collect();
            Predicate::Any(Node::Column(column.clone()), CodeSet::Table(Arc::new(table)))
        };
        let budget = Budget::unlimited();
        let passing = |predicate: &Predicate| predicate.select(1..101, &budget).unwrap().len();
        let ordered = Predicate::and(vec![one_in(1), one_in(2), one_in(5)]).ordered_by_sample(&rows, &budget);
        let Predicate::And(parts) = &ordered else { panic!("{ordered:?}") };
        assert_eq!(parts.iter().map(passing).collect::<Vec<_>>(), [20, 50, 100]);
        assert_eq!(passing(&ordered), 10);
    }
}
