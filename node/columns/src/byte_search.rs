//! Finding a byte in text where the next one is rarely more than a few bytes away.
//!
//! Cells and JSON strings are short. There, testing eight bytes in one register beats both a byte loop, which
//! mispredicts at every end, and `memchr`, whose call costs more than its search.

const ONES: u64 = u64::from_le_bytes([1; 8]);

/// The offset of the first of `wanted` at or after `from`, or the length of `bytes`.
#[inline(always)]
pub fn find_any<const N: usize>(bytes: &[u8], from: usize, wanted: [u8; N]) -> usize {
    find_any_or_below(bytes, from, wanted, 0)
}

/// Like [`find_any`], but also stops at any byte below `limit`, which is at most 128.
#[inline(always)]
pub(crate) fn find_any_or_below<const N: usize>(bytes: &[u8], from: usize, wanted: [u8; N], limit: u8) -> usize {
    let mut at = from;
    while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*word);
        let equal = |byte: &u8| first_below(word ^ (ONES * u64::from(*byte)), 1);
        let hits = wanted.iter().fold(first_below(word, limit), |hits, byte| hits | equal(byte));
        if hits != 0 {
            return at + hits.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    (at..bytes.len()).find(|at| bytes[*at] < limit || wanted.contains(&bytes[*at])).unwrap_or(bytes.len())
}

/// Sets the top bit of the lowest byte that is below `limit`. Bits above that one may be wrong.
#[inline(always)]
fn first_below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_agrees_with_a_byte_loop() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let bytes: Vec<u8> =
                (0..random.usize(..30)).map(|_| b",-\n\x0b\x00\x01\xacaaaaaaa"[random.usize(..14)]).collect();
            let (from, limit) = (random.usize(..=bytes.len()), [0, b' '][random.usize(..2)]);
            let is_wanted = |at: &usize| b",\n".contains(&bytes[*at]) || bytes[*at] < limit;
            let expected = (from..bytes.len()).find(is_wanted).unwrap_or(bytes.len());
            assert_eq!(find_any_or_below(&bytes, from, *b",\n", limit), expected, "{bytes:?} from {from}");
        }
    }
}
