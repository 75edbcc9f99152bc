//! Kernels over lists. Lists are short and uneven, so a loop for each would mispredict its end once a row; these
//! work on the flat array, with running sums.

use crate::Code;

/// Replaces each number by the sum of those up to it.
pub fn accumulate(numbers: &mut [u32]) {
    let mut sum = 0;
    for number in numbers {
        sum += *number;
        *number = sum;
    }
}

/// The length of each list.
pub fn lengths(offsets: &[u32]) -> Vec<u32> {
    offsets.iter().zip(&offsets[1..]).map(|(start, end)| end - start).collect()
}

/// The list that each item is in.
pub fn owners(offsets: &[u32]) -> Vec<u32> {
    const STRIDE: usize = 8;
    let total = offsets[offsets.len() - 1] as usize;
    let mut owners = vec![0; total + STRIDE];
    for (list, ends) in (0..).zip(offsets.windows(2)) {
        let (start, end) = (ends[0] as usize, ends[1] as usize);
        // One store covers a short list, whatever its length. What it spills, the next lists overwrite.
        owners[start..start + STRIDE].fill(list);
        if end - start > STRIDE {
            owners[start..end].fill(list);
        }
    }
    owners.truncate(total);
    owners
}

/// How many of each list's items are hits.
pub fn count_by_row(offsets: &[u32], hits: &[bool]) -> Vec<u32> {
    let mut before = vec![0; hits.len() + 1];
    let mut sum = 0;
    for (before, &hit) in before[1..].iter_mut().zip(hits) {
        sum += u32::from(hit);
        *before = sum;
    }
    lengths(&super::gather(&before, offsets))
}

/// Each list's values folded by `pick`, or null.
pub(crate) fn reduce_by_row<C: Code>(offsets: &[u32], codes: &[C], pick: impl Fn(u64, u64) -> u64) -> Vec<C> {
    let mut picked = vec![C::NULL; offsets.len() - 1];
    for (owner, &code) in owners(offsets).into_iter().zip(codes) {
        let held = &mut picked[owner as usize];
        if *held == C::NULL {
            *held = code;
        } else if code != C::NULL {
            *held = C::narrow(pick(held.wide(), code.wide()));
        }
    }
    picked
}

/// Sorts each list, and drops its nulls and repeats.
pub(crate) fn sort_sets<C: Code>(offsets: &[u32], codes: &[C]) -> (Vec<u32>, Vec<C>) {
    let mut sorted = codes.to_vec();
    let mut ends = Vec::with_capacity(offsets.len());
    ends.push(0);
    let mut kept = 0;
    for list in offsets.windows(2) {
        let list = list[0] as usize..list[1] as usize;
        sorted[list.clone()].sort_unstable();
        let mut last = C::NULL;
        for at in list {
            let code = sorted[at];
            sorted[kept] = code;
            kept += usize::from(code != last);
            last = code;
        }
        ends.push(kept as u32);
    }
    sorted.truncate(kept);
    (ends, sorted)
}
