//! The top-k threshold that the morsels of one query share, so that later ones need not collect rows which have lost.

use std::ops::Bound::{Included, Unbounded};

use parking_lot::Mutex;
use volans_columns::Domain;
use volans_shared::plan::Test;
use volans_shared::{Result, Value};

use super::Direction;
use crate::{Budget, Matcher};

/// Past this many rows, keeping the threshold costs more than it saves.
const MOST_WANTED: usize = 10_000;

pub(super) struct Threshold {
    direction: Option<Direction>,
    wanted: usize,
    /// The first keys of the best rows so far, in order.
    leaders: Mutex<Vec<Value>>,
}

impl Threshold {
    pub(super) fn new(order: &[Direction], wanted: usize) -> Self {
        let direction = order.first().copied().filter(|_| (1..=MOST_WANTED).contains(&wanted));
        Self { direction, wanted, leaders: Mutex::default() }
    }

    pub(super) fn raise(&self, first_keys: impl Iterator<Item = Value>) {
        let Some(direction) = self.direction else { return };
        let mut leaders = self.leaders.lock();
        leaders.extend(first_keys);
        leaders.sort_by(|a, b| direction.compare(a, b));
        leaders.truncate(self.wanted);
    }

    /// A code of the domain such that no value that sorts after it is wanted.
    pub(super) fn worst_code(&self, domain: &Domain, budget: &Budget) -> Result<Option<u64>> {
        let Some(Direction { descending, collation, .. }) = self.direction else { return Ok(None) };
        let last = self.leaders.lock().get(self.wanted - 1).cloned();
        let Some(last) = last.filter(|last| last.kind().is_some() && last.kind() == domain.kind()) else {
            return Ok(None);
        };
        let (low, high) = if descending { (Included(last), Unbounded) } else { (Unbounded, Included(last)) };
        let contenders = Matcher::new(&Test::Range { low, high, collation })?.spans(domain, budget)?.0;
        Ok(Some(match descending {
            true => contenders.first().map_or(domain.max_code(), |codes| codes.start),
            false => contenders.last().map_or(1, |codes| codes.end - 1),
        }))
    }
}
