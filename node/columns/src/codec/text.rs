//! The codec for dictionaries.
//!
//! ```text
//! dictionary = collation: u8, numbers: shared lengths, numbers: tail lengths, packed...
//! ```
//!
//! Sorted neighbours begin alike, so each entry is the length that it shares with the one before, and its tail.
//! The tails follow end to end, in pieces of 4 MiB.

use volans_shared::Result;

use super::bytes::{Reader, Writer, damaged};
use super::{COLLATIONS, numbers};
use crate::{Dictionary, kernels};

const PIECE: usize = 4 << 20;
/// Bounds how far damaged lengths could blow up a dictionary.
const MOST_SHARED: usize = 255;

pub(super) fn write(out: &mut Writer, dictionary: &Dictionary) -> Result<()> {
    let mut shared_lengths = Vec::with_capacity(dictionary.len());
    let mut tail_lengths = Vec::with_capacity(dictionary.len());
    let mut tails = Vec::new();
    let mut last: &[u8] = &[];
    for text in dictionary.iter().map(str::as_bytes) {
        let shared = last.iter().zip(text).take(MOST_SHARED).take_while(|(a, b)| a == b).count();
        shared_lengths.push(shared as u8);
        tail_lengths.push((text.len() - shared) as u32);
        tails.extend_from_slice(&text[shared..]);
        last = text;
    }
    out.choice(&COLLATIONS, &dictionary.collation());
    numbers::write(out, &shared_lengths)?;
    numbers::write(out, &tail_lengths)?;
    tails.chunks(PIECE).try_for_each(|piece| out.packed(piece))
}

pub(super) fn read(input: &mut Reader<'_>) -> Result<Dictionary> {
    let collation = input.choice(&COLLATIONS)?;
    let (shared_lengths, tail_lengths) =
        (numbers::read(input, MOST_SHARED as u64)?, numbers::read(input, u32::MAX.into())?);
    let (shared_lengths, tail_lengths) = (shared_lengths.to_u32(), tail_lengths.to_u32());
    let mut tails = Vec::new();
    let tails_len = kernels::sum(&tail_lengths);
    while (tails.len() as u128) < tails_len {
        tails.extend_from_slice(&input.packed()?);
    }
    let mut bytes = Vec::with_capacity(tails.len() + kernels::sum(&shared_lengths) as usize);
    let mut ends = Vec::with_capacity(tail_lengths.len() + 1);
    ends.push(0);
    let (mut rest, mut last) = (&tails[..], 0);
    for (&shared, &tail) in shared_lengths.iter().zip(&*tail_lengths) {
        let start = bytes.len();
        if last + shared as usize > start {
            return Err(damaged("an entry shares more than there is"));
        }
        bytes.extend_from_within(last..last + shared as usize);
        bytes.extend_from_slice(rest.split_off(..tail as usize).unwrap_or_default());
        ends.push(bytes.len());
        last = start;
    }
    Dictionary::from_parts(collation, bytes, ends).ok_or_else(|| damaged("its text is not UTF-8"))
}
