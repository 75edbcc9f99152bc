//! Variances, covariances and correlations.

use volans_columns::{Array, Vector, kernels, with_codes};
use volans_shared::Result;

use super::{Accumulator, Merge, Statistic, float_column, float_lists, merge_cells, slots_of_codes};
use crate::run::Decoder;
use crate::slots::Places;

pub(super) struct Moments {
    source: Source,
    cells: Vec<Cell>,
}

enum Source {
    Pairs([(usize, Decoder<f64>); 2]),
    /// Each row is a list of a cell's numbers, or empty.
    Partials(usize, Decoder<f64>),
}

/// Sums of each value's distance from the group's first. Plain sums of squares would cancel where the values lie far
/// from zero, and a running mean would cost a division a row.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Cell {
    count: f64,
    first: [f64; 2],
    sums: [f64; 2],
    squares: [f64; 2],
    products: f64,
}

impl Cell {
    #[inline]
    fn add(&mut self, x: f64, y: f64) {
        if self.count == 0.0 {
            self.first = [x, y];
        }
        let (x, y) = (x - self.first[0], y - self.first[1]);
        self.count += 1.0;
        self.sums = [self.sums[0] + x, self.sums[1] + y];
        self.squares = [self.squares[0] + x * x, self.squares[1] + y * y];
        self.products += x * y;
    }

    fn merge(&mut self, other: &Self) {
        if self.count == 0.0 {
            *self = *other;
        } else if other.count > 0.0 {
            let shifts = [0, 1].map(|axis| other.first[axis] - self.first[axis]);
            let shifted = |a: usize, b: usize| {
                shifts[a] * other.sums[b] + shifts[b] * other.sums[a] + other.count * shifts[a] * shifts[b]
            };
            for (axis, shift) in shifts.into_iter().enumerate() {
                self.squares[axis] += other.squares[axis] + shifted(axis, axis);
                self.sums[axis] += other.sums[axis] + other.count * shift;
            }
            self.products += other.products + shifted(0, 1);
            self.count += other.count;
        }
    }

    fn to_list(self) -> [f64; 8] {
        let Self { count, first: [x, y], sums: [sum_x, sum_y], squares: [xx, yy], products } = self;
        [count, x, y, sum_x, sum_y, xx, yy, products]
    }

    fn of_list([count, x, y, sum_x, sum_y, xx, yy, products]: [f64; 8]) -> Self {
        Self { count, first: [x, y], sums: [sum_x, sum_y], squares: [xx, yy], products }
    }

    fn statistic(&self, statistic: Statistic) -> Option<f64> {
        let about_means = |sum: f64, a: usize, b: usize| sum - self.sums[a] * self.sums[b] / self.count;
        let products = about_means(self.products, 0, 1);
        if let Statistic::Covariance { sample } = statistic {
            let freedom = self.count - f64::from(u8::from(sample));
            return (freedom > 0.0).then(|| products / freedom);
        }
        let [x, y] = [0, 1].map(|axis| about_means(self.squares[axis], axis, axis));
        (self.count > 0.0 && x != 0.0 && y != 0.0).then(|| products / (x * y).sqrt())
    }
}

impl Moments {
    pub(super) fn of_pairs(inputs: [(usize, Decoder<f64>); 2]) -> Self {
        Self { source: Source::Pairs(inputs), cells: Vec::new() }
    }

    pub(super) fn of_partials(input: usize, decode: Decoder<f64>) -> Self {
        Self { source: Source::Partials(input, decode), cells: Vec::new() }
    }
}

impl Accumulator for Moments {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize) {
        self.seal(slots);
        match &self.source {
            Source::Pairs(pair) => {
                let mut slots = slots_of_codes(places, &inputs[pair[0].0]);
                let [xs, ys] = pair.each_ref().map(|(input, decode)| {
                    let codes = &inputs[*input].codes;
                    slots = kernels::keep(&slots, &with_codes!(codes, |codes| kernels::in_range(codes, 1, u64::MAX)));
                    decode(codes)
                });
                slots.into_iter().zip(xs).zip(ys).for_each(|((slot, x), y)| self.cells[slot as usize].add(x, y));
            }
            Source::Partials(input, decode) => {
                let (slots, numbers) = (slots_of_codes(places, &inputs[*input]), decode(&inputs[*input].codes));
                for (&list, &slot) in numbers.as_chunks().0.iter().zip(slots.iter().step_by(8)) {
                    self.cells[slot as usize].merge(&Cell::of_list(list));
                }
            }
        }
    }

    fn seal(&mut self, slots: usize) {
        self.cells.resize(slots, Cell::default());
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        let cells = groups.iter().map(|&slot| &self.cells[slot as usize]);
        Ok(match statistic {
            Statistic::Partial => float_lists(cells.map(|cell| (cell.count > 0.0).then(|| cell.to_list()))),
            _ => float_column(cells.map(|cell| cell.statistic(statistic))),
        })
    }

    fn bytes(&self, slots: usize) -> usize {
        slots * size_of::<Cell>()
    }
}

impl Merge for Moments {
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, slots: usize) {
        merge_cells(&mut self.cells, &other.cells, moves, slots, Cell::merge);
    }
}
