//! What is kept for each slot of a table, and the columns that are read off it. Only codes are added to accumulators.

mod distinct;
mod extremes;
mod moments;
mod pairs;
mod percentiles;
mod sums;

use std::any::Any;

use volans_columns::{Array, Coded, Codes, Domain, Ints, Vector, float_code, kernels, with_codes, with_width};
use volans_shared::{Error, Kind, Result};

use self::distinct::{DistinctBits, DistinctPairs};
use self::extremes::Extremes;
use self::moments::Moments;
use self::percentiles::Percentiles;
use self::sums::{CodeSums, ExactSums, FloatSums};
use super::bound::BoundParts;
use super::layout::{State, Statistic};
use crate::bind::exact_decoder;
use crate::run::{Decoder, float_decoder};
use crate::slots::Places;

/// Every method that takes `slots` is told how many the table has by then. Slot 0 takes the rows that are masked out.
pub(super) trait Accumulator: Any + Send + Sync {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize);

    /// Makes it ready for [`column`](Self::column).
    fn seal(&mut self, slots: usize);

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array>;

    fn bytes(&self, slots: usize) -> usize;

    fn shrink(&mut self, _slots: usize) {}

    /// The rows in each slot, if it [counts them](counts_rows).
    fn rows(&self) -> &[u64] {
        &[]
    }
}

trait Merge {
    /// `moves` has the new slot of each of the other's, unless the slots are the same.
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, slots: usize);
}

/// An accumulator of any type, which merges with those that were made for the same state.
pub(super) trait AnyAccumulator: Accumulator {
    fn merge(&mut self, other: Box<dyn AnyAccumulator>, moves: Option<&[u32]>, slots: usize);
}

impl<A: Accumulator + Merge> AnyAccumulator for A {
    fn merge(&mut self, other: Box<dyn AnyAccumulator>, moves: Option<&[u32]>, slots: usize) {
        let other = (other as Box<dyn Any>).downcast().expect("the tables of a grouping have the same accumulators");
        Merge::merge(self, *other, moves, slots);
    }
}

/// `dense_slots` is the number of slots, if that is fixed.
pub(super) fn new(state: State, bound: &BoundParts, dense_slots: Option<usize>) -> Result<Box<dyn AnyAccumulator>> {
    let floats = |input: usize| -> Result<Decoder<f64>> {
        bound.inputs[input].domain().and_then(float_decoder).ok_or_else(|| Error::invalid("a measure needs numbers"))
    };
    Ok(match state {
        State::Rows => Box::new(CodeSums::of_rows()),
        State::Sum(input) if let Some(ints) = narrow_ints(input, bound) => Box::new(CodeSums::new(input, ints)),
        State::Sum(input) => match bound.inputs[input].domain().and_then(exact_decoder) {
            Some((kind, decode)) if kind.scale().is_some() => Box::new(ExactSums::new(input, kind, decode)),
            _ => Box::new(FloatSums::new(input, floats(input)?)),
        },
        State::Min(input) => Box::new(Extremes::new(input, bound.inputs[input].clone(), true)),
        State::Max(input) => Box::new(Extremes::new(input, bound.inputs[input].clone(), false)),
        State::Distinct(input) => {
            let values = bound.inputs[input].clone();
            match dense_slots.filter(|&slots| DistinctBits::suits(slots, values.max_code(), bound.expected_rows)) {
                Some(_) => Box::new(DistinctBits::new(input, values)),
                None => Box::new(DistinctPairs::new(input, values)),
            }
        }
        State::Values(input) => Box::new(Percentiles::new(input, bound.inputs[input].clone(), floats(input)?)),
        State::Moments(x, y) => Box::new(Moments::of_pairs([(x, floats(x)?), (y, floats(y)?)])),
        State::MergedMoments(input) => Box::new(Moments::of_partials(input, floats(input)?)),
    })
}

/// Whether the state's accumulator counts rows in passing.
pub(super) fn counts_rows(state: State, bound: &BoundParts) -> bool {
    matches!(state, State::Sum(input) if narrow_ints(input, bound).is_some())
}

/// The input's domain, if it is exact numbers and the sum of all its codes fits 64 bits.
fn narrow_ints(input: usize, bound: &BoundParts) -> Option<Ints> {
    let &Domain::Ints(ints) = bound.inputs[input].domain()? else { return None };
    (ints.kind.scale().is_some() && ints.len.checked_mul(bound.most_rows as u64).is_some()).then_some(ints)
}

/// The slot of each of the input's codes.
fn slots_of_codes(places: &Places<'_>, input: &Vector<'_>) -> Vec<u32> {
    let slots = places.slots();
    match &input.offsets {
        Some(offsets) => kernels::gather(&slots.to_u32(), &kernels::owners(offsets)),
        None => volans_columns::Rows::List(slots).into_numbers(),
    }
}

/// The one slot of all rows and their codes, with null for those that are masked out, if there is such a slot.
fn together<'v>(places: &Places<'_>, input: &'v Vector<'_>) -> Option<(usize, Codes<'v>)> {
    match places {
        Places::Together { slot, mask: None, .. } => Some((*slot, input.codes.borrowed())),
        Places::Together { slot, mask: Some(mask), .. } if input.offsets.is_none() => {
            Some((*slot, with_codes!(&input.codes, |codes| kernels::keep(codes, mask).into())))
        }
        _ => None,
    }
}

fn merge_cells<C: Clone + Default>(
    cells: &mut Vec<C>,
    others: &[C],
    moves: Option<&[u32]>,
    slots: usize,
    merge: impl Fn(&mut C, &C),
) {
    cells.resize(slots, C::default());
    match moves {
        Some(moves) => others.iter().zip(moves).for_each(|(other, &slot)| merge(&mut cells[slot as usize], other)),
        None => cells.iter_mut().zip(others).for_each(|(cell, other)| merge(cell, other)),
    }
}

fn count_column(counts: &[u64]) -> Array {
    let len = kernels::max(counts) + 1;
    let domain = Domain::Ints(Ints { kind: Kind::Int, base: 0, step: 1, len });
    Coded { domain, codes: with_width!(len, |C| kernels::map(counts, |count| (count + 1) as C).into()) }.into()
}

fn float_column(floats: impl Iterator<Item = Option<f64>>) -> Array {
    let codes: Vec<u64> = floats.map(|float| float.map_or(0, float_code)).collect();
    Array { domain: Domain::Floats, vector: Vector::single(codes) }
}

/// A list of floats for each group. It is empty for a group with no values.
fn float_lists<const N: usize>(lists: impl Iterator<Item = Option<[f64; N]>>) -> Array {
    let (mut offsets, mut codes) = (vec![0], Vec::new());
    for list in lists {
        codes.extend(list.into_iter().flatten().map(float_code));
        offsets.push(codes.len() as u32);
    }
    Array { domain: Domain::Floats, vector: Vector::lists(offsets, codes) }
}
