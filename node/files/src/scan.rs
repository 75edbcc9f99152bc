//! Finding a byte in text where the next one is rarely more than a few bytes away.
//!
//! Cells and JSON strings are short. There, testing eight bytes in one register beats both a byte loop, which
//! mispredicts at every end, and `memchr`, whose call costs more than its search.

const ONES: u64 = u64::from_le_bytes([1; 8]);

/// The offset of the first of `wanted` at or after `from`, or the length of `bytes`.
#[inline(always)]
pub(crate) fn find_any<const N: usize>(bytes: &[u8], from: usize, wanted: [u8; N]) -> usize {
    let mut at = from;
    while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*word);
        let hits = wanted.iter().fold(0, |hits, byte| hits | first_zero(word ^ (ONES * u64::from(*byte))));
        if hits != 0 {
            return at + hits.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    (at..bytes.len()).find(|at| wanted.contains(&bytes[*at])).unwrap_or(bytes.len())
}

/// Sets the top bit of the lowest zero byte. Bits above it may be wrong.
#[inline(always)]
fn first_zero(word: u64) -> u64 {
    word.wrapping_sub(ONES) & !word & (ONES << 7)
}

/// How many lines end in `bytes`, by LF, CRLF or CR.
pub(crate) fn count_lines(bytes: &[u8]) -> u64 {
    let lone_returns = memchr::memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}

/// A user's text for a message: quoted, with controls escaped, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    const MOST_SHOWN: usize = 60;
    match text.char_indices().nth(MOST_SHOWN) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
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
            let from = random.usize(..=bytes.len());
            let expected = (from..bytes.len()).find(|at| b",\n".contains(&bytes[*at])).unwrap_or(bytes.len());
            assert_eq!(find_any(&bytes, from, *b",\n"), expected, "{bytes:?} from {from}");
        }
    }

    #[test]
    fn each_kind_of_line_end_counts_once() {
        assert_eq!(count_lines(b"a\nb\r\nc\rd"), 3);
    }
}
