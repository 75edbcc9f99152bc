//! Kernels that add each row to the cell of its slot, which is how groups are measured.

use crate::Code;

pub fn count_by_slot(counts: &mut [u64], slots: &[u32]) {
    let (eights, rest) = slots.as_chunks::<8>();
    eights.iter().for_each(|eight| eight.iter().for_each(|&slot| counts[slot as usize] += 1));
    rest.iter().for_each(|&slot| counts[slot as usize] += 1);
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
