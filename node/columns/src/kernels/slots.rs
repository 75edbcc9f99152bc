//! Kernels that add each row to the cell of its slot, which is how groups are measured.

use crate::Code;

pub fn count_by_slot(counts: &mut [u64], slots: &[u32]) {
    let (eights, rest) = slots.as_chunks::<8>();
    eights.iter().for_each(|eight| eight.iter().for_each(|&slot| counts[slot as usize] += 1));
    rest.iter().for_each(|&slot| counts[slot as usize] += 1);
}

/// With more slots than this, each has few rows, so a new extreme is too common for a branch to be predicted.
const FEW_SLOTS: usize = 2048;

pub fn max_by_slot<C: Code>(most: &mut [u64], slots: &[u32], codes: &[C]) {
    keep_best(most, slots, codes, |code, cell| code > cell);
}

/// Passes over nulls, in the cells too.
pub fn min_by_slot<C: Code>(least: &mut [u64], slots: &[u32], codes: &[C]) {
    keep_best(least, slots, codes, |code, cell| code.wrapping_sub(1) < cell.wrapping_sub(1));
}

#[inline(always)]
fn keep_best<C: Code>(cells: &mut [u64], slots: &[u32], codes: &[C], beats: impl Fn(u64, u64) -> bool) {
    let rows = slots.iter().zip(codes).map(|(&slot, code)| (slot as usize, code.wide()));
    if cells.len() > FEW_SLOTS {
        for (slot, code) in rows {
            cells[slot] = std::hint::select_unpredictable(beats(code, cells[slot]), code, cells[slot]);
        }
        return;
    }
    for (slot, code) in rows {
        // The branch saves a store, which the next row of the slot would wait for.
        if beats(code, cells[slot]) {
            cells[slot] = code;
        }
    }
}
