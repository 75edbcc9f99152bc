//! Where groups should be: the balancer's rules, as a pure function of the catalog and of what the nodes report.
//!
//! Missing replicas are made good all at once. [Improvements](improve) are then made one at a time, and only while every
//! node is up. A node that is down keeps its replicas until an operator removes it.

mod improve;
#[cfg(test)]
mod tests;
mod transfer;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

pub(crate) use self::transfer::Transfer;
use super::{CATALOG, Catalog, MemberChange, Placement};
use crate::base::{GroupId, NodeId};

pub(super) const FIRST_DATA_GROUPS: usize = 4;

/// The bytes that one replica of each data group takes. A group that is missing counts as empty.
pub(crate) type GroupSizes = BTreeMap<GroupId, u64>;

/// Enough for about four replicas on each node.
fn wanted_data_groups(nodes: usize, replicas: usize) -> usize {
    FIRST_DATA_GROUPS.max((FIRST_DATA_GROUPS * nodes).div_ceil(replicas.max(3)))
}

/// The data groups that a node is the target of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Load {
    replicas: usize,
    bytes: u64,
}

#[derive(Clone)]
pub(crate) struct Balance<'a> {
    catalog: &'a Catalog,
    up: &'a BTreeSet<NodeId>,
    sizes: &'a GroupSizes,
    /// The voters that each group should have.
    voters: usize,
    /// Of each node that is staying.
    loads: BTreeMap<NodeId, Load>,
}

impl<'a> Balance<'a> {
    pub(crate) fn new(catalog: &'a Catalog, up: &'a BTreeSet<NodeId>, sizes: &'a GroupSizes, replicas: usize) -> Self {
        let staying = catalog.members.iter().filter(|(_, member)| !member.draining);
        let loads: BTreeMap<_, _> = staying.map(|(&node, _)| (node, Load::default())).collect();
        let mut balance = Self { catalog, up, sizes, voters: replicas.min(loads.len()).max(1), loads };
        for (&id, group) in &catalog.groups {
            group.target.iter().for_each(|&node| balance.assign(id, node));
        }
        balance
    }

    /// What should happen next to the members and to the groups' voters.
    pub(crate) fn moves(mut self) -> Vec<MemberChange> {
        let groups = &self.catalog.groups;
        let is_empty = |node: &NodeId| groups.values().all(|group| !group.holders.contains(node));
        let drained = self.catalog.members.keys().filter(|node| !self.loads.contains_key(node) && is_empty(node));
        let mut changes: Vec<_> = drained.copied().map(MemberChange::Forget).collect();
        changes.extend(groups.iter().filter_map(|(&id, group)| self.repair(id, group)));
        if changes.is_empty() && self.is_calm() {
            changes = self.best_improvement().unwrap_or_else(|| Vec::from_iter(self.add_group()));
        }
        changes
    }

    /// Whether no group is moving, and every node that is staying is up.
    fn is_calm(&self) -> bool {
        self.catalog.groups.values().all(Placement::is_at_rest) && self.loads.keys().all(|node| self.up.contains(node))
    }

    fn size_of(&self, group: GroupId) -> u64 {
        self.sizes.get(&group).copied().filter(|_| group != CATALOG).unwrap_or(0)
    }

    fn assign(&mut self, group: GroupId, node: NodeId) {
        let bytes = self.size_of(group);
        if let Some(load) = self.loads.get_mut(&node).filter(|_| group != CATALOG) {
            *load = Load { replicas: load.replicas + 1, bytes: load.bytes + bytes };
        }
    }

    /// How many others of these nodes are in this node's zone. A node with no zone shares it with none.
    fn neighbours(&self, node: NodeId, among: &BTreeSet<NodeId>) -> usize {
        let Some(zone) = self.catalog.zones.get(&node) else { return 0 };
        among.iter().filter(|&&other| other != node && self.catalog.zones.get(&other) == Some(zone)).count()
    }

