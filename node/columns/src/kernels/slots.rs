//! Kernels that add each row to the cell of its slot, which is how groups are measured.

use crate::Code;

pub fn count_by_slot(counts: &mut [u64], slots: &[u32]) {
    for &slot in slots {
        counts[slot as usize] += 1;
    }
}

/// A cell is the sum of its codes, and a word with its count of rows in the high half and of values in the low.
/// One pass over one cache line a row thus serves a sum, an average and the row count.
pub fn sum_by_slot<C: Code>(cells: &mut [[u64; 2]], slots: &[u32], codes: &[C]) {
    for (&slot, &code) in slots.iter().zip(codes) {
        let cell = &mut cells[slot as usize];
        cell[0] += code.wide();
        cell[1] += 1 << 32 | u64::from(code != C::NULL);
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
