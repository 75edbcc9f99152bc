//! Counts and sums.

use volans_columns::kernels::{CompensatedSum, SlotSums, SlotTotals};
use volans_columns::{Array, Code, Coded, Domain, Ints, Vector, kernels, with_codes, with_width};
use volans_shared::{Decimal, Error, Kind, Result};

use super::{Accumulator, Merge, Statistic};
use super::{count_column, float_column, float_lists, merge_cells, slots_of_codes, together};
use crate::bind::{FLOAT_OVERFLOW, NUMERIC_OVERFLOW, encode_exact};
use crate::run::Decoder;
use crate::slots::Places;

/// Sums of exact numbers by their codes, which are turned into numbers once for each group. It counts rows too.
pub(super) struct CodeSums {
    /// `None` if it only counts rows.
    input: Option<(usize, Ints)>,
    adding: Option<SlotSums>,
    totals: SlotTotals,
}

impl CodeSums {
    pub(super) fn of_rows() -> Self {
        Self { input: None, adding: Some(SlotSums::counting()), totals: SlotTotals::default() }
    }

    pub(super) fn new(input: usize, ints: Ints) -> Self {
        Self { input: Some((input, ints)), adding: Some(SlotSums::new(ints.len)), totals: SlotTotals::default() }
    }

    fn counts(&self, groups: &[u32]) -> Vec<u64> {
        let mut counts = kernels::gather(&self.totals.rows, groups);
        if !self.totals.nulls.is_empty() {
            kernels::update(&mut counts, &kernels::gather(&self.totals.nulls, groups), |rows, nulls| rows - nulls);
        }
        counts
    }
}

impl Accumulator for CodeSums {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize) {
        let Some(sums) = &mut self.adding else { return };
        let Some((input, _)) = self.input else { return places.count_rows(sums, slots) };
        let input = &inputs[input];
        sums.grow(slots);
        match (places, together(places, input), &input.offsets) {
            (Places::Apart { first, numbers }, _, None) => {
                with_codes!(numbers, |numbers| with_codes!(&input.codes, |codes| sums.add(*first, numbers, codes)));
            }
            (&Places::Together { count, .. }, Some((slot, codes)), None) => with_codes!(codes, |codes| {
                sums.add_to(slot, kernels::sum(codes) as u64, count, count - kernels::count_values(codes));
            }),
            _ => with_codes!(&input.codes, |codes| sums.add(0, &slots_of_codes(places, input), codes)),
        }
    }

    fn seal(&mut self, slots: usize) {
        if let Some(mut sums) = self.adding.take() {
            sums.grow(slots);
            self.totals = sums.into_totals();
        }
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        let ints = match (statistic, self.input) {
            (Statistic::Rows, _) | (_, None) => return Ok(count_column(&kernels::gather(&self.totals.rows, groups))),
            (Statistic::Count, _) => return Ok(count_column(&self.counts(groups))),
            (_, Some((_, ints))) => ints,
        };
        let (counts, codes) = (self.counts(groups), kernels::gather(&self.totals.codes, groups));
        if let Some(column) = narrow_sums(ints, &counts, &codes) {
            return Ok(column);
        }
        let sum = |(codes, count): (u64, u64)| {
            let steps = codes - count;
            (count, i128::from(ints.base) * i128::from(count) + i128::from(steps) * i128::from(ints.step))
        };
        exact_column(statistic, ints.kind, codes.into_iter().zip(counts).map(sum).collect())
    }

    fn bytes(&self, slots: usize) -> usize {
        slots * if self.input.is_some() { 32 } else { 8 }
    }

    fn rows(&self) -> &[u64] {
        &self.totals.rows
    }
}

impl Merge for CodeSums {
    fn merge(&mut self, mut other: Self, moves: Option<&[u32]>, slots: usize) {
        self.seal(slots);
        other.seal(moves.map_or(slots, <[u32]>::len));
        let (SlotTotals { codes, rows, nulls }, others) = (&mut self.totals, other.totals);
        for (cells, others) in [(codes, others.codes), (rows, others.rows), (nulls, others.nulls)] {
            if !cells.is_empty() || !others.is_empty() {
                merge_cells(cells, &others, moves, slots, |cell, other| *cell += other);
            }
        }
    }
}

/// The sums in vectorised loops, if every group has a value and no sum can be near the end of 64 bits.
fn narrow_sums(ints: Ints, counts: &[u64], codes: &[u64]) -> Option<Array> {
    const MIDDLE: u64 = 1 << 63;
    let largest = ints.base.unsigned_abs().max(ints.number(ints.len).unsigned_abs());
    if largest.checked_mul(kernels::max(counts))? >= MIDDLE / 2 || kernels::count_values(counts) < counts.len().max(1) {
        return None;
    }
    // From the middle of the unsigned numbers, the sums are ordered as codes are.
    let of_null = ints.number(0) as u64;
    let sums = kernels::zip(counts, codes, move |count, codes| {
        MIDDLE.wrapping_add(count.wrapping_mul(of_null)).wrapping_add(codes.wrapping_mul(ints.step))
    });
    let (least, most) = (kernels::min(&sums), kernels::max(&sums));
    let domain = Ints::spanning(ints.kind, (least ^ MIDDLE) as i64, (most ^ MIDDLE) as i64, 1)?;
    let codes = with_width!(domain.len, |C| kernels::map(&sums, move |sum| (sum - least + 1) as C).into());
    Some(Coded { domain: Domain::Ints(domain), codes }.into())
}