    /// Gives a group its full number of voters, on nodes that are staying.
    fn repair(&mut self, id: GroupId, group: &Placement) -> Option<MemberChange> {
        if group.voters.is_empty() {
            let is_lost = |node| !self.up.contains(node) && !self.loads.contains_key(node);
            let founder = group.target.iter().all(is_lost).then(|| self.best_addition(&group.target)).flatten()?;
            return Some(retarget(id, group, BTreeSet::from([founder])));
        }
        // A node is leaving to have its damaged replica replaced, and must be out before it is added again.
        let is_shedding = group.target.len() < group.holders.len() && group.target.is_subset(&group.voters);
        if is_shedding && group.target.is_subset(self.up) {
            return None;
        }
        let may_stay =
            |node: &NodeId| self.loads.contains_key(node) && (self.up.contains(node) || group.voters.contains(node));
        let mut target: BTreeSet<NodeId> = group.target.iter().copied().filter(may_stay).collect();
        while target.len() < self.voters
            && let Some(node) = self.best_addition(&target)
        {
            target.insert(node);
            self.assign(id, node);
        }
        while target.len() > self.voters {
            let unfitness =
                |&&node: &&NodeId| (!self.up.contains(&node), self.neighbours(node, &target), self.loads[&node]);
            let spare = *target.iter().max_by_key(unfitness)?;
            target.remove(&spare);
        }
        let has_quorum = 2 * target.intersection(self.up).count() > target.len();
        (target != group.target && has_quorum).then(|| retarget(id, group, target))
    }

    /// The least loaded node of the zones that these nodes are least in.
    fn best_addition(&self, nodes: &BTreeSet<NodeId>) -> Option<NodeId> {
        let free = self.loads.iter().filter(|(node, _)| self.up.contains(node) && !nodes.contains(node));
        free.min_by_key(|(node, load)| (self.neighbours(**node, nodes), **load)).map(|(node, _)| *node)
    }

    /// A group is founded by one node, and then grows as any other does.
    fn add_group(&self) -> Option<MemberChange> {
        let count = data_groups(self.catalog).count();
        let founder = self.best_addition(&BTreeSet::new())?;
        let is_wanted = count < wanted_data_groups(self.loads.len(), self.voters);
        is_wanted.then(|| retarget(count as GroupId + 1, &Placement::default(), BTreeSet::from([founder])))
    }
}

/// Spreads the leaders over the voters, keeping those that it can.
pub(crate) fn leaders(catalog: &Catalog) -> Vec<MemberChange> {
    let mut led: BTreeMap<NodeId, usize> = BTreeMap::new();
    let preferred = |group: &Placement| group.preferred_leader.filter(|node| group.voters.contains(node));
    catalog.groups.values().filter_map(preferred).for_each(|node| *led.entry(node).or_default() += 1);
    let mut groups: Vec<_> = catalog.groups.iter().collect();
    groups.sort_by_key(|(id, _)| Reverse(**id));
    let mut reassign = |(&id, group): (&GroupId, &Placement)| {
        let count = |node: &NodeId| led.get(node).copied().unwrap_or(0);
        let (old, new) = (preferred(group), group.voters.iter().copied().min_by_key(count)?);
        if old.is_some_and(|old| count(&old) < count(&new) + 2) {
            return None;
        }
        old.map(|old| led.entry(old).and_modify(|count| *count -= 1));
        *led.entry(new).or_default() += 1;
        Some(MemberChange::PreferLeader { group: id, node: new })
    };
    groups.into_iter().filter_map(&mut reassign).collect()
}

fn data_groups(catalog: &Catalog) -> impl Iterator<Item = (GroupId, &Placement)> {
    catalog.groups.range(CATALOG + 1..).map(|(id, group)| (*id, group))
}

fn retarget(id: GroupId, group: &Placement, target: BTreeSet<NodeId>) -> MemberChange {
    MemberChange::Retarget { group: id, version: group.version, target }
}
