//! Bound filters.

use std::ops::Range;

use rayon::prelude::*;
use volans_columns::{BLOCK_ROWS, Rows, Vector, kernels, with_codes};
use volans_shared::Result;

use super::{CodeSet, Node, blocks};
use crate::Budget;

/// Once fewer than one row in this many is undecided, reading just those beats reading the block.
const SPARSE: usize = 16;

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
}

#[derive(Debug)]
pub(crate) enum Mask {
    Uniform(bool),
    Mixed(Vec<bool>),
}

impl Mask {
    fn into_flags(self, len: usize) -> Vec<bool> {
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

    /// A rough order for the parts of an AND, so that the cheap ones thin the rows out for the dear ones.
    fn cost(&self) -> u32 {
        match self {
            Self::Const(_) => 0,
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
        let mut open = blocks(rows).filter(|block| self.judge(&Rows::Range(block.clone())) != Some(false));
        let first = open.next()?;
        Some(first.start..open.next_back().unwrap_or(first).end)
    }

    /// Whether all rows pass or none does, if that is known without reading them.
    fn judge(&self, rows: &Rows<'_>) -> Option<bool> {
        match self {
            Self::Const(holds) => Some(*holds),
            Self::Any(node, set) => set.judge(node.zone(rows)?),
            Self::Not(inner) => inner.judge(rows).map(|passes| !passes),
            Self::And(parts) => parts.iter().any(|part| part.judge(rows) == Some(false)).then_some(false),
            Self::Linked(..) => None,
        }
    }

    pub(crate) fn test(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Mask> {
        if let Some(passes) = self.judge(rows) {
            return Ok(Mask::Uniform(passes));
        }
        Ok(match self {
            Self::Const(holds) => Mask::Uniform(*holds),
            Self::And(parts) => test_and(parts, rows, budget)?,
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

fn test_and(parts: &[Predicate], rows: &Rows<'_>, budget: &Budget) -> Result<Mask> {
    let mut passing: Option<Vec<bool>> = None;
    for (done, part) in parts.iter().enumerate() {
        if let Some(flags) = &mut passing
            && kernels::count(flags) * SPARSE < flags.len() * part.cost().min(4) as usize
        {
            let open = kernels::positions(flags);
            if open.is_empty() {
                return Ok(Mask::Uniform(false));
            }
            let rest = test_and(&parts[done..], &rows.pick(open.clone()), budget)?.into_flags(open.len());
            open.into_iter().zip(rest).for_each(|(at, passes)| flags[at as usize] = passes);
            break;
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

fn any_by_row(vector: &Vector<'_>, hits: Vec<bool>) -> Mask {
    Mask::Mixed(match &vector.offsets {
        Some(offsets) => kernels::in_range(&kernels::count_by_row(offsets, &hits), 1, u64::MAX),
        None => hits,
    })
}