/// From each group's count of values and their sum.
fn exact_column(statistic: Statistic, kind: Kind, cells: Vec<(u64, i128)>) -> Result<Array> {
    let has_value = |&(count, _): &(u64, i128)| count > 0 || statistic == Statistic::Total;
    let sums: Vec<i128> = cells.iter().filter(|cell| has_value(cell)).map(|&(_, sum)| sum).collect();
    let limit = 10_u128.pow(Decimal::MAX_PRECISION.into());
    if sums.iter().any(|sum| sum.unsigned_abs() >= limit) {
        return Err(Error::invalid(NUMERIC_OVERFLOW));
    }
    Ok(encode_exact(kind, &sums).with_nulls(cells.iter().map(has_value)).into())
}

/// Sums of exact numbers that are too wide for [`CodeSums`].
pub(super) struct ExactSums {
    input: usize,
    kind: Kind,
    decode: Decoder<i128>,
    cells: Vec<ExactCell>,
}

/// The sum is `sum + carries * 2^128`, so that whether it overflows does not depend on the order of the rows.
#[derive(Clone, Copy, Default)]
struct ExactCell {
    count: u64,
    carries: i64,
    sum: i128,
}

impl ExactCell {
    #[inline]
    fn add(&mut self, other: &Self) {
        let (sum, has_wrapped) = self.sum.overflowing_add(other.sum);
        let carry = if has_wrapped { other.sum.signum() as i64 } else { 0 };
        *self = Self { count: self.count + other.count, carries: self.carries + other.carries + carry, sum };
    }
}

impl ExactSums {
    pub(super) fn new(input: usize, kind: Kind, decode: Decoder<i128>) -> Self {
        Self { input, kind, decode, cells: Vec::new() }
    }
}

impl Accumulator for ExactSums {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize) {
        self.seal(slots);
        let input = &inputs[self.input];
        let rows = slots_of_codes(places, input).into_iter().zip((self.decode)(&input.codes));
        with_codes!(&input.codes, |codes| {
            for ((slot, sum), _) in rows.zip(codes).filter(|(_, code)| code.wide() != 0) {
                self.cells[slot as usize].add(&ExactCell { count: 1, carries: 0, sum });
            }
        });
    }

    fn seal(&mut self, slots: usize) {
        self.cells.resize(slots, ExactCell::default());
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        let cells = kernels::gather(&self.cells, groups);
        if statistic == Statistic::Count {
            return Ok(count_column(&kernels::map(&cells, |cell| cell.count)));
        }
        let sums = cells.iter().map(|cell| (cell.count, if cell.carries == 0 { cell.sum } else { i128::MAX }));
        exact_column(statistic, self.kind, sums.collect())
    }

    fn bytes(&self, slots: usize) -> usize {
        slots * size_of::<ExactCell>()
    }
}

impl Merge for ExactSums {
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, slots: usize) {
        merge_cells(&mut self.cells, &other.cells, moves, slots, ExactCell::add);
    }
}

pub(super) struct FloatSums {
    input: usize,
    decode: Decoder<f64>,
    cells: Vec<(u64, CompensatedSum)>,
    /// If no input is infinite or NaN, a sum that is has overflowed.
    is_all_finite: bool,
}

impl FloatSums {
    pub(super) fn new(input: usize, decode: Decoder<f64>) -> Self {
        Self { input, decode, cells: Vec::new(), is_all_finite: true }
    }
}

impl Accumulator for FloatSums {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize) {
        self.seal(slots);
        let input = &inputs[self.input];
        let together = together(places, input);
        let floats = (self.decode)(together.as_ref().map_or(&input.codes, |(_, codes)| codes));
        self.is_all_finite &= !kernels::any(&floats, |float| !float.is_finite());
        if let Some((slot, codes)) = together {
            let (count, sum) = &mut self.cells[slot];
            *count += with_codes!(codes, |codes| kernels::count_values(codes)) as u64;
            return sum.merge(kernels::sum_floats(&floats));
        }
        let cells = &mut self.cells[..];
        with_codes!(&input.codes, |codes| {
            for ((slot, float), code) in slots_of_codes(places, input).into_iter().zip(floats).zip(codes) {
                let (count, sum) = &mut cells[slot as usize];
                *count += u64::from(code.wide() != 0);
                sum.add(float);
            }
        });
    }

    fn seal(&mut self, slots: usize) {
        self.cells.resize(slots, Default::default());
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        let cells = kernels::gather(&self.cells, groups);
        let sums = cells.iter().map(|&(count, sum)| (count > 0).then_some(sum));
        match statistic {
            Statistic::Count => Ok(count_column(&kernels::map(&cells, |(count, _)| count))),
            _ if self.is_all_finite && kernels::any(&cells, |(_, sum)| !sum.value().is_finite()) => {
                Err(Error::invalid(FLOAT_OVERFLOW))
            }
            Statistic::Partial => Ok(float_lists(sums.map(|sum| sum.map(CompensatedSum::parts)))),
            _ => Ok(float_column(sums.map(|sum| sum.map(CompensatedSum::value)))),
        }
    }

    fn bytes(&self, slots: usize) -> usize {
        slots * size_of::<(u64, CompensatedSum)>()
    }
}

impl Merge for FloatSums {
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, slots: usize) {
        self.is_all_finite &= other.is_all_finite;
        merge_cells(&mut self.cells, &other.cells, moves, slots, |(count, sum), other| {
            *count += other.0;
            sum.merge(other.1);
        });
    }
}
