//! Binary search over positions, for sorted things that are no slice.

use std::ops::Range;

/// The first position that is not `before`, or the end of the range. Those that are `before` must all come first.
#[inline]
pub fn first_not(Range { start: mut low, end: mut high }: Range<u64>, before: impl Fn(u64) -> bool) -> u64 {
    while low < high {
        let middle = low + (high - low) / 2;
        if before(middle) { low = middle + 1 } else { high = middle }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_boundary_is_found_wherever_it_lies() {
        for range in [3..3, 3..4, 3..12, u64::MAX - 9..u64::MAX] {
            for boundary in range.start..=range.end {
                assert_eq!(first_not(range.clone(), |at| at < boundary), boundary);
            }
        }
    }
}
