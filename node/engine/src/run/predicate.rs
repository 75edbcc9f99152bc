//! Bound filters.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{BLOCK_ROWS, RowSet, Rows, Vector, kernels, with_codes};
use volans_shared::Result;

use super::conjunction::{test_and, test_open};
use super::node::is_worth_reading_whole;
use super::{CodeSet, Node, blocks};
use crate::Budget;

/// The cost of whatever can fail. It is the greatest, so that such parts of an AND come last and keep their order.
pub(super) const COST_OF_FALLIBLE: u32 = 1 << 20;
/// How many blocks are tested for an estimate.
const SAMPLED_BLOCKS: usize = 8;

/// What it says of row 0 has no meaning.
#[derive(Clone, Debug)]
pub(crate) enum Predicate {
    Const(bool),
    And(Vec<Predicate>),
    Not(Box<Predicate>),
    /// Some code of the node is in the set.
    Any(Node, CodeSet),
    /// Some code of the node is a row that passes.
    Linked(Node, Box<Predicate>),
    /// The row is not one of these deleted ones.
    Live(Arc<RowSet>),
}

#[derive(Debug)]
pub(crate) enum Mask {
    Uniform(bool),
    Mixed(Vec<bool>),
}

impl Mask {
    pub(super) fn into_flags(self, len: usize) -> Vec<bool> {
        match self {
            Self::Uniform(passes) => vec![passes; len],
            Self::Mixed(flags) => flags,
        }
    }
}

impl Predicate {
    pub(crate) fn and(parts: Vec<Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::Const(true) => {}
                Self::Const(false) => return Self::Const(false),
                Self::And(inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        flat.sort_by_key(Self::cost);
        if flat.len() > 1 { Self::And(flat) } else { flat.pop().unwrap_or(Self::Const(true)) }
    }

    pub(crate) fn or(parts: Vec<Self>) -> Self {
        Self::and(parts.into_iter().map(Self::negated).collect()).negated()
    }

    pub(crate) fn negated(self) -> Self {
        match self {
            Self::Const(holds) => Self::Const(!holds),
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }

    pub(crate) fn has_value(node: Node) -> Self {
        match node {
            Node::Empty => Self::Const(false),
            Node::Constant(_) => Self::Const(true),
            node => Self::Any(node, CodeSet::everything()),
        }
    }

    /// Some code of `node` is in `set`. The test is moved to the far end of links and look-up tables.
    pub(crate) fn any(node: Node, set: CodeSet, budget: &Budget) -> Result<Self> {
        Ok(match node {
            _ if set.is_empty() => Self::Const(false),
            Node::Empty => Self::Const(false),
            Node::Through { first, middle, then } => {
                Self::linked(*first, middle, Self::any(*then, set, budget)?, budget)?
            }
            Node::When(predicate, node) => Self::and(vec![*predicate, Self::any(*node, set, budget)?]),
            Node::Union(nodes) => {
                Self::or(nodes.into_iter().map(|node| Self::any(node, set.clone(), budget)).collect::<Result<_>>()?)
            }
            Node::Closure(closure) => Self::any(Node::Row, CodeSet::of_table(closure.backward(&set)), budget)?,
            node => Self::Any(node, set),
        })
    }

    /// Some code of `link` is one of the `far_rows` rows that pass `far`.
    ///
    /// The far table is decided whole and pulled back as a set, unless the link reaches only a small part of it.
    pub(crate) fn linked(link: Node, far_rows: usize, far: Self, budget: &Budget) -> Result<Self> {
        let set = match (&link, far) {
            (Node::Empty, _) | (_, Self::Const(false)) => return Ok(Self::Const(false)),
            (_, Self::Const(true)) => CodeSet::everything(),
            (_, Self::Any(Node::Row, set)) => set,
            (Node::Column(column), far) if column.vector.codes.len() < far_rows * 2 / 3 => {
                return Ok(Self::Linked(link, Box::new(far)));
            }
            (_, far) => CodeSet::of_table(far.test_all(far_rows, budget)?),
        };
        Self::any(link, set, budget)
    }

    pub(crate) fn can_fail(&self) -> bool {
        match self {
            Self::Const(_) | Self::Live(_) => false,
            Self::And(parts) => parts.iter().any(Self::can_fail),
            Self::Not(inner) => inner.can_fail(),
            Self::Any(node, _) => node.can_fail(),
            Self::Linked(link, far) => link.can_fail() || far.can_fail(),
        }
    }

    /// A rough order for the parts of an AND, so that the cheap ones thin the rows out for the costly ones.
    pub(super) fn cost(&self) -> u32 {
        match self {
            _ if self.can_fail() => COST_OF_FALLIBLE,
            Self::Const(_) | Self::Live(_) => 0,
            Self::Any(_, CodeSet::Tested(..)) => 64,
            Self::Any(node @ (Node::Column(_) | Node::Row), set) if node.is_single() => {
                if set.is_compared() {
                    1
                } else {
                    4
                }
            }
            Self::Any(..) => 8,
            Self::Not(inner) => inner.cost(),
            Self::And(parts) => parts.iter().map(Self::cost).sum(),
            Self::Linked(_, far) => 8 + far.cost(),
        }
    }

    /// The rows from the first block in which one may pass to the last.
    pub(crate) fn extent(&self, rows: Range<usize>) -> Option<Range<usize>> {
        let mut open = blocks(rows).filter(|block| self.decide_by_zone(&Rows::Range(block.clone())) != Some(false));
        let first = open.next()?;
        Some(first.start..open.next_back().unwrap_or(first).end)
    }

    /// The rows that pass.
    pub(crate) fn select(&self, rows: Range<usize>, budget: &Budget) -> Result<Rows<'static>> {
        budget.check()?;
        let test = |block: Range<usize>| Ok((self.test(&Rows::Range(block.clone()), budget)?, block));
        let masks = blocks(rows.clone()).map(test).collect::<Result<Vec<_>>>()?;
        if masks.iter().all(|(mask, _)| matches!(mask, Mask::Uniform(true))) {
            return Ok(Rows::Range(rows));
        }
        let mut passing = Vec::new();
        for (mask, block) in masks {
            match mask {
                Mask::Uniform(false) => {}
                Mask::Uniform(true) => passing.extend(block.start as u32..block.end as u32),
                Mask::Mixed(flags) => {
                    passing.extend(kernels::positions(&flags).iter().map(|at| at + block.start as u32))
                }
            }
        }
        Ok(Rows::List(passing.into()))
    }

    /// About how many rows pass, from the blocks' zones and a sample of the blocks that those leave open.
    pub(crate) fn estimate(&self, rows: Range<usize>, budget: &Budget) -> usize {
        let (mut passing, mut open) = (0, Vec::new());
        for block in blocks(rows).map(Rows::Range) {
            match self.decide_by_zone(&block) {
                Some(passes) => passing += if passes { block.len() } else { 0 },
                None => open.push(block),
            }
        }
        let count = |block: &Rows<'_>| {
            self.test(block, budget).map_or(block.len(), |mask| kernels::count(&mask.into_flags(block.len())))
        };
        let stride = open.len().div_ceil(SAMPLED_BLOCKS).max(1);
        passing + open.chunks(stride).map(|blocks| count(&blocks[blocks.len() / 2]) * blocks.len()).sum::<usize>()
    }

