//! Sums and counts by slot, at one addition a row.

use super::{count_values, in_range, positions};
use crate::Code;

const LANES: usize = 4;
/// A word counts its rows from this bit up, and sums their codes below it.
const ROWS_BIT: u32 = 40;
const ONE_ROW: u64 = 1 << ROWS_BIT;
/// With more slots than this, rows seldom meet in one by chance.
const FEW_SLOTS: usize = 512;
/// With more slots than this, several lanes would not stay in the processor's cache.
const MOST_LANED_SLOTS: usize = 1 << 15;

/// Adds up codes of at most 32 bits.
///
/// A row goes into one word that holds both its slot's sum and count, and is emptied before it can overflow. Rows of
/// one slot that follow each other would each wait for the store before them, so those are spread over several lanes.
#[derive(Debug)]
pub struct SlotSums {
    slots: usize,
    is_counting: bool,
    lanes: [Vec<u64>; LANES],
    /// How many rows the words may hold, and how many they do.
    capacity: usize,
    pending: usize,
    totals: SlotTotals,
}

/// One entry for each slot.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct SlotTotals {
    pub codes: Vec<u64>,
    pub rows: Vec<u64>,
    /// Empty if there are none.
    pub nulls: Vec<u64>,
}

impl SlotSums {
    pub fn new(max_code: u64) -> Self {
        let capacity = ((ONE_ROW - 1) / max_code.max(1)).min(u64::MAX >> ROWS_BIT) as usize;
        let (lanes, totals) = Default::default();
        Self { slots: 0, is_counting: false, lanes, capacity, pending: 0, totals }
    }

    /// For [`count`](Self::count) alone. Its totals have no `codes`.
    pub fn counting() -> Self {
        Self { is_counting: true, ..Self::new(0) }
    }

    /// Makes room for slots below `slots`.
    pub fn grow(&mut self, slots: usize) {
        self.slots = slots;
    }

    /// Adds to one slot what has been summed elsewhere.
    pub fn add_to(&mut self, slot: usize, codes: u64, rows: usize, nulls: usize) {
        if !self.is_counting {
            sized(&mut self.totals.codes, self.slots)[slot] += codes;
        }
        sized(&mut self.totals.rows, self.slots)[slot] += rows as u64;
        if nulls > 0 {
            sized(&mut self.totals.nulls, self.slots)[slot] += nulls as u64;
        }
    }

    /// Counts a row in slot `first + number`, for each number.
    pub fn count<N: Code>(&mut self, first: usize, numbers: &[N]) {
        if self.is_counting && self.slots > MOST_LANED_SLOTS {
            let rows = &mut sized(&mut self.totals.rows, self.slots)[first..];
            return numbers.iter().for_each(|number| rows[number.index()] += 1);
        }
        self.scatter(first, numbers, numbers, |_| 0);
    }

    /// Adds each code to slot `first + number`.
    pub fn add<N: Code, C: Code>(&mut self, first: usize, numbers: &[N], codes: &[C]) {
        self.scatter(first, numbers, codes, C::wide);
        // Nulls are mostly few, so finding them costs less than a test for each row.
        if count_values(codes) < codes.len() {
            let nulls = &mut sized(&mut self.totals.nulls, self.slots)[first..];
            positions(&in_range(codes, 0, 0)).into_iter().for_each(|at| nulls[numbers[at as usize].index()] += 1);
        }
    }

    pub fn totals(&mut self) -> &SlotTotals {
        self.empty_lanes();
        &self.totals
    }

    pub fn into_totals(mut self) -> SlotTotals {
        self.empty_lanes();
        self.totals
    }

    #[inline(always)]
    fn scatter<N: Code, C: Code>(&mut self, first: usize, numbers: &[N], codes: &[C], amount: impl Fn(C) -> u64) {
        // Codes so wide that the words would be emptied all the time go straight to the totals.
        if self.capacity < numbers.len().max(self.slots) {
            let sums = &mut sized(&mut self.totals.codes, self.slots)[first..];
            let rows = &mut sized(&mut self.totals.rows, self.slots)[first..];
            for (number, &code) in numbers.iter().zip(codes) {
                sums[number.index()] += amount(code);
                rows[number.index()] += 1;
            }
            return;
        }
        if self.pending + numbers.len() > self.capacity {
            self.empty_lanes();
        }
        self.pending += numbers.len();

        let slots = self.slots;
        if self.needs_lanes(numbers) {
            add_to_lanes(
                self.lanes.each_mut().map(|lane| &mut sized(lane, slots)[first..slots]),
                numbers,
                codes,
                amount,
            );
        } else {
            add_to_lanes([&mut sized(&mut self.lanes[0], slots)[first..]], numbers, codes, amount);
        }
    }

    fn needs_lanes<N: Code>(&self, numbers: &[N]) -> bool {
        let has_runs = || numbers.windows(2).take(32).filter(|pair| pair[0] == pair[1]).count() > 4;
        self.slots <= FEW_SLOTS || (self.slots <= MOST_LANED_SLOTS && has_runs())
    }

    fn empty_lanes(&mut self) {
        let sums = sized(&mut self.totals.codes, if self.is_counting { 0 } else { self.slots });
        let rows = sized(&mut self.totals.rows, self.slots);
        for lane in &mut self.lanes {
            sums.iter_mut().zip(&*lane).for_each(|(sum, word)| *sum += word % ONE_ROW);
            rows.iter_mut().zip(&*lane).for_each(|(rows, word)| *rows += word >> ROWS_BIT);
            lane.clear();
        }
        if !self.totals.nulls.is_empty() {
            self.totals.nulls.resize(self.slots, 0);
        }
        self.pending = 0;
    }
}

#[inline(always)]
fn add_to_lanes<const L: usize, N: Code, C: Code>(
    lanes: [&mut [u64]; L],
    numbers: &[N],
    codes: &[C],
    amount: impl Fn(C) -> u64,
) {
    const UNROLLED: usize = 8;
    let ((numbers, last_numbers), (codes, last_codes)) =
        (numbers.as_chunks::<UNROLLED>(), codes.as_chunks::<UNROLLED>());
    for (numbers, codes) in numbers.iter().zip(codes) {
        for at in 0..UNROLLED {
            lanes[at % L][numbers[at].index()] += amount(codes[at]) | ONE_ROW;
        }
    }
    for (number, &code) in last_numbers.iter().zip(last_codes) {
        lanes[0][number.index()] += amount(code) | ONE_ROW;
    }
}

/// Arrays are made only when they are first written, since most are never needed.
fn sized(cells: &mut Vec<u64>, slots: usize) -> &mut [u64] {
    cells.resize(slots, 0);
    cells
}
