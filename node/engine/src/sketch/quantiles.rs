//! A distribution, by a KLL sketch: it keeps sorted runs, in which a value stands for more of its neighbours the
//! older the run is.

use datasketches::common::SearchCriteria;
use datasketches::kll::{KllFloat, KllSketch};
use volans_shared::Result;
use volans_shared::plan::sketch::{Distribution, Estimate, Points, spread};

use super::fault;
use crate::aggregate::Table;

/// An update with a weight rewrites the sketch's runs, which costs about as much as this many plain ones.
const WEIGHED_FROM: u64 = 64;

#[derive(Debug)]
pub(crate) struct Quantiles(KllSketch<KllFloat<f64>>);

impl Quantiles {
    pub(super) fn new(log_capacity: u8) -> Result<Self> {
        KllSketch::new(u16::try_from(1_u32 << log_capacity).unwrap_or(u16::MAX)).map(Self).map_err(fault)
    }

    pub(super) fn absorb(&mut self, groups: &Table) {
        for (group, &rows) in groups.rows.iter().enumerate() {
            let Some(number) = groups.keys[0].value(group).as_number().and_then(orderable) else { continue };
            if rows >= WEIGHED_FROM {
                self.0.update_with_weight(number, rows);
            } else {
                (0..rows).for_each(|_| self.0.update(number));
            }
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.merge(&other.0);
    }

    pub(super) fn finish(&self, points: &Points) -> Result<Estimate> {
        let sorted = self.0.sorted_view();
        let range = self.0.min_item().zip(self.0.max_item()).map(|(least, most)| (**least, **most));
        let values = match points {
            Points::Fractions(fractions) => {
                let values = sorted.quantiles(fractions, SearchCriteria::Exclusive).map_err(fault)?;
                values.into_iter().flatten().map(KllFloat::into_inner).collect()
            }
            Points::Values(values) => values.clone(),
            Points::Spread(count) => range.map(|(least, most)| spread(least, most, *count)).unwrap_or_default(),
        };
        let count = self.0.total_weight();
        let below = |value| {
            let rank = orderable(value).and_then(|value| sorted.rank(&value, SearchCriteria::Exclusive));
            (rank.unwrap_or(0.0) * count as f64).round() as u64
        };
        Ok(Estimate::Quantiles(Distribution {
            points: values.into_iter().map(|value| (value, below(value))).collect(),
            count,
            range,
            is_exact: !self.0.is_estimation_mode(),
            rank_error: self.0.normalized_pmf_error(),
            bytes: self.0.estimated_size() as u64,
        }))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.0.serialize()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        KllSketch::deserialize(bytes).map(Self).map_err(fault)
    }
}

/// Every float but NaN.
fn orderable(number: f64) -> Option<KllFloat<f64>> {
    KllFloat::<f64>::new(number).ok()
}
