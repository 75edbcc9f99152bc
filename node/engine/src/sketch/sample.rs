//! A uniform sample of groups, by a tuple sketch: it keeps the keys with the smallest hashes.
//!
//! The bar that a hash must pass only ever falls, and is the same test everywhere. So a key that is in the merged
//! sample was never left out of any part, and its measures are exact.

use datasketches::codec::{SketchBytes, SketchSlice};
use datasketches::error::{Error as SketchError, ErrorKind};
use datasketches::hash::value::raw_bytes;
use datasketches::tuple::{
    CompactTupleSketch, SummaryCombinePolicy, SummaryPolicy, SummaryUpdatePolicy, TupleSketchBuilder,
    TupleSummaryValue, TupleUnion, TupleUnionBuilder,
};
use serde::{Deserialize, Serialize};
use volans_shared::plan::Metric;
use volans_shared::plan::sketch::{Cardinality, Estimate, Measure};
use volans_shared::wire::Format;
use volans_shared::{Collation, Result, Value};

use super::distinct::DEVIATIONS;
use super::{fault, key};
use crate::aggregate::Table;

const SUMMARY: Format = Format { name: "a sampled group", version: 1 };

#[derive(Debug)]
pub(crate) struct Sample {
    pub(super) log_capacity: u8,
    union: TupleUnion<Adding>,
}

/// What the sketch keeps of a group.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Summary {
    joined_keys: String,
    tallies: Vec<Tally>,
}

/// A [`Measure`] so far.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Tally {
    Rows(i64),
    Sum(Option<f64>),
    Min(Option<f64>),
    Max(Option<f64>),
    Average { sum: f64, count: f64 },
}

/// The exact metrics from which [`tallies`] reads the measures.
pub(super) fn metrics(measures: &[Measure]) -> Vec<Metric> {
    let metrics = |measure: &Measure| match measure.clone() {
        Measure::Rows => vec![Metric::Rows],
        Measure::Sum(of) => vec![Metric::Sum(of)],
        Measure::Min(of) => vec![Metric::Min(of, Collation::Bytes)],
        Measure::Max(of) => vec![Metric::Max(of, Collation::Bytes)],
        Measure::Average(of) => vec![Metric::Sum(of.clone()), Metric::Count(of)],
    };
    measures.iter().flat_map(metrics).collect()
}

/// Lazy, since most groups of a large input are not in the sample.
fn tallies(measures: &[Measure], mut metrics: impl Iterator<Item = Option<f64>>) -> impl Iterator<Item = Tally> {
    let mut next = move || metrics.next().flatten();
    measures.iter().map(move |measure| match measure {
        Measure::Rows => Tally::Rows(next().unwrap_or(0.0) as i64),
        Measure::Sum(_) => Tally::Sum(next()),
        Measure::Min(_) => Tally::Min(next()),
        Measure::Max(_) => Tally::Max(next()),
        Measure::Average(_) => Tally::Average { sum: next().unwrap_or(0.0), count: next().unwrap_or(0.0) },
    })
}

impl Tally {
    fn plus(self, other: Self) -> Self {
        let either = |a: Option<f64>, b, both: fn(f64, f64) -> f64| a.into_iter().chain(b).reduce(both);
        match (self, other) {
            (Self::Rows(a), Self::Rows(b)) => Self::Rows(a.saturating_add(b)),
            (Self::Sum(a), Self::Sum(b)) => Self::Sum(either(a, b, |a, b| a + b)),
            (Self::Min(a), Self::Min(b)) => Self::Min(either(a, b, f64::min)),
            (Self::Max(a), Self::Max(b)) => Self::Max(either(a, b, f64::max)),
            (Self::Average { sum, count }, Self::Average { sum: more, count: others }) => {
                Self::Average { sum: sum + more, count: count + others }
            }
            // All tallies at one position come from one measure.
            _ => self,
        }
    }

    fn value(self) -> Value {
        match self {
            Self::Rows(rows) => rows.into(),
            Self::Sum(number) | Self::Min(number) | Self::Max(number) => number.into(),
            Self::Average { sum, count } => (count > 0.0).then(|| sum / count).into(),
        }
    }
}

