//! Where groups should be: the balancer's rules, as a pure function of the catalog and of which nodes are up.
//!
//! Missing replicas are made good all at once. Balance is then sought one move at a time, and only while every node is
//! up. A node that is down keeps its replicas until an operator removes it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::{CATALOG, Catalog, MemberChange, Placement, count_by_group};
use crate::base::{GroupId, NodeId};

pub(super) const FIRST_DATA_GROUPS: usize = 4;

/// Enough for about four replicas on each node.
fn wanted_data_groups(nodes: usize, replicas: usize) -> usize {
    FIRST_DATA_GROUPS.max((FIRST_DATA_GROUPS * nodes).div_ceil(replicas.max(3)))
}

pub(crate) struct Balance<'a> {
    catalog: &'a Catalog,
    up: &'a BTreeSet<NodeId>,
    /// The voters that each group should have.
    voters: usize,
    /// How many data groups each node that is staying is the target of.
    load: BTreeMap<NodeId, usize>,
}

impl<'a> Balance<'a> {
    pub(crate) fn new(catalog: &'a Catalog, up: &'a BTreeSet<NodeId>, replicas: usize) -> Self {
        let load_of = |node| data_groups(catalog).filter(|(_, group)| group.target.contains(&node)).count();
        let staying = catalog.members.iter().filter(|(_, member)| !member.draining);
        let load: BTreeMap<_, _> = staying.map(|(&node, _)| (node, load_of(node))).collect();
        Self { catalog, up, voters: replicas.min(load.len()).max(1), load }
    }

    /// What should happen next to the members and to the groups' voters.
    pub(crate) fn moves(mut self) -> Vec<MemberChange> {
        let groups = &self.catalog.groups;
        let is_empty = |node: &NodeId| groups.values().all(|group| !group.holders.contains(node));
        let drained = self.catalog.members.keys().filter(|node| !self.load.contains_key(node) && is_empty(node));
        let mut changes: Vec<_> = drained.copied().map(MemberChange::Forget).collect();
        changes.extend(groups.iter().filter_map(|(&id, group)| self.mend(id, group)));
        let is_calm = groups.values().all(Placement::is_at_rest) && self.load.keys().all(|node| self.up.contains(node));
        if changes.is_empty() && is_calm {
            changes.extend(self.even_out().or_else(|| self.add_group()));
        }
        changes
    }

    /// Gives a group its full number of voters, on nodes that are staying.
    fn mend(&mut self, id: GroupId, group: &Placement) -> Option<MemberChange> {
        if group.voters.is_empty() {
            let is_lost = |node| !self.up.contains(node) && !self.load.contains_key(node);
            let founder = group.target.iter().all(is_lost).then(|| self.least_loaded(&group.target)).flatten()?;
            return Some(retarget(id, group, BTreeSet::from([founder])));
        }
        // A node is leaving to have its damaged replica replaced, and must be out before it is added again.
        let is_shedding = group.target.len() < group.holders.len() && group.target.is_subset(&group.voters);
        if is_shedding && group.target.is_subset(self.up) {
            return None;
        }
        let may_stay =
            |node: &NodeId| self.load.contains_key(node) && (self.up.contains(node) || group.voters.contains(node));
        let mut target: BTreeSet<NodeId> = group.target.iter().copied().filter(may_stay).collect();
        while target.len() < self.voters
            && let Some(node) = self.least_loaded(&target)
        {
            target.insert(node);
            self.load.entry(node).and_modify(|load| *load += usize::from(id != CATALOG));
        }
        while target.len() > self.voters {
            let spare = *target.iter().max_by_key(|node| (!self.up.contains(node), self.load.get(node)))?;
            target.remove(&spare);
        }
        let has_quorum = 2 * target.intersection(self.up).count() > target.len();
        (target != group.target && has_quorum).then(|| retarget(id, group, target))
    }

    fn least_loaded(&self, except: &BTreeSet<NodeId>) -> Option<NodeId> {
        let free = self.load.iter().filter(|(node, _)| self.up.contains(node) && !except.contains(node));
        free.min_by_key(|(_, load)| **load).map(|(node, _)| *node)
    }

    /// Moves one replica from the node that has most to the node that has fewest: the fullest, so that data spreads.
    fn even_out(&self) -> Option<MemberChange> {
        let sizes = count_by_group(self.catalog.places());
        let held = |node| data_groups(self.catalog).filter(move |(_, group)| group.target.contains(&node));
        let size_of = |node| held(node).filter_map(|(id, _)| sizes.get(&id)).sum::<usize>();
        let (&from, &most) = self.load.iter().max_by_key(|(node, load)| (**load, size_of(**node)))?;
        let (&to, _) = self.load.iter().min_by_key(|(_, load)| **load).filter(|(_, fewest)| most >= **fewest + 2)?;
        let (id, group) =
            held(from).filter(|(_, group)| !group.target.contains(&to)).max_by_key(|(id, _)| sizes.get(id))?;
        Some(retarget(id, group, group.target.iter().map(|&node| if node == from { to } else { node }).collect()))
    }

