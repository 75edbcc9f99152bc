//! How many keys there are, by a theta sketch: it keeps the smallest hashes, and how small they are tells the number.

use datasketches::common::NumStdDev;
use datasketches::hash::value::raw_bytes;
use datasketches::theta::{CompactThetaSketch, ThetaSketchBuilder, ThetaUnion, ThetaUnionBuilder};
use volans_shared::Result;
use volans_shared::plan::sketch::{Cardinality, Estimate};

use super::{fault, key};
use crate::aggregate::Table;

pub(super) const DEVIATIONS: [NumStdDev; 3] = [NumStdDev::One, NumStdDev::Two, NumStdDev::Three];

#[derive(Debug)]
pub(crate) struct Distinct {
    pub(super) log_capacity: u8,
    union: ThetaUnion,
}

impl Distinct {
    pub(super) fn new(log_capacity: u8) -> Result<Self> {
        Ok(Self { log_capacity, union: ThetaUnionBuilder::default().lg_k(log_capacity).build().map_err(fault)? })
    }

    pub(super) fn absorb(&mut self, groups: &Table) -> Result<()> {
        let mut sketch = ThetaSketchBuilder::default().lg_k(self.log_capacity).build().map_err(fault)?;
        key::for_each(groups, |_, keys| sketch.update(raw_bytes::from_str(keys)));
        self.union.update(&sketch).map_err(fault)
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        self.union.update(&other.union.to_sketch(false)).map_err(fault)
    }

    pub(super) fn finish(&self) -> Estimate {
        let sketch = self.union.to_sketch(false);
        Estimate::Distinct(Cardinality {
            estimate: sketch.estimate(),
            theta: sketch.theta(),
            bounds: DEVIATIONS.map(|deviations| (sketch.lower_bound(deviations), sketch.upper_bound(deviations))),
            bytes: sketch.estimated_size() as u64,
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.union.serialize(false)
    }

    pub(super) fn decode(log_capacity: u8, bytes: &[u8]) -> Result<Self> {
        let mut state = Self::new(log_capacity)?;
        state.union.update(&CompactThetaSketch::deserialize(bytes).map_err(fault)?).map_err(fault)?;
        Ok(state)
    }
}