impl Summary {
    fn add(&mut self, joined_keys: &str, tallies: impl Iterator<Item = Tally>) {
        if self.joined_keys.is_empty() && self.tallies.is_empty() {
            *self = Self { joined_keys: joined_keys.to_owned(), tallies: tallies.collect() };
        } else {
            self.tallies.iter_mut().zip(tallies).for_each(|(tally, other)| *tally = tally.plus(other));
        }
    }

    fn row(&self) -> Vec<Value> {
        let keys = key::split(&self.joined_keys).into_iter().map(Value::Text);
        keys.chain(self.tallies.iter().map(|tally| tally.value())).collect()
    }

    fn encode(&self) -> Vec<u8> {
        // Text and numbers always encode.
        SUMMARY.encode(self).unwrap_or_default()
    }
}

/// Tells the library how summaries add up.
struct Adding;

impl SummaryPolicy for Adding {
    type Summary = Summary;

    fn create(&self) -> Summary {
        Summary::default()
    }
}

impl<T: Iterator<Item = Tally>> SummaryUpdatePolicy<(&str, T)> for Adding {
    fn update(&self, summary: &mut Summary, (joined_keys, tallies): (&str, T)) {
        summary.add(joined_keys, tallies);
    }
}

impl SummaryCombinePolicy for Adding {
    fn combine(&self, summary: &mut Summary, other: &Summary) {
        summary.add(&other.joined_keys, other.tallies.iter().copied());
    }
}

impl TupleSummaryValue for Summary {
    fn serialize_size(&self) -> usize {
        size_of::<u32>() + self.encode().len()
    }

    fn serialize_value(&self, out: &mut SketchBytes) {
        let bytes = self.encode();
        out.write_u32_le(bytes.len() as u32);
        out.write(&bytes);
    }

    fn deserialize_value(input: &mut SketchSlice<'_>) -> Result<Self, SketchError> {
        let damaged = || SketchError::new(ErrorKind::InvalidData, "a sampled group is damaged");
        let length = input.read_u32_le().map_err(|_| damaged())? as usize;
        let summary = SUMMARY.decode(input.remaining().get(..length).ok_or_else(damaged)?).map_err(|_| damaged())?;
        input.advance(length);
        Ok(summary)
    }
}

impl Sample {
    pub(super) fn new(log_capacity: u8) -> Result<Self> {
        Ok(Self { log_capacity, union: TupleUnionBuilder::new(Adding).lg_k(log_capacity).build().map_err(fault)? })
    }

    pub(super) fn absorb(&mut self, groups: &Table, measures: &[Measure], metrics: &[Metric]) -> Result<()> {
        let mut sketch = TupleSketchBuilder::new(Adding).lg_k(self.log_capacity).build().map_err(fault)?;
        key::for_each(groups, |group, keys| {
            let numbers = (0..metrics.len()).map(|metric| groups.number(metrics, metric, group));
            sketch.update(raw_bytes::from_str(keys), (keys, tallies(measures, numbers)));
        });
        self.union.update(&sketch).map_err(fault)
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        self.union.update(&other.union.to_sketch(false)).map_err(fault)
    }

    pub(super) fn finish(&self) -> Estimate {
        let by_hash = self.union.to_sketch(true);
        let cardinality = Cardinality {
            estimate: by_hash.estimate(),
            theta: by_hash.theta(),
            bounds: DEVIATIONS.map(|deviations| (by_hash.lower_bound(deviations), by_hash.upper_bound(deviations))),
            bytes: by_hash.estimated_size() as u64,
        };
        Estimate::Sample { groups: by_hash.iter().map(|entry| entry.summary().row()).collect(), cardinality }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.union.serialize(false)
    }

    pub(super) fn decode(log_capacity: u8, bytes: &[u8]) -> Result<Self> {
        let mut state = Self::new(log_capacity)?;
        state.union.update(&CompactTupleSketch::<Summary>::deserialize(bytes).map_err(fault)?).map_err(fault)?;
        Ok(state)
    }
}
