//! What the morsels of one page tell each other, so that later ones need not collect rows that are already beaten.

use std::ops::Bound::{Included, Unbounded};

use parking_lot::Mutex;
use volans_columns::Domain;
use volans_shared::plan::{SortKey, Test};
use volans_shared::{Result, Value};

use super::compare_by;
use crate::{Budget, Matcher};

/// Past this many rows, keeping the standard costs more than it saves.
const MOST_WANTED: usize = 10_000;

/// The first keys of the best rows so far, in order.
pub(super) struct Standard<'a> {
    key: Option<&'a SortKey>,
    wanted: usize,
    leaders: Mutex<Vec<Value>>,
}

impl<'a> Standard<'a> {
    pub(super) fn new(order: &'a [SortKey], wanted: usize) -> Self {
        Self { key: order.first().filter(|_| (1..=MOST_WANTED).contains(&wanted)), wanted, leaders: Mutex::default() }
    }

    pub(super) fn raise(&self, first_keys: impl Iterator<Item = Value>) {
        let Some(key) = self.key else { return };
        let mut leaders = self.leaders.lock();
        leaders.extend(first_keys);
        leaders.sort_by(|a, b| compare_by(key, a, b));
        leaders.truncate(self.wanted);
    }

    /// A code of the domain such that no value that sorts after it can be on the page.
    pub(super) fn bar(&self, domain: &Domain, budget: &Budget) -> Result<Option<u64>> {
        let Some(&SortKey { descending, collation, .. }) = self.key else { return Ok(None) };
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
