//! The rows that are among the first few of their group, which is all that a ranking window with a limit needs.
//!
//! Each thread keeps the best ranks of each group so far, and the rows that were good enough when they came. Those are
//! few, and they are sifted again once the threads' ranks are merged.

use rayon::prelude::*;
use volans_columns::{Code, Rows, kernels, with_codes};
use volans_shared::Result;
use volans_shared::plan::{Filter, FirstOfEach};

use super::bound::{BoundPart, BoundParts};
use super::layout::{Input, Layout, State};
use crate::budget::Reservation;
use crate::scan::{Job, Morsel};
use crate::slots::Slots;
use crate::top::{Direction, rank};

/// Keeping more ranks than this for each group would cost more than it saves.
const MOST_WANTED: u64 = 256;

/// The rows of each of the job's parts, ascending. `None` if they are not worth finding, or do not fit in memory.
pub(crate) fn first_of_each(plan: &FirstOfEach, job: &Job<'_>) -> Result<Option<Vec<Vec<u32>>>> {
    if !(1..=MOST_WANTED).contains(&plan.count) {
        return Ok(None);
    }
    let inputs = vec![Input { of: plan.order.by.clone(), filter: Filter::ALL, is_presence: false }];
    let layout = Layout { keys: plan.keys.clone(), inputs, states: vec![State::Min(0)], measures: Vec::new() };
    let bound = BoundParts::new(&layout, job)?;
    let (threads, wanted) = (bound.threads(), plan.count as usize);
    let worker = |_| {
        let slots = Slots::new(bound.max_key_codes(), bound.expected_rows / (4 * threads));
        Ok(Leaders { wanted, slots, ranks: Vec::new(), rows: Vec::new(), reserved: job.budget.reserve(0)? })
    };
    let mut workers = (0..threads).map(worker).collect::<Result<Vec<_>>>()?;
    let memory = job.budget.available() / 4 / threads;
    let add = |leaders: &mut Leaders, part: &BoundPart, morsel: Morsel<'_>| {
        if leaders.bytes() > memory {
            leaders.drop_beaten();
            if leaders.bytes() > memory * 3 / 4 {
                return Ok(false);
            }
        }
        leaders.reserved.resize(leaders.bytes())?;
        leaders.add_morsel(part, &morsel, (&plan.order).into()).map(|()| true)
    };
    if !bound.for_each_wave(&layout, job, |wave| wave.share(&mut workers, job.budget, add))? {
        return Ok(None);
    }
    let Some(mut leaders) = workers.into_par_iter().reduce_with(Leaders::merge) else { return Ok(None) };
    leaders.drop_beaten();
    let mut rows = vec![Vec::new(); job.parts.len()];
    leaders.rows.iter().for_each(|row| rows[row.part as usize].push(row.row));
    rows.par_iter_mut().for_each(|rows| rows.sort_unstable());
    Ok(Some(rows))
}

struct Leaders {
    wanted: usize,
    slots: Slots,
    /// The `wanted` best ranks of each slot, the worst first.
    ranks: Vec<u64>,
    rows: Vec<RankedRow>,
    reserved: Reservation,
}

struct RankedRow {
    rank: u64,
    slot: u32,
    part: u32,
    row: u32,
}

impl Leaders {
    fn bytes(&self) -> usize {
        self.slots.bytes() + 8 * self.wanted * self.slots.len() + size_of_val(&self.rows[..])
    }

    fn add_morsel(&mut self, part: &BoundPart, morsel: &Morsel<'_>, direction: Direction) -> Result<()> {
        let budget = morsel.budget;
        morsel.for_each_block(|selection| {
            let rows: Rows<'_> = selection.into_rows();
            let slots = self.slots.assign(&part.read_keys(&rows, budget)?, rows.len());
            let codes = part.inputs[0].read(&rows, budget)?.codes;
            let ranks = with_codes!(codes, |codes| kernels::map(codes, move |code| rank(code.wide(), direction)));
            self.ranks.resize(self.wanted * self.slots.len(), u64::MAX);
            // Few rows contend, so all are compared first in a loop that does not branch.
            let contends = kernels::zip(&slots, &ranks, |slot, rank| rank <= self.ranks[slot as usize * self.wanted]);
            let rows = rows.into_numbers();
            for at in kernels::positions(&contends).into_iter().map(|at| at as usize) {
                if self.offer(slots[at], ranks[at]) {
                    self.rows.push(RankedRow {
                        rank: ranks[at],
                        slot: slots[at],
                        part: morsel.part as u32,
                        row: rows[at],
                    });
                }
            }
            Ok(())
        })
    }

    /// Returns whether the rank is among its slot's best, or ties with the worst of them.
    fn offer(&mut self, slot: u32, rank: u64) -> bool {
        let best = &mut self.ranks[slot as usize * self.wanted..][..self.wanted];
        let Some(place) = best.iter().take_while(|&&known| known >= rank).count().checked_sub(1) else { return false };
        best.copy_within(1..=place, 0);
        best[place] = rank;
        true
    }

    fn drop_beaten(&mut self) {
        self.rows.retain(|row| row.rank <= self.ranks[row.slot as usize * self.wanted]);
    }

    fn merge(mut self, mut other: Self) -> Self {
        other.drop_beaten();
        let moves = self.slots.absorb(&other.slots);
        self.ranks.resize(self.wanted * self.slots.len(), u64::MAX);
        for mut row in other.rows {
            row.slot = moves.as_ref().map_or(row.slot, |moves| moves[row.slot as usize]);
            if self.offer(row.slot, row.rank) {
                self.rows.push(row);
            }
        }
        self
    }
}
