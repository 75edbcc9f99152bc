//! Changes to the members and to the placement of groups.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

use super::balance::FIRST_DATA_GROUPS;
use super::{CATALOG, Catalog, Member};
use crate::base::{GroupId, NodeId, Output};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Addresses {
    pub(crate) http: String,
    /// Absent in local mode.
    pub(crate) peer: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum MemberChange {
    /// Gives the node's id.
    Join {
        token: u64,
        addresses: Addresses,
    },
    /// A node has started again.
    Return {
        node: NodeId,
        run: u64,
        addresses: Addresses,
    },
    Drain(NodeId),
    /// A draining node holds nothing any more.
    Forget(NodeId),
    /// Also creates a group. Ignored unless its placement still has this version.
    Retarget {
        group: GroupId,
        version: u64,
        target: BTreeSet<NodeId>,
    },
    /// The group's voters are the target of this version, as of this index of its log.
    Moved {
        group: GroupId,
        version: u64,
        index: u64,
    },
    PreferLeader {
        group: GroupId,
        node: NodeId,
    },
    SetZone {
        node: NodeId,
        zone: Option<String>,
    },
    /// `Join` and `SetZone` at once, so that no group is placed on a node before its zone is known.
    JoinInZone {
        token: u64,
        addresses: Addresses,
        zone: Option<String>,
    },
}

impl Catalog {
    pub(crate) fn change_members(&mut self, change: MemberChange) -> Result<Output> {
        match change {
            MemberChange::Join { token, addresses } => return Ok(Output::Id(self.join(token, addresses))),
            MemberChange::Return { node, run, addresses } => {
                self.member(node)?.addresses = addresses;
                self.loads.abandon_where(|load| load.node == node && load.run < run);
            }
            MemberChange::Drain(node) => self.drain(node)?,
            MemberChange::Forget(node) => {
                if self.groups.values().all(|group| !group.holders.contains(&node)) {
                    self.members.remove(&node);
                    self.zones.remove(&node);
                    self.loads.abandon_where(|load| load.node == node);
                }
            }
            MemberChange::Retarget { group, version, target } => self.retarget(group, version, target),
            MemberChange::Moved { group, version, index } => {
                if let Some(group) = self.groups.get_mut(&group).filter(|group| group.version == version) {
                    (group.voters, group.holders, group.since) = (group.target.clone(), group.target.clone(), index);
                }
            }
            MemberChange::PreferLeader { group, node } => {
                self.groups.entry(group).and_modify(|group| group.preferred_leader = Some(node));
            }
            MemberChange::SetZone { node, zone } => self.set_zone(node, zone)?,
            MemberChange::JoinInZone { token, addresses, zone } => {
                let node = self.join(token, addresses);
                return self.set_zone(node, zone).map(|()| Output::Id(node));
            }
        }
        Ok(Output::Done)
    }

    fn set_zone(&mut self, node: NodeId, zone: Option<String>) -> Result<()> {
        self.member(node)?;
        self.zones.remove(&node);
        self.zones.extend(zone.map(|zone| (node, zone)));
        Ok(())
    }

    fn member(&mut self, node: NodeId) -> Result<&mut Member> {
        self.members.get_mut(&node).ok_or_else(|| Error::not_found(format!("the cluster has no node {node}")))
    }

    fn join(&mut self, token: u64, addresses: Addresses) -> NodeId {
        if let Some((&node, _)) = self.members.iter().find(|(_, member)| member.token == token) {
            return node;
        }
        // A new node at a member's address is that machine with an empty disk: its old self will not be back.
        for old in self.members.values_mut().filter(|member| member.addresses.peer == addresses.peer) {
            old.draining = true;
        }
        self.last_node += 1;
        let node = self.last_node;
        self.members.insert(node, Member { token, addresses, draining: false });
        if self.groups.is_empty() {
            (CATALOG..=FIRST_DATA_GROUPS as u64).for_each(|group| self.retarget(group, 0, BTreeSet::from([node])));
        }
        node
    }

    fn drain(&mut self, node: NodeId) -> Result<()> {
        let others_stay = self.members.iter().any(|(&id, member)| id != node && !member.draining);
        let member = self.member(node)?;
        if !others_stay {
            return Err(Error::conflict(format!(
                "node {node} is the last node, and its data would have nowhere to go"
            )));
        }
        member.draining = true;
        Ok(())
    }

    fn retarget(&mut self, group: GroupId, version: u64, target: BTreeSet<NodeId>) {
        let is_current = self.groups.get(&group).map_or(0, |group| group.version) == version;
        if !is_current || !target.iter().all(|node| self.members.contains_key(node)) {
            return;
        }
        let group = self.groups.entry(group).or_default();
        if group.voters.is_empty() {
            // A founder that is replaced holds no data, and must not lead a second group of this id.
            group.holders.clear();
        }
        group.holders.extend(&target);
        (group.target, group.version) = (target, version + 1);
    }
}
