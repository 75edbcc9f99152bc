//! The codes of some rows: one a row, or a list a row.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

use crate::{Code, Codes, kernels, with_codes};

/// The most values that one block of rows may reach through lists and links.
const MAX_FAN_OUT: u64 = 1 << 26;

/// Which rows to read. A list may repeat rows, and may hold row 0.
#[derive(Clone, Debug)]
pub enum Rows<'a> {
    Range(Range<usize>),
    List(Codes<'a>),
}

impl Rows<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::List(rows) => rows.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The row numbers.
    pub fn to_codes(&self) -> Codes<'static> {
        match self {
            Self::Range(range) => (range.start as u32..range.end as u32).collect::<Vec<_>>().into(),
            Self::List(rows) => rows.clone().into_owned(),
        }
    }

    pub fn into_numbers(self) -> Vec<u32> {
        match self {
            Self::Range(range) => (range.start as u32..range.end as u32).collect(),
            Self::List(Codes::U32(rows)) => rows.into_owned(),
            Self::List(rows) => rows.to_u32().into_owned(),
        }
    }

    /// The rows at these positions among the present ones.
    pub fn pick(&self, mut positions: Vec<u32>) -> Rows<'static> {
        match self {
            Self::Range(range) => {
                positions.iter_mut().for_each(|position| *position += range.start as u32);
                Rows::List(positions.into())
            }
            Self::List(rows) => Rows::List(rows.gather(&positions.into())),
        }
    }
}

/// Code 0 is no value, also inside a list. So a filter removes values by zeroing them, and moves nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vector<'a> {
    /// Row `i` has `codes[offsets[i]..offsets[i + 1]]`, and the first offset is 0. Without offsets it has `codes[i]`.
    pub offsets: Option<Cow<'a, [u32]>>,
    pub codes: Codes<'a>,
}

impl<'a> Vector<'a> {
    pub fn single(codes: impl Into<Codes<'a>>) -> Self {
        Self { offsets: None, codes: codes.into() }
    }

    pub fn lists(offsets: Vec<u32>, codes: impl Into<Codes<'a>>) -> Self {
        Self { offsets: Some(offsets.into()), codes: codes.into() }
    }

    /// Gives each of `rows` rows the codes whose owner it is, in the order in which they come.
    pub fn group(rows: usize, owners: &[u32], codes: &Codes<'_>) -> Self {
        let mut next = vec![0_u32; rows + 2];
        for &owner in owners {
            next[owner as usize + 2] += 1;
        }
        kernels::accumulate(&mut next);
        // `next[row + 1]` is where the row's next code goes, and ends as the start of the row after it.
        let codes = with_codes!(codes, |codes| {
            let mut placed = vec![Code::NULL; codes.len()];
            for (&owner, &code) in owners.iter().zip(codes) {
                let place = &mut next[owner as usize + 1];
                placed[*place as usize] = code;
                *place += 1;
            }
            Codes::from(placed)
        });
        next.pop();
        Self::lists(next, codes)
    }

