//! Aggregates of bounded size, on the sketches of Apache DataSketches.
//!
//! A sketch never sees a row. Each part of a job is grouped exactly, by [`aggregate`], and its groups are folded into a
//! [`State`]: a key is hashed once a part, however many rows have it.

mod distinct;
mod frequent;
mod key;
mod quantiles;
mod sample;
#[cfg(test)]
mod tests;

use rayon::prelude::*;
use serde::{Deserialize, Serialize, Serializer};
use serde_bytes::ByteBuf;
use volans_shared::plan::sketch::{Estimate, Sketch};
use volans_shared::plan::{Aggregate, Metric};
use volans_shared::{Error, Result};

use crate::Part;
use crate::aggregate::{self, Table};
use crate::misfit;
use crate::scan::Job;
use distinct::Distinct;
use frequent::Frequent;
use quantiles::Quantiles;
use sample::Sample;

/// The capacities that every family can have, as powers of two.
const LOG_CAPACITIES: std::ops::RangeInclusive<u8> = 5..=20;

pub(crate) fn execute(sketch: &Sketch, job: &Job<'_>) -> Result<State> {
    let exact = exact_question(sketch);
    let absorb = |state: Option<State>, part: &Part| {
        let table = aggregate::execute(&exact, &Job { parts: std::slice::from_ref(part), ..*job })?.into_table()?;
        let mut state = state.map_or_else(|| State::new(sketch), Ok)?;
        state.absorb(sketch, &table, &exact.metrics)?;
        Ok(Some(state))
    };
    let states: Vec<Option<State>> = job.parts.par_iter().try_fold(|| None, absorb).collect::<Result<_>>()?;
    merge(sketch, states.into_iter().flatten().collect())
}

pub(crate) fn merge(sketch: &Sketch, states: Vec<State>) -> Result<State> {
    let mut states = states.into_iter();
    let mut merged = states.next().map_or_else(|| State::new(sketch), Ok)?;
    for state in states {
        match (&mut merged, &state) {
            (State::Sample(merged), State::Sample(other)) => merged.merge(other)?,
            (State::Distinct(merged), State::Distinct(other)) => merged.merge(other)?,
            (State::Quantiles(merged), State::Quantiles(other)) => merged.merge(other),
            (State::Frequent(merged), State::Frequent(other)) => merged.merge(other),
            _ => return Err(misfit()),
        }
    }
    Ok(merged)
}

pub(crate) fn finish(sketch: &Sketch, state: State) -> Result<Estimate> {
    match (state, sketch) {
        (State::Sample(state), Sketch::Sample { .. }) => Ok(state.finish()),
        (State::Distinct(state), Sketch::Distinct { .. }) => Ok(state.finish()),
        (State::Quantiles(state), Sketch::Quantiles { points, .. }) => state.finish(points),
        (State::Frequent(state), Sketch::Frequent { .. }) => Ok(state.finish()),
        _ => Err(misfit()),
    }
}

fn exact_question(sketch: &Sketch) -> Aggregate {
    match sketch {
        Sketch::Sample { keys, measures, .. } => Aggregate::new(keys.clone(), sample::metrics(measures)),
        Sketch::Distinct { keys, .. } | Sketch::Frequent { keys, .. } => Aggregate::new(keys.clone(), Vec::new()),
        Sketch::Quantiles { of, .. } => Aggregate::new(vec![of.clone()], Vec::new()),
    }
}

/// The mergeable state of a [`Sketch`].
#[derive(Debug, Deserialize)]
#[serde(try_from = "Stored")]
pub(crate) enum State {
    Sample(Sample),
    Distinct(Distinct),
    Quantiles(Quantiles),
    Frequent(Frequent),
}

/// A state as it travels: the library's own bytes, with the capacity where those leave it out.
#[derive(Serialize, Deserialize)]
enum Stored {
    Sample(u8, ByteBuf),
    Distinct(u8, ByteBuf),
    Quantiles(ByteBuf),
    Frequent(ByteBuf),
}

impl State {
    fn new(sketch: &Sketch) -> Result<Self> {
        Ok(match sketch {
            Sketch::Sample { capacity, .. } => Self::Sample(Sample::new(log(*capacity))?),
            Sketch::Distinct { capacity, .. } => Self::Distinct(Distinct::new(log(*capacity))?),
            Sketch::Quantiles { capacity, .. } => Self::Quantiles(Quantiles::new(log(*capacity))?),
            Sketch::Frequent { capacity, .. } => Self::Frequent(Frequent::new(log(*capacity))?),
        })
    }

    fn absorb(&mut self, sketch: &Sketch, groups: &Table, metrics: &[Metric]) -> Result<()> {
        match (self, sketch) {
            (Self::Sample(state), Sketch::Sample { measures, .. }) => state.absorb(groups, measures, metrics)?,
            (Self::Distinct(state), _) => state.absorb(groups)?,
            (Self::Quantiles(state), _) => state.absorb(groups),
            (Self::Frequent(state), _) => state.absorb(groups),
            _ => return Err(misfit()),
        }
        Ok(())
    }

    fn stored(&self) -> Stored {
        match self {
            Self::Sample(state) => Stored::Sample(state.log_capacity, state.encode().into()),
            Self::Distinct(state) => Stored::Distinct(state.log_capacity, state.encode().into()),
            Self::Quantiles(state) => Stored::Quantiles(state.encode().into()),
            Self::Frequent(state) => Stored::Frequent(state.encode().into()),
        }
    }
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.stored().serialize(out)
    }
}

/// The library's unions cannot be cloned, but they can be written out.
impl Clone for State {
    fn clone(&self) -> Self {
        self.stored().try_into().expect("a sketch reads back what it has just written")
    }
}

impl TryFrom<Stored> for State {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self> {
        let bounded = |log: u8| log.min(*LOG_CAPACITIES.end());
        Ok(match stored {
            Stored::Sample(log, bytes) => Self::Sample(Sample::decode(bounded(log), &bytes)?),
            Stored::Distinct(log, bytes) => Self::Distinct(Distinct::decode(bounded(log), &bytes)?),
            Stored::Quantiles(bytes) => Self::Quantiles(Quantiles::decode(&bytes)?),
            Stored::Frequent(bytes) => Self::Frequent(Frequent::decode(&bytes)?),
        })
    }
}

fn log(capacity: u32) -> u8 {
    (u64::from(capacity).next_power_of_two().ilog2() as u8).clamp(*LOG_CAPACITIES.start(), *LOG_CAPACITIES.end())
}

fn fault(error: datasketches::error::Error) -> Error {
    Error::internal(format!("a sketch failed: {error}"))
}