    /// A group is founded by one node, and then grows as any other does.
    fn add_group(&self) -> Option<MemberChange> {
        let count = data_groups(self.catalog).count();
        let founder = self.least_loaded(&BTreeSet::new())?;
        let is_wanted = count < wanted_data_groups(self.load.len(), self.voters);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalog::Addresses;

    fn join(catalog: &mut Catalog, token: u64, address: u64) {
        let addresses = Addresses { http: String::new(), peer: Some(format!("host-{address}:1")) };
        catalog.change_members(MemberChange::Join { token, addresses }).unwrap();
    }

    /// Runs the balancer to its end, with every move succeeding.
    fn settle(catalog: &mut Catalog, down: &[NodeId]) {
        for _ in 0..1000 {
            for (group, version) in catalog.groups.iter().map(|(id, group)| (*id, group.version)).collect::<Vec<_>>() {
                catalog.change_members(MemberChange::Moved { group, version, index: 0 }).unwrap();
            }
            let up = catalog.members.keys().copied().filter(|node| !down.contains(node)).collect();
            let changes = [Balance::new(catalog, &up, 3).moves(), leaders(catalog)].concat();
            if changes.is_empty() {
                return;
            }
            for change in changes {
                catalog.change_members(change).unwrap();
            }
        }
        panic!("the balancer never rests");
    }

    fn cluster_of(nodes: u64) -> Catalog {
        let mut catalog = Catalog::default();
        for node in 1..=nodes {
            join(&mut catalog, node, node);
            settle(&mut catalog, &[]);
        }
        catalog
    }

    fn assert_balanced(catalog: &Catalog) {
        let nodes = catalog.members.len();
        for group in catalog.groups.values() {
            assert_eq!(group.voters.len(), nodes.min(3));
            assert!(group.voters.iter().all(|node| catalog.members.contains_key(node)));
            assert!(group.voters.contains(&group.preferred_leader.unwrap()));
        }
        let load = Balance::new(catalog, &BTreeSet::new(), 3).load;
        assert!(load.values().max().unwrap() - load.values().min().unwrap() <= 1, "{load:?}");
    }

    #[test]
    fn growing_and_shrinking_keep_the_balance() {
        for nodes in 1..=12 {
            let mut catalog = cluster_of(nodes);
            assert_balanced(&catalog);
            assert_eq!(data_groups(&catalog).count(), wanted_data_groups(nodes as usize, 3));
            for node in 1..nodes {
                catalog.change_members(MemberChange::Drain(node)).unwrap();
                settle(&mut catalog, &[]);
                assert!(catalog.has_removed(node));
                assert_balanced(&catalog);
            }
            assert!(catalog.change_members(MemberChange::Drain(nodes)).is_err());
        }
    }

    #[test]
    fn a_node_that_is_down_keeps_its_replicas() {
        let catalog = cluster_of(5);
        assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 2, 4, 5]), 3).moves(), []);
    }

    #[test]
    fn no_group_is_moved_to_voters_without_a_quorum() {
        let mut catalog = cluster_of(3);
        catalog.change_members(MemberChange::Drain(3)).unwrap();
        assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 3]), 3).moves(), []);
    }

    #[test]
    fn a_voter_that_leaves_is_added_again_only_once_it_is_out_or_is_needed() {
        let mut catalog = cluster_of(3);
        let change_to =
            |catalog: &Catalog, target: &[NodeId]| retarget(1, &catalog.groups[&1], target.iter().copied().collect());
        catalog.change_members(change_to(&catalog, &[1, 2])).unwrap();
        assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 2, 3]), 3).moves(), []);
        assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 3]), 3).moves(), [change_to(&catalog, &[1, 2, 3])]);
        settle(&mut catalog, &[]);
        assert_balanced(&catalog);
    }

    #[test]
    fn a_learner_that_leaves_is_added_again_only_once_it_is_out() {
        let mut catalog = cluster_of(2);
        join(&mut catalog, 3, 3);
        for target in [&[1, 2, 3][..], &[1, 2]] {
            catalog.change_members(retarget(1, &catalog.groups[&1], target.iter().copied().collect())).unwrap();
        }
        let moves = Balance::new(&catalog, &BTreeSet::from([1, 2, 3]), 3).moves();
        assert!(!moves.iter().any(|change| matches!(change, MemberChange::Retarget { group: 1, .. })), "{moves:?}");
        settle(&mut catalog, &[]);
        assert_balanced(&catalog);
    }

    #[test]
    fn a_machine_that_returns_empty_replaces_its_old_self() {
        let mut catalog = cluster_of(3);
        join(&mut catalog, 99, 2);
        settle(&mut catalog, &[2]);
        assert_eq!(catalog.members.keys().copied().collect::<Vec<_>>(), [1, 3, 4]);
        assert_balanced(&catalog);
    }
}
