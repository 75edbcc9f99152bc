//! Adding blocks of rows to their slots, one metric at a time. Only codes are added; they become numbers at the end.

use std::borrow::Cow;
use std::slice::Chunks;

use volans_columns::kernels::{SlotSums, SlotTotals};
use volans_columns::{Code, Coded, Codes, Domain, Ints, Vector, float_of_code, kernels, with_codes};
use volans_shared::plan::Metric;
use volans_shared::{Kind, Result};

use super::members::Block;
use super::state::State;
use super::sums::{ExactSum, Sums};
use super::value_counts::{SparseCounts, ValueCounts};
use crate::Budget;
use crate::bind::{Binder, Bound};
use crate::slots::{self, Places, Slots};

/// A metric bound to one source.
pub(super) struct BoundMetric {
    method: Method,
    /// None for a count of rows.
    values: Option<Bound>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Count,
    Sum,
    Min,
    Max,
    ValueCounts,
}

impl BoundMetric {
    pub(super) fn bind<'a>(metric: &'a Metric, binder: &Binder<'a>) -> Result<Self> {
        let (method, values) = match metric {
            Metric::Rows | Metric::Formula(_) => return Ok(Self { method: Method::Count, values: None }),
            Metric::Count(of) => (Method::Count, binder.expr(of)?),
            Metric::Sum(of) | Metric::Total(of) | Metric::Average(of) => (Method::Sum, binder.expr(of)?),
            Metric::Min(of, collation) => (Method::Min, binder.collated(binder.expr(of)?, *collation)?),
            Metric::Max(of, collation) => (Method::Max, binder.collated(binder.expr(of)?, *collation)?),
            Metric::Distinct(of) | Metric::Percentile(of, _) | Metric::Histogram(of) => {
                (Method::ValueCounts, binder.expr(of)?)
            }
        };
        Ok(Self { method, values: Some(values) })
    }

    pub(super) fn is_rows(&self) -> bool {
        self.values.is_none()
    }

    pub(super) fn is_single(&self) -> bool {
        self.values.as_ref().is_none_or(|values| values.node.is_single())
    }
}

pub(super) struct Accumulator<'a>(Option<(&'a Bound, Cells)>);

/// What is kept for each slot.
enum Cells {
    /// For codes of up to 32 bits. It counts values and rows too.
    Narrow {
        sums: SlotSums,
        is_sum: bool,
    },
    Counts(Vec<u64>),
    /// For any other numbers.
    Wide(Sums),
    Min(Vec<u64>),
    Max(Vec<u64>),
    /// The count of each pair of a slot and a code.
    DenseCounts(Slots, Vec<u64>),
    SparseCounts(SparseCounts),
}

impl<'a> Accumulator<'a> {
    pub(super) fn new(measure: &'a BoundMetric, slots: &Slots, rows: usize) -> Self {
        let Some(values) = &measure.values else { return Self(None) };
        let max_code = values.domain.max_code();
        let is_narrow = max_code <= u32::MAX.into() && values.node.is_single();
        let cells = match measure.method {
            Method::Count if is_narrow => Cells::Narrow { sums: SlotSums::new(max_code), is_sum: false },
            Method::Count => Cells::Counts(Vec::new()),
            Method::Sum if is_narrow && is_summable(&values.domain) => {
                Cells::Narrow { sums: SlotSums::new(max_code), is_sum: true }
            }
            Method::Sum => Cells::Wide(Sums::new(unit(&values.domain))),
            Method::Min => Cells::Min(Vec::new()),
            Method::Max => Cells::Max(Vec::new()),
            Method::ValueCounts => {
                let max_slot = if slots.is_dense() { slots.len() as u64 - 1 } else { u32::MAX.into() };
                match Slots::new([max_slot, max_code].into_iter(), rows) {
                    pairs if pairs.is_dense() => Cells::DenseCounts(pairs, Vec::new()),
                    _ => Cells::SparseCounts(SparseCounts::default()),
                }
            }
        };
        Self(Some((values, cells)))
    }

    pub(super) fn counts_rows(&self) -> bool {
        match &self.0 {
            Some((values, Cells::DenseCounts(..))) => values.node.is_single(),
            other => matches!(other, Some((_, Cells::Narrow { .. }))),
        }
    }

