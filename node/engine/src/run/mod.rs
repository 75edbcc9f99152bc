//! A plan bound to one source: trees that take a block of rows and give codes or a mask. Nothing here sees a value.

mod arithmetic;
mod closure;
mod code_set;
mod node;
mod predicate;

use std::ops::Range;

use volans_columns::BLOCK_ROWS;

pub(crate) use arithmetic::{Arithmetic, Operator, Term};
pub(crate) use closure::Closure;
pub(crate) use code_set::CodeSet;
pub(crate) use node::{Division, Node};
pub(crate) use predicate::{Mask, Predicate};

/// Cuts rows into blocks that line up with the columns' zones.
pub(crate) fn blocks(rows: Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> {
    let cut = move |block: usize| (block * BLOCK_ROWS).max(rows.start)..((block + 1) * BLOCK_ROWS).min(rows.end);
    (rows.start / BLOCK_ROWS..rows.end.div_ceil(BLOCK_ROWS)).map(cut).filter(|block| !block.is_empty())
}
