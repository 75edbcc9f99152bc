//! Kernels that add each row to the cell of its slot, which is how groups are measured.

use crate::Code;

pub fn count_by_slot(counts: &mut [u64], slots: &[u32]) {
    for &slot in slots {
        counts[slot as usize] += 1;
    }
}

/// What [`SlotSums`] knows of one slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotSum {
    pub codes: u64,
    /// The codes that are not null.
    pub values: u32,
    pub rows: u32,
}

/// Sums and counts for each slot, of up to 2³² codes of up to 32 bits.
///
/// A row costs one addition where it can: narrow codes go into a word that holds all three numbers, which is emptied
/// before it can overflow. Rows of one slot that follow each other would each wait for the store before them, so there
/// they take turns among several such words.
#[derive(Debug, Default)]
pub struct SlotSums {
    sums: Vec<SlotSum>,
    /// For each slot: the codes in bits 0 to 31, the values in 32 to 47, the rows in 48 to 63.
    lanes: [Vec<u64>; LANES],
    /// The most rows that one word may hold.
    pending: usize,
}

const LANES: usize = 4;
const MOST_PENDING: usize = u16::MAX as usize;
/// With more slots, emptying the words costs more than they save.
const MOST_PACKED_SLOTS: usize = 1 << 14;

impl SlotSums {
    /// Makes room for slots below `slots`.
    pub fn grow(&mut self, slots: usize) {
        self.sums.resize(slots, SlotSum::default());
    }

    /// Adds to one slot what has been summed elsewhere.
    pub fn add_to(&mut self, slot: usize, more: SlotSum) {
        self.sums[slot].add(more);
    }

    pub fn add<C: Code>(&mut self, slots: &[u32], codes: &[C]) {
        if C::MAX > u16::MAX.into() || self.sums.len() > MOST_PACKED_SLOTS || slots.len() > MOST_PENDING {
            for (&slot, &code) in slots.iter().zip(codes) {
                self.sums[slot as usize].add(SlotSum { codes: code.wide(), values: (code != C::NULL).into(), rows: 1 });
            }
            return;
        }
        let word = |code: C| code.wide() | u64::from(code != C::NULL) << 32 | 1 << 48;
        let takes_turns =
            self.sums.len() <= 512 || slots.windows(2).take(32).filter(|pair| pair[0] == pair[1]).count() > 4;
        let in_turns = if takes_turns { slots.len() / LANES * LANES } else { 0 };
        self.make_room(in_turns / LANES + slots.len() - in_turns, if takes_turns { LANES } else { 1 });

        let [first, second, third, fourth] = self.lanes.each_mut().map(Vec::as_mut_slice);
        for (slots, codes) in slots[..in_turns].as_chunks::<LANES>().0.iter().zip(codes.as_chunks::<LANES>().0) {
            first[slots[0] as usize] += word(codes[0]);
            second[slots[1] as usize] += word(codes[1]);
            third[slots[2] as usize] += word(codes[2]);
            fourth[slots[3] as usize] += word(codes[3]);
        }
        for (&slot, &code) in slots[in_turns..].iter().zip(&codes[in_turns..]) {
            first[slot as usize] += word(code);
        }
    }

    /// One for each slot.
    pub fn finish(&mut self) -> &[SlotSum] {
        self.empty_lanes();
        &self.sums
    }

    fn make_room(&mut self, rows: usize, lanes: usize) {
        if self.pending + rows > MOST_PENDING {
            self.empty_lanes();
        }
        self.pending += rows;
        self.lanes[..lanes].iter_mut().for_each(|lane| lane.resize(self.sums.len(), 0));
    }

    fn empty_lanes(&mut self) {
        for lane in &mut self.lanes {
            for (sum, word) in self.sums.iter_mut().zip(lane.drain(..)) {
                sum.add(SlotSum {
                    codes: word & 0xFFFF_FFFF,
                    values: u32::from((word >> 32) as u16),
                    rows: (word >> 48) as u32,
                });
            }
        }
        self.pending = 0;
    }
}

impl SlotSum {
    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.codes += other.codes;
        self.values += other.values;
        self.rows += other.rows;
    }
}

pub fn max_by_slot<C: Code>(most: &mut [u64], slots: &[u32], codes: &[C]) {
    for (&slot, &code) in slots.iter().zip(codes) {
        let cell = &mut most[slot as usize];
        // A new greatest is rare, so this branch is well predicted and saves the store.
        if code.wide() > *cell {
            *cell = code.wide();
        }
    }
}

/// Passes over nulls, in the cells too.
pub fn min_by_slot<C: Code>(least: &mut [u64], slots: &[u32], codes: &[C]) {
    for (&slot, &code) in slots.iter().zip(codes) {
        let cell = &mut least[slot as usize];
        if code.wide().wrapping_sub(1) < cell.wrapping_sub(1) {
            *cell = code.wide();
        }
    }
}