    /// The rows in each slot, if it [counts them](Self::counts_rows).
    pub(super) fn rows(&mut self) -> Cow<'_, [u64]> {
        match &mut self.0 {
            Some((_, Cells::Narrow { sums, .. })) => sums.totals().rows[..].into(),
            Some((values, Cells::DenseCounts(_, counts))) => {
                dense_counts(counts, &values.domain).map(|counts| counts.iter().sum()).collect()
            }
            _ => Cow::default(),
        }
    }

    /// The memory that it needs for so many slots.
    pub(super) fn bytes(&self, slots: usize) -> usize {
        match &self.0 {
            None => 0,
            Some((_, Cells::DenseCounts(pairs, _))) => 8 * pairs.len(),
            Some((_, Cells::SparseCounts(counts))) => counts.bytes(),
            Some((_, Cells::Narrow { .. })) => 32 * slots,
            Some((_, Cells::Wide(_))) => 48 * slots,
            Some(_) => 8 * slots,
        }
    }

    pub(super) fn add(&mut self, block: &Block<'_>, slots: usize, budget: &Budget) -> Result<()> {
        let Some((values, cells)) = &mut self.0 else { return Ok(()) };
        cells.grow(slots);
        let Vector { offsets, codes } = values.node.read(&block.rows, budget)?;
        match (&block.places, &mut *cells) {
            // Without making the slot of each row first.
            (Places::Apart { first, numbers }, Cells::Narrow { sums, .. }) => {
                with_codes!(numbers, |numbers| with_codes!(&codes, |codes| sums.add(*first, numbers, codes)));
            }
            (Places::Together { slot, count, mask }, cells)
                if !matches!(cells, Cells::DenseCounts(..) | Cells::SparseCounts(_)) =>
            {
                with_codes!(&codes, |codes| match mask {
                    Some(mask) => cells.add_together(*slot, &kernels::keep(codes, mask), *count, &values.domain),
                    None => cells.add_together(*slot, codes, *count, &values.domain),
                });
            }
            _ => {
                let slots = match offsets {
                    Some(offsets) => block.places.slots().gather(&kernels::owners(&offsets).into()),
                    None => block.places.slots(),
                };
                with_codes!(&codes, |codes| cells.add(slots, codes, &values.domain));
            }
        }
        Ok(())
    }

    /// The state of the `used` slots, in that order, out of `slots`.
    pub(super) fn finish(self, used: &[u32], slots: usize) -> State {
        let Some((values, cells)) = self.0 else { return State::Rows };
        let domain = &values.domain;
        let coded = |codes: Vec<u64>| Coded {
            domain: domain.clone(),
            codes: Codes::collect(domain.max_code(), used.iter().map(|&slot| codes[slot as usize])),
        };
        match cells {
            Cells::Narrow { mut sums, is_sum } => {
                let SlotTotals { codes, rows, nulls } = sums.totals();
                let mut counts = kernels::gather(rows, used);
                if !nulls.is_empty() {
                    counts.iter_mut().zip(used).for_each(|(count, &slot)| *count -= nulls[slot as usize]);
                }
                let (true, Domain::Ints(ints)) = (is_sum, domain) else { return State::Counts(counts) };
                let sums = used.iter().zip(&counts);
                let units = sums.map(|(&slot, &count)| ExactSum(total(ints, codes[slot as usize].into(), count)));
                State::Sums(Sums { units: units.collect(), counts, floats: Vec::new(), kind: ints.kind })
            }
            Cells::Counts(counts) => State::Counts(kernels::gather(&counts, used)),
            Cells::Wide(Sums { counts, units, floats, kind }) => State::Sums(Sums {
                counts: kernels::gather(&counts, used),
                units: kernels::gather(&units, used),
                floats: kernels::gather(&floats, used),
                kind,
            }),
            Cells::Min(codes) => State::Min(coded(codes)),
            Cells::Max(codes) => State::Max(coded(codes)),
            Cells::DenseCounts(_, counts) => {
                let array = |&slot: &u32| dense_counts(&counts, domain).nth(slot as usize).unwrap_or_default();
                State::ValueCounts(ValueCounts::of_arrays(domain, used.iter().map(array)))
            }
            Cells::SparseCounts(counts) => State::ValueCounts(counts.finish(domain, &slots::ranks(used, slots))),
        }
    }
}

