//! Chooses the next improvement of a cluster that is at rest.
//!
//! There are three aims, in this order: a group's replicas are in different zones, the nodes hold equally many replicas,
//! and they hold equally many bytes. Each has a cost, and a step must lower the first cost that it changes. So the steps
//! come to an end, and no step undoes another.

use super::{Balance, data_groups, retarget};
use crate::base::{GroupId, NodeId};
use crate::catalog::{CATALOG, MemberChange};

/// Copying a replica is worth it only if it evens out this many bytes, and this part of what an average node holds.
pub(super) const LEAST_GAIN_BYTES: u64 = 1 << 20;
const LEAST_GAIN_FRACTION: u64 = 10;

#[derive(Clone, Copy)]
struct Move {
    group: GroupId,
    from: NodeId,
    to: NodeId,
}

/// How much a step lowers each cost. The fields are compared in their order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Gain {
    /// The pairs of a group's replicas that no longer share a zone.
    zones: i64,
    replicas: i64,
    bytes: i64,
}

impl Balance<'_> {
    /// One replica moves, or two nodes exchange a replica.
    pub(super) fn best_improvement(&self) -> Option<Vec<MemberChange>> {
        let total_bytes: u64 = self.loads.values().map(|load| load.bytes).sum();
        let least_bytes = LEAST_GAIN_BYTES.max(total_bytes / self.loads.len().max(1) as u64 / LEAST_GAIN_FRACTION);
        let enough = Gain { bytes: least_bytes as i64, ..Gain::default() };
        let steps = self.possible_moves().flat_map(|there| self.moves_back(there).map(move |back| (there, back)));
        let useful =
            steps.map(|(there, back)| (self.gain(there, back), there, back)).filter(|(gain, ..)| *gain >= enough);
        // An exchange copies twice, so it comes first only when bytes are all that is left to gain.
        let rank =
            |(gain, _, back): &(Gain, Move, Option<Move>)| (gain.zones > 0, gain.replicas > 0, back.is_none(), *gain);
        let (_, there, back) = useful.max_by_key(rank)?;
        Some(std::iter::once(there).chain(back).map(|step| self.change_for(step)).collect())
    }

    fn possible_moves(&self) -> impl Iterator<Item = Move> {
        self.catalog.groups.iter().flat_map(move |(&group, placement)| {
            let free = self.loads.keys().filter(|to| !placement.target.contains(to));
            let held = placement.target.iter().filter(|from| self.loads.contains_key(from));
            free.flat_map(move |&to| held.clone().map(move |&from| Move { group, from, to }))
        })
    }

    /// What may go the other way in exchange: nothing, or a replica of a smaller group.
    fn moves_back(&self, there: Move) -> impl Iterator<Item = Option<Move>> {
        let may_gain = self.loads[&there.from].bytes > self.loads[&there.to].bytes + LEAST_GAIN_BYTES;
        let groups = data_groups(self.catalog).take_while(move |_| may_gain).filter(move |(group, placement)| {
            let can_move = placement.target.contains(&there.to) && !placement.target.contains(&there.from);
            can_move && self.size_of(*group) < self.size_of(there.group)
        });
        groups.map(move |(group, _)| Some(Move { group, from: there.to, to: there.from })).chain([None])
    }

    fn gain(&self, there: Move, back: Option<Move>) -> Gain {
        let (from, to) = (self.loads[&there.from], self.loads[&there.to]);
        let moved_replicas = i64::from(there.group != CATALOG && back.is_none());
        let moved_bytes = self.size_of(there.group) - back.map_or(0, |back| self.size_of(back.group));
        Gain {
            zones: self.zone_gain(there) + back.map_or(0, |back| self.zone_gain(back)),
            replicas: evened_out(from.replicas as i64 - to.replicas as i64, moved_replicas),
            bytes: evened_out(from.bytes as i64 - to.bytes as i64, moved_bytes as i64),
        }
    }

    fn zone_gain(&self, Move { group, from, to }: Move) -> i64 {
        let mut others = self.catalog.groups[&group].target.clone();
        others.remove(&from);
        self.neighbours(from, &others) as i64 - self.neighbours(to, &others) as i64
    }

    fn change_for(&self, Move { group, from, to }: Move) -> MemberChange {
        let placement = &self.catalog.groups[&group];
        retarget(group, placement, placement.target.iter().map(|&node| if node == from { to } else { node }).collect())
    }
}

/// By how much the greater of two amounts falls, if they are `gap` apart and `moved` goes from the first to the second.
fn evened_out(gap: i64, moved: i64) -> i64 {
    gap.max(0) - (gap - moved).max(moved)
}
