//! The codec for dictionaries.
//!
//! ```text
//! dictionary = collation: u8, numbers: shared lengths, numbers: tail lengths, packed...
//! ```
//!
//! This is front coding. Sorted neighbours begin alike, so each entry is the length that it shares with the one before,
//! and its tail. The tails follow end to end, in pieces of 4 MiB.

use std::borrow::Cow;
use std::ops::Range;

use volans_shared::{Collation, Result};

use super::bytes::{Reader, Writer, damaged};
use super::{COLLATIONS, numbers};
use crate::{Dictionary, kernels};

const PIECE: usize = 4 << 20;
/// Bounds how far damaged lengths could blow up a dictionary.
const MOST_SHARED: usize = 255;

/// The entries with these codes, as a dictionary of their own.
pub(super) fn write(out: &mut Writer, dictionary: &Dictionary, codes: Range<usize>) -> Result<()> {
    let mut shared_lengths = Vec::with_capacity(codes.len());
    let mut tail_lengths = Vec::with_capacity(codes.len());
    let mut tails = Vec::new();
    let mut last: &[u8] = &[];
    for text in codes.map(|code| dictionary.get(code).as_bytes()) {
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
    let entries = FrontCoded::read(input)?;
    let (mut bytes, mut ends) = (vec![0; entries.bytes()], vec![0; entries.tail_lengths.len() + 1]);
    entries.expand(&mut bytes, &mut ends[1..], 0)?;
    from_parts(entries.collation, bytes, ends)
}

pub(super) fn from_parts(collation: Collation, bytes: Vec<u8>, ends: Vec<usize>) -> Result<Dictionary> {
    Dictionary::from_parts(collation, bytes, ends).ok_or_else(|| damaged("its text is not UTF-8"))
}

/// Entries that are decompressed, but not yet spelled out.
pub(super) struct FrontCoded<'a> {
    collation: Collation,
    shared_lengths: Vec<u32>,
    tail_lengths: Vec<u32>,
    tails: Cow<'a, [u8]>,
}

impl<'a> FrontCoded<'a> {
    pub(super) fn read(input: &mut Reader<'a>) -> Result<Self> {
        let collation = input.choice(&COLLATIONS)?;
        let shared_lengths = numbers::read(input, MOST_SHARED as u64)?.to_u32().into_owned();
        let tail_lengths = numbers::read(input, u32::MAX.into())?.to_u32().into_owned();
        let (mut tails, total) = (Cow::Borrowed(&[][..]), kernels::sum(&tail_lengths));
        while (tails.len() as u128) < total {
            match input.packed()? {
                piece if tails.is_empty() => tails = piece,
                piece => tails.to_mut().extend_from_slice(&piece),
            }
        }
        if shared_lengths.len() != tail_lengths.len() || tails.len() as u128 != total {
            return Err(damaged("its lengths do not add up"));
        }
        Ok(Self { collation, shared_lengths, tail_lengths, tails })
    }

    fn bytes(&self) -> usize {
        self.tails.len() + kernels::sum(&self.shared_lengths) as usize
    }

    /// Fills `bytes` with the entries, and `ends` with where each ends if `bytes` begins at `offset`.
    pub(super) fn expand(&self, bytes: &mut [u8], ends: &mut [usize], offset: usize) -> Result<()> {
        if bytes.len() != self.bytes() || ends.len() != self.tail_lengths.len() {
            return Err(damaged("a page of texts has the wrong size"));
        }
        let (mut tails, mut last, mut start) = (&self.tails[..], 0, 0);
        for ((&shared, &tail), end) in self.shared_lengths.iter().zip(&self.tail_lengths).zip(ends) {
            let (shared, tail) = (shared as usize, tails.split_off(..tail as usize).unwrap_or_default());
            if last + shared > start {
                return Err(damaged("an entry shares more than there is"));
            }
            bytes.copy_within(last..last + shared, start);
            bytes[start + shared..][..tail.len()].copy_from_slice(tail);
            (last, start) = (start, start + shared + tail.len());
            *end = offset + start;
        }
        Ok(())
    }
}