fn is_summable(domain: &Domain) -> bool {
    matches!(domain, Domain::Ints(ints) if ints.kind != Kind::Bool)
}

/// The kind of the domain's values that are summed exactly.
fn unit(domain: &Domain) -> Kind {
    domain
        .kind()
        .filter(|kind| kind.scale().is_some() || kind.tick().is_some() || *kind == Kind::Time)
        .unwrap_or(Kind::Int)
}

/// The sum of `count` numbers whose codes add up to `codes`.
#[inline]
fn total(ints: &Ints, codes: u128, count: u64) -> i128 {
    i128::from(ints.base) * i128::from(count) + (codes as i128 - i128::from(count)) * i128::from(ints.step)
}

/// Each slot's counts, by code. Dense pairs lie slot by slot from pair 1, each slot with null and all codes.
fn dense_counts<'a>(counts: &'a [u64], domain: &Domain) -> Chunks<'a, u64> {
    counts.get(1..).unwrap_or_default().chunks(domain.max_code() as usize + 1)
}

impl Cells {
    fn grow(&mut self, slots: usize) {
        match self {
            Self::Narrow { sums, .. } => sums.grow(slots),
            Self::Counts(cells) | Self::Min(cells) | Self::Max(cells) => cells.resize(slots, 0),
            Self::Wide(sums) => {
                sums.counts.resize(slots, 0);
                sums.units.resize(slots, ExactSum(0));
                sums.floats.resize(slots, Default::default());
            }
            Self::DenseCounts(..) | Self::SparseCounts(_) => {}
        }
    }

    /// Adds codes of `rows` rows that are all in one slot, with kernels that fold a whole block at once.
    fn add_together<C: Code>(&mut self, slot: usize, codes: &[C], rows: usize, domain: &Domain) {
        let values = || kernels::count_values(codes);
        match (&mut *self, domain) {
            (Self::Narrow { sums, .. }, _) => sums.add_to(slot, kernels::sum(codes) as u64, rows, rows - values()),
            (Self::Counts(counts), _) => counts[slot] += values() as u64,
            (Self::Wide(sums), Domain::Ints(ints)) if is_summable(domain) => {
                let count = values() as u64;
                sums.add_units(slot, count, total(ints, kernels::sum(codes), count));
            }
            (Self::Min(least), _) => kernels::min_by_slot(least, &[slot as u32], &[kernels::min(codes)]),
            (Self::Max(most), _) => most[slot] = most[slot].max(kernels::max(codes)),
            _ => self.add(vec![slot as u32; codes.len()].into(), codes, domain),
        }
    }

    fn add<C: Code>(&mut self, slots: Codes<'_>, codes: &[C], domain: &Domain) {
        match self {
            Self::Narrow { sums, .. } => sums.add(0, &slots.to_u32(), codes),
            Self::Counts(counts) => {
                for (&slot, &code) in slots.to_u32().iter().zip(codes) {
                    counts[slot as usize] += u64::from(code != C::NULL);
                }
            }
            Self::Wide(sums) => add_wide(sums, &slots.to_u32(), codes, domain),
            Self::Min(least) => kernels::min_by_slot(least, &slots.to_u32(), codes),
            Self::Max(most) => kernels::max_by_slot(most, &slots.to_u32(), codes),
            Self::SparseCounts(counts) => counts.add(&slots.to_u32(), codes),
            Self::DenseCounts(pairs, counts) => {
                let assigned = pairs.assign(&[slots, codes.into()], codes.len());
                counts.resize(pairs.len(), 0);
                kernels::count_by_slot(counts, &assigned);
            }
        }
    }
}

fn add_wide<C: Code>(sums: &mut Sums, slots: &[u32], codes: &[C], domain: &Domain) {
    let present =
        slots.iter().zip(codes).filter(|(_, code)| **code != C::NULL).map(|(&slot, code)| (slot as usize, code.wide()));
    match domain {
        Domain::Ints(ints) if is_summable(domain) => {
            present.for_each(|(slot, code)| sums.add_units(slot, 1, ints.number(code).into()))
        }
        Domain::Floats => present.for_each(|(slot, code)| sums.add_float(slot, float_of_code(code))),
        Domain::Values(values, _) => present.for_each(|(slot, code)| sums.add_value(slot, &values[code as usize - 1])),
        Domain::Ints(_) | Domain::Text(_) => {}
    }
}
