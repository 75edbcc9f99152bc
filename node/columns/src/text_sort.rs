//! Sorts texts as integers, twelve bytes at a time.
//!
//! Addresses and titles share long beginnings, so a comparison sort would read the same bytes again at every step, each
//! time from another place in memory. This is a most-significant-digit sort with very wide digits: it sorts by the first
//! twelve bytes, and then sorts each run of equals by the next twelve.

use std::borrow::Cow;

use volans_shared::Collation;
use volans_shared::text::fold;

/// With a position's four, these fill a `u128`.
const DIGIT_BYTES: usize = 12;

/// The positions of the texts, in the collation's [order](Collation::order). Sorted runs are merged, not sorted again.
pub(crate) fn sorted_positions(texts: &[&str], collation: Collation) -> impl Iterator<Item = u32> + use<> {
    let keys: Vec<Cow<'_, str>> = texts.iter().map(|text| key(text, collation)).collect();
    let position = |entry: u128| entry as u32 as usize;
    let mut entries = Vec::from_iter(0..texts.len() as u128);
    let mut unsorted = vec![(0..entries.len(), common_prefix(&keys))];
    while let Some((range, depth)) = unsorted.pop() {
        let (mut start, run, mut has_bytes) = (range.start, &mut entries[range], false);
        for entry in &mut *run {
            let rest = keys[position(*entry)].as_bytes().get(depth..).unwrap_or_default();
            has_bytes |= !rest.is_empty();
            *entry = digit(rest, collation) | position(*entry) as u128;
        }
        if !has_bytes {
            // What is left is the same text, or the same but for its case.
            run.sort_by_key(|entry| (keys[position(*entry)].len(), texts[position(*entry)]));
            continue;
        }
        run.sort();
        for equals in run.chunk_by(|left, right| left >> 32 == right >> 32) {
            if equals[1..].iter().any(|entry| texts[position(*entry)] != texts[position(equals[0])]) {
                unsorted.push((start..start + equals.len(), depth + DIGIT_BYTES));
            }
            start += equals.len();
        }
    }
    entries.into_iter().map(|entry| entry as u32)
}

/// Bytes that sort as the text does, once their ASCII letters are folded. Few texts need a copy for that.
#[inline]
fn key(text: &str, collation: Collation) -> Cow<'_, str> {
    let is_punctuation = |letter: char| ('\u{2000}'..='\u{20ff}').contains(&letter);
    let folds_to_itself =
        |letter: char| is_punctuation(letter) || (letter != 'ς' && letter.to_lowercase().eq([letter]));
    let is_key = collation == Collation::Bytes
        || text.is_ascii()
        || text.chars().all(|letter| letter.is_ascii() || folds_to_itself(letter));
    if is_key { text.into() } else { fold(text) }
}

/// The first bytes in the high bits, with zeros where there are too few.
#[inline(always)]
fn digit(bytes: &[u8], collation: Collation) -> u128 {
    let mut first = bytes.first_chunk::<16>().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    });
    if collation == Collation::Folded {
        first.make_ascii_lowercase();
    }
    u128::from_be_bytes(first) >> 32 << 32
}

/// How many bytes all keys begin with.
fn common_prefix(keys: &[Cow<'_, str>]) -> usize {
    let mut shared = keys.first().map_or(&[][..], |first| first.as_bytes());
    for key in keys {
        if shared.is_empty() {
            break;
        }
        shared = &shared[..shared.iter().zip(key.as_bytes()).take_while(|(left, right)| left == right).count()];
    }
    shared.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_is_that_of_a_comparison_sort() {
        let parts =
            ["", "a", "A", "b", "\0", "Ä", "ä", "–", "ς", "Σ", "İ", "\u{212A}", "k", "http://a.org/", "HTTP://a.org/"];
        let mut random = fastrand::Rng::with_seed(7);
        for round in 0..2000 {
            let (collation, start) =
                ([Collation::Bytes, Collation::Folded][round % 2], parts[random.usize(..parts.len())]);
            let text =
                |_| (0..random.usize(..5)).fold(start.to_owned(), |text, _| text + parts[random.usize(..parts.len())]);
            let owned: Vec<String> = (0..round % 50).map(text).collect();
            let mut texts = Vec::from_iter(owned.iter().map(String::as_str));
            let sorted = Vec::from_iter(sorted_positions(&texts, collation).map(|at| texts[at as usize]));
            texts.sort_by(|left, right| collation.order(left, right));
            assert_eq!(sorted, texts);
        }
    }
}