    /// Whether all rows pass or none does, if that is known without reading them.
    fn decide_by_zone(&self, rows: &Rows<'_>) -> Option<bool> {
        match self {
            Self::Const(holds) => Some(*holds),
            Self::Any(node, set) => set.decide_by_zone(node.zone(rows)?),
            Self::Not(inner) => inner.decide_by_zone(rows).map(|passes| !passes),
            Self::And(parts) => parts.iter().any(|part| part.decide_by_zone(rows) == Some(false)).then_some(false),
            Self::Live(deleted) => match rows {
                Rows::Range(range) => deleted.within(range.clone()).next().is_none().then_some(true),
                Rows::List(_) => None,
            },
            Self::Linked(..) => None,
        }
    }

    pub(crate) fn test(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Mask> {
        if let Some(passes) = self.decide_by_zone(rows) {
            return Ok(Mask::Uniform(passes));
        }
        Ok(match self {
            Self::Const(holds) => Mask::Uniform(*holds),
            Self::And(parts) => test_and(parts, rows, budget)?,
            Self::Live(deleted) => Mask::Mixed(match rows {
                Rows::Range(range) => {
                    let mut is_live = vec![true; range.len()];
                    deleted.within(range.clone()).for_each(|row| is_live[row as usize - range.start] = false);
                    is_live
                }
                Rows::List(rows) => rows.to_u32().iter().map(|&row| !deleted.contains(row)).collect(),
            }),
            Self::Not(inner) => match inner.test(rows, budget)? {
                Mask::Uniform(passes) => Mask::Uniform(!passes),
                Mask::Mixed(mut flags) => {
                    kernels::not(&mut flags);
                    Mask::Mixed(flags)
                }
            },
            Self::Any(node, set) => {
                let vector = node.read(rows, budget)?;
                any_by_row(&vector, set.hits(&vector.codes))
            }
            Self::Linked(link, far) => {
                let vector = link.read(rows, budget)?;
                let mut hits = far.test(&Rows::List(vector.codes.borrowed()), budget)?.into_flags(vector.codes.len());
                kernels::and(&mut hits, &with_codes!(&vector.codes, |codes| kernels::in_range(codes, 1, u64::MAX)));
                any_by_row(&vector, hits)
            }
        })
    }

    /// Which rows of the mask pass. It never fails on the others.
    pub(super) fn test_where(&self, rows: &Rows<'_>, mask: &[bool], budget: &Budget) -> Result<Vec<bool>> {
        let mut passing = mask.to_vec();
        if is_worth_reading_whole(rows, mask, self.can_fail())
            && let Ok(whole) = self.test(rows, budget)
        {
            kernels::and(&mut passing, &whole.into_flags(mask.len()));
        } else {
            test_open(std::slice::from_ref(self), rows, &mut passing, budget)?;
        }
        Ok(passing)
    }

    /// For rows `0..=rows`.
    fn test_all(&self, rows: usize, budget: &Budget) -> Result<Vec<bool>> {
        let mut flags = vec![false; rows + 1];
        flags.par_chunks_mut(BLOCK_ROWS).enumerate().with_min_len(8).try_for_each(|(block, flags)| {
            budget.check()?;
            let start = block * BLOCK_ROWS;
            match self.test(&Rows::Range(start..start + flags.len()), budget)? {
                Mask::Uniform(passes) => flags.fill(passes),
                Mask::Mixed(mixed) => flags.copy_from_slice(&mixed),
            }
            Result::<()>::Ok(())
        })?;
        Ok(flags)
    }
}

fn any_by_row(vector: &Vector<'_>, hits: Vec<bool>) -> Mask {
    Mask::Mixed(match &vector.offsets {
        Some(offsets) => kernels::in_range(&kernels::count_by_row(offsets, &hits), 1, u64::MAX),
        None => hits,
    })
}
