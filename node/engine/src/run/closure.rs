//! Following a link within one table again and again, breadth first.

use std::sync::Arc;

use volans_columns::{Column, Vector, kernels};
use volans_shared::Result;

use super::CodeSet;
use crate::Budget;

/// The rows that a link reaches in 1 to `depth` steps.
#[derive(Clone, Debug)]
pub(crate) struct Closure {
    pub(crate) link: Arc<Column>,
    pub(crate) depth: u32,
    /// Whether a row always reaches itself. If not, it does only if a path leads back to it.
    pub(crate) has_start: bool,
}

impl Closure {
    /// The rows that each of `starts` reaches, ascending.
    pub(super) fn forward(&self, starts: &[u32], budget: &Budget) -> Result<Vector<'static>> {
        let mut reserved = budget.reserve(0)?;
        let mut is_seen = vec![false; self.link.vector.rows()];
        let (mut offsets, mut reached) = (vec![0], Vec::new());
        for &start in starts {
            let own = reached.len();
            self.search(&self.link.vector, &[start], &mut is_seen, &mut reached);
            reached[own..].iter().for_each(|&row| is_seen[row as usize] = false);
            reached[own..].sort_unstable();
            offsets.push(reached.len() as u32);
            if reached.len() - own > 256 {
                budget.check()?;
                reserved.resize(size_of::<u32>() * reached.capacity())?;
            }
        }
        Ok(Vector::lists(offsets, reached))
    }

    /// Which rows reach one of `goals`. One search from the goals settles all rows.
    pub(super) fn backward(&self, goals: &CodeSet) -> Vec<bool> {
        let rows = self.link.vector.rows();
        let goals = kernels::positions(&goals.hits(&(0..rows as u32).collect::<Vec<_>>().into()));
        let mut is_seen = vec![false; rows];
        self.search(&self.link.vector.invert(rows - 1), &goals, &mut is_seen, &mut Vec::new());
        is_seen
    }

    /// Marks the rows reached, and appends them.
    fn search(&self, link: &Vector<'_>, starts: &[u32], is_seen: &mut [bool], reached: &mut Vec<u32>) {
        let mut visit = |row: u32, reached: &mut Vec<u32>| {
            if row != 0 && !std::mem::replace(&mut is_seen[row as usize], true) {
                reached.push(row);
            }
        };
        if self.has_start {
            starts.iter().for_each(|&start| visit(start, reached));
        }
        let mut frontier = starts.to_vec();
        for _ in 0..self.depth {
            let known = reached.len();
            frontier.iter().flat_map(|&row| link.row(row as usize)).for_each(|next| visit(next as u32, reached));
            if reached.len() == known {
                break;
            }
            frontier.clear();
            frontier.extend_from_slice(&reached[known..]);
        }
    }
}
