//! A plan bound to one source: trees that take a block of rows and give codes or a mask. Nothing here boxes a value.

mod choice;
mod closure;
mod code_set;
mod conjunction;
mod division;
mod node;
mod predicate;
mod term;

use std::ops::Range;

use volans_columns::BLOCK_ROWS;

pub(crate) use choice::Choice;
pub(crate) use closure::Closure;
pub(crate) use code_set::CodeSet;
pub(crate) use division::Division;
pub(crate) use node::Node;
pub(crate) use predicate::{Mask, Predicate};
pub(crate) use term::{Computed, Decoder, Number, Term, decoder, float_decoder, listed_decoder};

/// The most rows that are handed on together: to a thread, to a function, or as a chunk.
pub(crate) const BATCH_ROWS: usize = 8 * BLOCK_ROWS;

/// Cuts rows into blocks that line up with the columns' zones.
pub(crate) fn blocks(rows: Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> {
    cut(rows, BLOCK_ROWS)
}

/// Cuts rows into batches of whole blocks.
pub(crate) fn batches(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    cut(rows, BATCH_ROWS)
}

fn cut(rows: Range<usize>, size: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    let piece = move |at: usize| (at * size).max(rows.start)..((at + 1) * size).min(rows.end);
    (rows.start / size..rows.end.div_ceil(size)).map(piece).filter(|piece| !piece.is_empty())
}
