//! Numbers this node's writes, and tracks which of them it still awaits. A group uses both to apply each write once.

use std::collections::BTreeSet;

use parking_lot::Mutex;

use crate::base::{GroupId, NodeId};
use crate::machine::RequestId;

pub(super) struct Tickets {
    node: NodeId,
    run: u64,
    awaited: Mutex<Awaited>,
}

#[derive(Default)]
struct Awaited {
    last_number: u64,
    requests: BTreeSet<(GroupId, u64)>,
}

/// A write is awaited until this is dropped.
pub(super) struct Ticket<'a> {
    tickets: &'a Tickets,
    group: GroupId,
    pub(super) id: RequestId,
}

impl Tickets {
    pub(super) fn new(node: NodeId, run: u64) -> Self {
        Self { node, run, awaited: Mutex::default() }
    }

    pub(super) fn issue(&self, group: GroupId) -> Ticket<'_> {
        let mut awaited = self.awaited.lock();
        awaited.last_number += 1;
        let number = awaited.last_number;
        awaited.requests.insert((group, number));
        let oldest_awaited = awaited.requests.range((group, 0)..).next().map_or(number, |(_, oldest)| *oldest);
        Ticket { tickets: self, group, id: RequestId { node: self.node, run: self.run, number, oldest_awaited } }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.tickets.awaited.lock().requests.remove(&(self.group, self.id.number));
    }
}
