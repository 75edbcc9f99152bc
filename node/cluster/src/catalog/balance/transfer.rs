//! Chooses the groups between which shards should move, where moving whole replicas cannot even out the disks.

use std::cmp::Reverse;

use super::improve::LEAST_GAIN_BYTES;
use super::{Balance, data_groups};
use crate::base::GroupId;
use crate::catalog::Placement;

/// Shards move only to even out at least this part of what an average node holds.
const LEAST_FRACTION: u64 = 20;

/// Moving this many bytes evens out the nodes of the two groups best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Transfer {
    pub(crate) from: GroupId,
    pub(crate) to: GroupId,
    pub(crate) bytes: u64,
}

impl Balance<'_> {
    /// The most useful first. There are none while the groups themselves should move.
    pub(crate) fn transfers(&self) -> Vec<Transfer> {
        if !self.is_calm() || !self.clone().moves().is_empty() {
            return Vec::new();
        }
        let total_bytes: u64 = self.loads.values().map(|load| load.bytes).sum();
        let least_bytes = LEAST_GAIN_BYTES.max(total_bytes / self.loads.len().max(1) as u64 / LEAST_FRACTION);
        let pairs = data_groups(self.catalog).flat_map(|from| data_groups(self.catalog).map(move |to| (from, to)));
        let transfers = pairs.map(|((from, source), (to, destination))| {
            let (relieved, excess) = self.excess(source, destination);
            (relieved, Transfer { from, to, bytes: (excess / 2).min(self.size_of(from)) })
        });
        let mut useful = Vec::from_iter(transfers.filter(|(_, transfer)| transfer.bytes >= least_bytes));
        useful.sort_by_key(|(relieved, transfer)| Reverse(relieved * transfer.bytes));
        useful.into_iter().map(|(_, transfer)| transfer).collect()
    }

    /// How many nodes hold the first group and not the second, and how much more they hold on average than those that
    /// hold the second and not the first.
    fn excess(&self, first: &Placement, second: &Placement) -> (u64, u64) {
        let bytes_of = |own: &Placement, other: &Placement| -> u64 {
            own.target.difference(&other.target).filter_map(|node| self.loads.get(node)).map(|load| load.bytes).sum()
        };
        let nodes = first.target.difference(&second.target).count() as u64;
        (nodes, bytes_of(first, second).saturating_sub(bytes_of(second, first)) / nodes.max(1))
    }
}
