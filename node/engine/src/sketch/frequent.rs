//! The most frequent keys, by a frequent-items sketch: when its table is full, it lowers all counts and drops the
//! keys that reach zero.

use datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use volans_shared::Result;
use volans_shared::plan::sketch::{Estimate, Frequencies};

use super::{fault, key};
use crate::aggregate::Table;

#[derive(Debug)]
pub(crate) struct Frequent(FrequentItemsSketch<String>);

impl Frequent {
    pub(super) fn new(log_capacity: u8) -> Result<Self> {
        FrequentItemsSketch::new(1 << log_capacity).map(Self).map_err(fault)
    }

    pub(super) fn absorb(&mut self, groups: &Table) {
        key::for_each(groups, |group, keys| self.0.update_with_weight_ref(keys, groups.rows[group]));
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.merge(&other.0);
    }

    pub(super) fn finish(&self) -> Estimate {
        let found = self.0.frequent_items(ErrorType::NoFalseNegatives);
        let mut groups: Vec<_> = found.iter().map(|group| (key::split(group.item()), group.estimate())).collect();
        // Ties go by key, so that they do not trade places from one window to the next.
        groups.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        Estimate::Frequent(Frequencies { groups, rows: self.0.total_weight(), error: self.0.maximum_error() })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.0.serialize()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        FrequentItemsSketch::deserialize(bytes).map(Self).map_err(fault)
    }
}
