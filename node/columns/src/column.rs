//! A field's values for a whole table.

use std::ops::Range;
use std::sync::OnceLock;

use crate::cache::Weigh;
use crate::{Code, Coded, Codes, Domain, Vector, kernels, with_codes, with_width};

/// Kernels take this many rows at a time, so that what they pass each other stays in the processor's cache.
pub const BLOCK_ROWS: usize = 8192;

#[derive(Debug)]
pub struct Column {
    pub domain: Domain,
    /// From row 0, which is empty.
    pub vector: Vector<'static>,
    zones: OnceLock<Vec<Zone>>,
}

/// What one block of rows holds.
#[derive(Clone, Copy, Debug)]
pub struct Zone {
    /// The least and greatest code; both null if the block has no value.
    pub least: u64,
    pub most: u64,
    /// Whether every row has exactly one value.
    pub is_full: bool,
}

impl Column {
    pub fn new(domain: Domain, vector: Vector<'static>) -> Self {
        Self { domain, vector, zones: OnceLock::new() }
    }

    /// One code a row, from row 0.
    pub fn single(values: Coded<'static>) -> Self {
        Self::new(values.domain, Vector::single(values.codes))
    }

    /// One code a row, from row 1.
    pub fn of_values(values: Coded<'_>) -> Self {
        let codes = Codes::concat(values.domain.max_code(), [&Codes::nulls(1), &values.codes.borrowed()]);
        Self::new(values.domain, Vector::single(codes))
    }

    /// A column of arrays, from the range of `items` that each row has, or `None` where its array is null.
    ///
    /// A null array has no codes. An array with no value in it, be it empty, has one null code more than it has items.
    /// Null codes are no values to a query, so all of these read as rows with no values.
    pub fn of_arrays(arrays: impl Iterator<Item = Option<Range<usize>>>, items: Coded<'_>) -> Self {
        let mut offsets = vec![0, 0];
        let codes = with_codes!(&items.codes, |items| {
            let mut codes = Vec::with_capacity(items.len());
            for array in arrays {
                if let Some(range) = array {
                    let has_no_value = items[range.clone()].iter().all(|code| code.wide() == 0);
                    codes.extend_from_slice(&items[range]);
                    codes.resize(codes.len() + usize::from(has_no_value), Code::NULL);
                }
                offsets.push(codes.len() as u32);
            }
            Codes::from(codes)
        });
        Self::new(items.domain, Vector::lists(offsets, codes))
    }

    /// A column of single values, from runs of codes with the row that each belongs to. A run's flag says whether
    /// its codes replace those that are there. Null replaces nothing, and what belongs to row 0 is dropped.
    pub(crate) fn of_singles<'r>(
        rows: usize,
        runs: impl IntoIterator<Item = (&'r [u32], &'r Codes<'r>, bool)>,
        domain: Domain,
    ) -> Self {
        let codes = with_width!(domain.max_code(), |C| {
            let mut placed = vec![C::NULL; rows + 1];
            for (owners, codes, replaces) in runs {
                with_codes!(codes, |codes| place(&mut placed, owners, codes, replaces));
            }
            placed[0] = C::NULL;
            Codes::from(placed)
        });
        Self::new(domain, Vector::single(codes))
    }

    /// A column of sets, from the row that each value belongs to. A value of row 0 must be null.
    pub fn of_sets(rows: usize, owners: &[u32], values: Coded<'_>) -> Self {
        if owners.is_sorted_by(|a, b| a < b) {
            return Self::of_singles(rows, [(owners, &values.codes.borrowed(), true)], values.domain.clone());
        }
        Self::new(values.domain, Vector::group(rows + 1, owners, &values.codes).into_sets())
    }

    /// All codes, whichever row they belong to.
    pub fn coded(&self) -> Coded<'_> {
        Coded { domain: self.domain.clone(), codes: self.vector.codes.borrowed() }
    }

    /// The same rows with other values in place of [`Column::coded`].
    #[must_use]
    pub fn with_values(&self, values: Coded<'static>) -> Self {
        Self::new(values.domain, Vector { offsets: self.vector.offsets.clone(), codes: values.codes })
    }

    /// The zone of the block that holds all of `rows`, if one does.
    pub fn zone(&self, rows: &Range<usize>) -> Option<Zone> {
        let block = rows.start / BLOCK_ROWS;
        if rows.start == 0 || rows.is_empty() || (rows.end - 1) / BLOCK_ROWS != block {
            return None;
        }
        let all = self.vector.rows();
        let measure = |block: usize| self.measure((block * BLOCK_ROWS).max(1)..((block + 1) * BLOCK_ROWS).min(all));
        self.zones.get_or_init(|| (0..all.div_ceil(BLOCK_ROWS)).map(measure).collect()).get(block).copied()
    }

    /// Reads one row or more for their zone.
    pub fn measure(&self, rows: Range<usize>) -> Zone {
        let span = self.vector.span(rows.start).start..self.vector.span(rows.end - 1).end;
        with_codes!(self.vector.codes.slice(span), |codes| Zone {
            least: kernels::min(codes),
            most: kernels::max(codes),
            is_full: self.vector.offsets.is_none() && kernels::count_values(codes) == codes.len(),
        })
    }
}

impl Vector<'_> {
    /// Where the items of a row's [array](Column::of_arrays) are, or `None` if it is null. A set reads as an array too.
    pub fn array(&self, row: usize) -> Option<Range<usize>> {
        let span = self.span(row);
        match span.clone().any(|at| self.codes.get(at) != 0) {
            true => Some(span),
            false => (self.offsets.is_some() && !span.is_empty()).then(|| span.start..span.end - 1),
        }
    }
}

fn place<C: Code, D: Code>(placed: &mut [C], owners: &[u32], codes: &[D], replaces: bool) {
    for (&owner, &code) in owners.iter().zip(codes) {
        let held = &mut placed[owner as usize];
        let takes = code != D::NULL && (replaces || *held == C::NULL);
        *held = if takes { C::narrow(code.wide()) } else { *held };
    }
}

impl Weigh for Column {
    fn weight(&self) -> usize {
        self.vector.bytes() + self.domain.weight()
    }
}