    /// Like [`Vector::group`] for codes that are not null, but with no offsets if no row has two.
    pub fn place(rows: usize, owners: &[u32], codes: &Codes<'_>) -> Self {
        fn singles<C: Code>(rows: usize, owners: &[u32], codes: &[C]) -> Option<Vector<'static>> {
            let mut placed = vec![C::NULL; rows];
            let is_free = |(&owner, &code): (&u32, &C)| std::mem::replace(&mut placed[owner as usize], code) == C::NULL;
            owners.iter().zip(codes).all(is_free).then(|| Vector::single(placed))
        }
        with_codes!(codes, |codes| singles(rows, owners, codes)).unwrap_or_else(|| Vector::group(rows, owners, codes))
    }

    /// The rows of all of `parts`, one after the other. None of their codes may be above `max`.
    pub fn concat(max: u64, parts: &[Vector<'_>]) -> Result<Self> {
        let has_lists = parts.iter().any(|part| part.offsets.is_some());
        // Among lists, a row that holds just a null code would be an empty array and not a missing one.
        let as_lists = parts.iter().map(|part| match part.offsets {
            None if has_lists => part.borrowed().without_nulls(),
            _ => part.borrowed(),
        });
        let parts: Vec<Vector<'_>> = as_lists.collect();
        let codes = Codes::concat(max, &parts.iter().map(|part| part.codes.borrowed()).collect::<Vec<_>>());
        if !has_lists {
            return Ok(Self::single(codes));
        }
        if u32::try_from(codes.len()).is_err() {
            return Err(Error::limit("an expression has over 4 billion values in one shard"));
        }
        let mut offsets = vec![0];
        for part in &parts {
            let base = offsets[offsets.len() - 1];
            offsets.extend((0..part.rows()).map(|row| base + part.span(row).end as u32));
        }
        Ok(Self::lists(offsets, codes))
    }

    pub fn rows(&self) -> usize {
        self.offsets.as_ref().map_or(self.codes.len(), |offsets| offsets.len() - 1)
    }

    /// Where a row's codes are.
    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        match &self.offsets {
            Some(offsets) => offsets[row] as usize..offsets[row + 1] as usize,
            None => row..row + 1,
        }
    }

    /// The codes of one row, without nulls.
    pub fn row(&self, row: usize) -> impl Iterator<Item = u64> {
        self.span(row).map(|at| self.codes.get(at)).filter(|&code| code != 0)
    }

    /// The row of each code.
    pub fn owners(&self) -> Vec<u32> {
        match &self.offsets {
            Some(offsets) => kernels::owners(offsets),
            None => (0..self.codes.len() as u32).collect(),
        }
    }

    pub fn read(&self, rows: &Rows<'_>) -> Result<Vector<'_>> {
        Ok(match (&self.offsets, rows) {
            (None, Rows::Range(range)) => Vector::single(self.codes.slice(range.clone())),
            (None, Rows::List(rows)) => Vector::single(self.codes.gather(rows)),
            (Some(offsets), Rows::Range(range)) => {
                let (first, last) = (offsets[range.start], offsets[range.end]);
                let offsets = offsets[range.start..=range.end].iter().map(|offset| offset - first).collect();
                Vector::lists(offsets, self.codes.slice(first as usize..last as usize))
            }
            (Some(offsets), Rows::List(rows)) => {
                let (offsets, positions) = spread(offsets, &rows.to_u32())?;
                Vector::lists(offsets, self.codes.gather(&positions.into()))
            }
        })
    }

    /// Given the values of each of this vector's codes, as rows of `inner`, the values of each of its rows.
    pub fn flatten<'b>(&self, inner: Vector<'b>) -> Vector<'b> {
        match (&self.offsets, &inner.offsets) {
            (None, _) => inner,
            (Some(outer), None) => Vector::lists(outer.to_vec(), inner.codes),
            (Some(outer), Some(offsets)) => Vector::lists(kernels::gather(offsets, outer), inner.codes),
        }
    }

    /// How many values each row has.
    pub fn counts(&self) -> Vec<u32> {
        let Some(offsets) = &self.offsets else {
            return with_codes!(&self.codes, |codes| codes.iter().map(|code| u32::from(code.wide() != 0)).collect());
        };
        if self.has_nulls() {
            let present = with_codes!(&self.codes, |codes| kernels::in_range(codes, 1, u64::MAX));
            return kernels::count_by_row(offsets, &present);
        }
        kernels::lengths(offsets)
    }

    pub(crate) fn has_nulls(&self) -> bool {
        with_codes!(&self.codes, |codes| kernels::count_values(codes) < codes.len())
    }

    /// The same values as lists with no nulls in them.
    #[must_use]
    pub fn without_nulls(self) -> Self {
        if self.offsets.is_some() && !self.has_nulls() {
            return self;
        }
        let mut offsets = vec![0];
        offsets.extend(self.counts());
        kernels::accumulate(&mut offsets);
        let present = with_codes!(&self.codes, |codes| kernels::in_range(codes, 1, u64::MAX));
        Self::lists(offsets, self.codes.gather(&kernels::positions(&present).into()))
    }

    /// Each row's values ascending, each once, and with no offsets if no row has two.
    pub fn into_sets(self) -> Vector<'static> {
        let Some(offsets) = &self.offsets else { return self.into_owned() };
        let sets = with_codes!(&self.codes, |codes| {
            let (offsets, codes) = kernels::sort_sets(offsets, codes);
            Vector::lists(offsets, codes)
        });
        if sets.counts().iter().all(|&count| count <= 1) { Vector::single(sets.firsts()) } else { sets }
    }

    /// The first value of each row, or null.
    pub fn firsts(self) -> Codes<'a> {
        self.reduce(|first, _| first)
    }

    /// One code a row: its values folded by `pick`, or null.
    pub fn reduce(self, pick: impl Fn(u64, u64) -> u64) -> Codes<'a> {
        let Some(offsets) = &self.offsets else { return self.codes };
        with_codes!(&self.codes, |codes| kernels::reduce_by_row(offsets, codes, &pick).into())
    }

    /// Turns a link round: for each of rows `0..=far_rows`, the rows that lead to it, ascending.
    pub fn invert(&self, far_rows: usize) -> Vector<'static> {
        let present = self.borrowed().without_nulls();
        let sources = Codes::from(present.owners()).narrowed(self.rows() as u64);
        Vector::group(far_rows + 1, &present.codes.to_u32(), &sources).into_sets()
    }

    pub fn borrowed(&self) -> Vector<'_> {
        Vector { offsets: self.offsets.as_deref().map(Cow::Borrowed), codes: self.codes.borrowed() }
    }

    pub fn into_owned(self) -> Vector<'static> {
        Vector { offsets: self.offsets.map(|offsets| offsets.into_owned().into()), codes: self.codes.into_owned() }
    }

    pub fn bytes(&self) -> usize {
        self.codes.bytes() + self.offsets.as_ref().map_or(0, |offsets| size_of_val(&**offsets))
    }
}

/// The offsets of the lists of `rows`, and the position of each of their codes.
fn spread(offsets: &[u32], rows: &[u32]) -> Result<(Vec<u32>, Vec<u32>)> {
    let mut picked = Vec::with_capacity(rows.len() + 1);
    picked.push(0);
    picked.extend(rows.iter().map(|&row| offsets[row as usize + 1] - offsets[row as usize]));
    let total: u64 = picked.iter().map(|&length| u64::from(length)).sum();
    if total > MAX_FAN_OUT {
        return Err(Error::limit(format!(
            "links and lists fan out to {total} values at once, and the limit is {MAX_FAN_OUT}: narrow the query"
        )));
    }
    kernels::accumulate(&mut picked);
    let shifts: Vec<u32> = rows.iter().zip(&picked).map(|(&row, &to)| offsets[row as usize].wrapping_sub(to)).collect();
    let mut positions = kernels::owners(&picked);
    for (at, position) in positions.iter_mut().enumerate() {
        *position = shifts[*position as usize].wrapping_add(at as u32);
    }
    Ok((picked, positions))
}
