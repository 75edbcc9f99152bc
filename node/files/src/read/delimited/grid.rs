//! Many regular rows of delimited text at once, to be read a column at a time.
//!
//! Most files are regular: each line has every cell, and no cell holds a line break. Their cells can be found with vector
//! instructions, and a loop down one column meets one type and one width of number, which the processor predicts.

use std::ops::Range;

use volans_columns::kernels;

use super::split::{Quoting, Syntax};
use crate::cell::plain;
use crate::read::Cell;

pub(crate) struct Grid<'a> {
    /// The whole chunk.
    text: &'a str,
    /// The offset of the first row in it.
    start: usize,
    width: usize,
    /// Row by row, the offset from `start` after each cell's separator or line end. The first is 0.
    starts: Vec<u32>,
    syntax: Syntax,
}

/// A cell as the file has it, with any quotes and padding.
pub(crate) struct RawCell<'g, 'a> {
    grid: &'g Grid<'a>,
    span: Range<usize>,
}

impl<'a> Grid<'a> {
    /// `None` unless `span` is whole lines of `width` cells, where quotes only wrap whole cells and no row is empty.
    pub(super) fn of(text: &'a str, span: Range<usize>, width: usize, syntax: Syntax) -> Option<Self> {
        let bytes = &text.as_bytes()[span.clone()];
        let count = |wanted: u8| memchr::memchr_iter(wanted, bytes).count();
        if syntax.spaces > 0 || (syntax.quoting == Quoting::Backslash && bytes.contains(&b'\\')) {
            return None;
        }
        let mut begins = vec![true];
        begins.extend(bytes.iter().map(|&byte| (byte == syntax.separator) | (byte == b'\n')));
        if syntax.quoting != Quoting::None {
            hide_quoted_separators(bytes, &mut begins, syntax.separator)?;
        }
        let grid = Self { text, start: span.start, width, starts: kernels::positions(&begins), syntax };
        let rows = count(b'\n');
        if bytes.last() != Some(&b'\n') || grid.starts.len() != rows * width + 1 {
            return None;
        }
        let lines = || (0..rows).map(|row| &text.as_bytes()[grid.row_span(row)]);
        let is_regular = lines().all(|line| line.ends_with(b"\n"))
            && count(b'\r') == lines().filter(|line| line.ends_with(b"\r\n")).count()
            && (0..rows).all(|row| grid.first_cell(row).is_some());
        is_regular.then_some(grid)
    }

    pub(crate) fn rows(&self) -> usize {
        (self.starts.len() - 1) / self.width
    }

    /// With its line end.
    #[inline(always)]
    pub(crate) fn row_span(&self, row: usize) -> Range<usize> {
        self.offset(row * self.width)..self.offset((row + 1) * self.width)
    }

    /// The cells at this position, from the first row on.
    #[inline(always)]
    pub(crate) fn column(&self, position: usize) -> impl Iterator<Item = RawCell<'_, 'a>> {
        (0..self.rows()).map(move |row| self.raw(row * self.width + position))
    }

    /// The first that is not empty.
    pub(crate) fn first_cell(&self, row: usize) -> Option<Cell<'a>> {
        (0..self.width)
            .find_map(|position| self.raw(row * self.width + position).cell().filter(|cell| *cell != Cell::EmptyText))
    }

    #[inline(always)]
    fn raw(&self, at: usize) -> RawCell<'_, 'a> {
        RawCell { grid: self, span: self.offset(at)..self.offset(at + 1) - 1 }
    }

    #[inline(always)]
    fn offset(&self, at: usize) -> usize {
        self.start + self.starts[at] as usize
    }
}

impl<'a> RawCell<'_, 'a> {
    /// A fast path for [`plain::int`], which may miss one.
    #[inline(always)]
    pub(crate) fn short_int(&self) -> Option<i64> {
        plain::short_int(self.grid.text.as_bytes().get(self.span.start..)?.first_chunk()?, self.span.len())
    }

    /// `None` if it is empty.
    #[inline(always)]
    pub(crate) fn cell(&self) -> Option<Cell<'a>> {
        let (text, syntax) = (self.text(), self.grid.syntax);
        match unwrapped(text).filter(|_| syntax.quoting != Quoting::None) {
            Some(inner) => syntax.quoted_cell(inner.into()),
            None => syntax.unquoted_cell(text),
        }
    }

    #[inline(always)]
    fn text(&self) -> &'a str {
        let text = &self.grid.text[self.span.clone()];
        text.strip_suffix('\r').unwrap_or(text)
    }
}

/// `begins` says for each offset whether a cell begins there. `None` unless each pair of quotes wraps a whole cell. A line
/// break inside one is hidden too, and so leaves fewer rows than lines, which the caller finds.
fn hide_quoted_separators(bytes: &[u8], begins: &mut [bool], separator: u8) -> Option<()> {
    let mut quotes = memchr::memchr_iter(b'"', bytes);
    while let Some(opening) = quotes.next() {
        let closing = quotes.next()?;
        if !begins[opening] || ![separator, b'\n', b'\r'].contains(bytes.get(closing + 1)?) {
            return None;
        }
        begins[opening + 1..=closing].fill(false);
    }
    Some(())
}

#[inline(always)]
fn unwrapped(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}
