//! Results as columns. A result of any size travels as a stream of chunks, and no value in it is boxed.

use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result, Value};

use crate::{Coded, Codes, Column, Domain, Rows, Vector, kernels, unify, with_codes};

/// Some rows of a result.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(try_from = "(usize, Vec<Array>)")]
pub struct Chunk {
    pub rows: usize,
    pub columns: Vec<Array>,
}

/// One column of a chunk. Unlike those of a [`Column`], its rows count from 0.
///
/// The domain may be a whole stored dictionary of which few entries are used. Only those are serialised.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "(Coded<'static>, Option<Vec<u32>>)")]
pub struct Array {
    pub domain: Domain,
    pub vector: Vector<'static>,
}

impl Chunk {
    /// The bytes of its codes. Dictionaries are shared, and are not counted.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(|column| column.vector.bytes()).sum()
    }

    pub fn take(&self, rows: &Rows<'_>) -> Result<Self> {
        let columns = self.columns.iter().map(|column| column.take(rows)).collect::<Result<_>>()?;
        Ok(Self { rows: rows.len(), columns })
    }

    /// The rows of all chunks, which must have `columns` columns each.
    pub fn concat(chunks: &[Self], columns: usize) -> Result<Self> {
        if chunks.iter().any(|chunk| chunk.columns.len() != columns) {
            return Err(Error::internal("chunks of one result differ in their columns"));
        }
        let column = |at: usize| Array::concat(&chunks.iter().map(|chunk| &chunk.columns[at]).collect::<Vec<_>>());
        let columns = (0..columns).map(column).collect::<Result<_>>()?;
        Ok(Self { rows: chunks.iter().map(|chunk| chunk.rows).sum(), columns })
    }

    pub fn row(&self, row: usize) -> Vec<Value> {
        self.columns.iter().map(|column| column.value(row)).collect()
    }
}

impl Array {
    pub fn len(&self) -> usize {
        self.vector.rows()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The row's value, or the list of those that are not null if the rows are lists.
    pub fn value(&self, row: usize) -> Value {
        match self.vector.offsets {
            Some(_) => Value::List(self.vector.row(row).map(|code| self.domain.value(code)).collect()),
            None => self.domain.value(self.vector.codes.get(row)),
        }
    }

    /// All codes, whichever row they belong to.
    pub fn coded(&self) -> Coded<'_> {
        Coded { domain: self.domain.clone(), codes: self.vector.codes.borrowed() }
    }

    pub fn take(&self, rows: &Rows<'_>) -> Result<Self> {
        Ok(Self { domain: self.domain.clone(), vector: self.vector.read(rows)?.into_owned() })
    }

    /// The rows of all arrays, in one domain.
    pub fn concat(arrays: &[&Self]) -> Result<Self> {
        let (domain, codes) = unify(&arrays.iter().map(|array| array.coded()).collect::<Vec<_>>());
        let vectors = arrays.iter().zip(codes).map(|(array, codes)| Vector { codes, ..array.vector.borrowed() });
        Ok(Self { vector: Vector::concat(domain.max_code(), &vectors.collect::<Vec<_>>())?, domain })
    }

    /// The same rows, counted from 1.
    pub fn to_column(&self) -> Column {
        let vector = match &self.vector.offsets {
            Some(offsets) => Vector::lists([&[0], &offsets[..]].concat(), self.vector.codes.clone()),
            None => Vector::single(Codes::concat(self.domain.max_code(), [&Codes::nulls(1), &self.vector.codes])),
        };
        Column::new(self.domain.clone(), vector)
    }
}

impl From<Coded<'_>> for Array {
    fn from(values: Coded<'_>) -> Self {
        Self { domain: values.domain, vector: Vector::single(values.codes.into_owned()) }
    }
}

impl From<&Column> for Array {
    fn from(column: &Column) -> Self {
        let Vector { offsets, codes } = &column.vector;
        let first = column.vector.span(0).end;
        let offsets = offsets.as_ref().map(|offsets| offsets[1..].iter().map(|offset| offset - first as u32).collect());
        let codes = codes.slice(first..codes.len()).into_owned();
        Self { domain: column.domain.clone(), vector: Vector { offsets, codes } }
    }
}

impl Serialize for Array {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (self.coded(), &self.vector.offsets).serialize(out)
    }
}

/// Checks all that a reader relies on not to index out of bounds, since chunks come from other nodes.
impl TryFrom<(Coded<'static>, Option<Vec<u32>>)> for Array {
    type Error = &'static str;

    fn try_from((Coded { domain, codes }, offsets): (Coded<'static>, Option<Vec<u32>>)) -> Result<Self, Self::Error> {
        if matches!(&domain, Domain::Text(dictionary) if !dictionary.is_well_formed()) {
            return Err("a dictionary's entries lie outside its text");
        }
        if with_codes!(&codes, |codes| kernels::max(codes)) > domain.max_code() {
            return Err("a code lies outside its domain");
        }
        let covers_codes = |offsets: &Vec<u32>| {
            offsets.first() == Some(&0) && offsets.is_sorted() && offsets[offsets.len() - 1] as usize == codes.len()
        };
        if !offsets.as_ref().is_none_or(covers_codes) {
            return Err("a list lies outside its codes");
        }
        Ok(Self { domain, vector: Vector { offsets: offsets.map(Into::into), codes } })
    }
}

impl TryFrom<(usize, Vec<Array>)> for Chunk {
    type Error = &'static str;

    fn try_from((rows, columns): (usize, Vec<Array>)) -> Result<Self, Self::Error> {
        match columns.iter().all(|column| column.len() == rows) {
            true => Ok(Self { rows, columns }),
            false => Err("a chunk's columns differ in length"),
        }
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::Collation;
    use volans_shared::wire::Format;

    use super::*;

    #[test]
    fn a_damaged_chunk_is_refused_or_readable() {
        let format = Format { name: "a chunk", version: 1 };
        let texts = Domain::encode(&["é".into(), Value::Null, "b".into()], Collation::Folded);
        let lists =
            Array { domain: texts.domain.clone(), vector: Vector::lists(vec![0, 2, 2, 3], texts.codes.clone()) };
        let chunk = Chunk { rows: 3, columns: vec![texts.into(), lists] };
        let rows = |chunk: &Chunk| (0..chunk.rows).map(|row| chunk.row(row)).collect::<Vec<_>>();
        let bytes = format.encode(&chunk).unwrap();
        assert_eq!(rows(&format.decode(&bytes).unwrap()), rows(&chunk));
        for (at, byte) in (0..bytes.len()).flat_map(|at| (0..6).map(move |byte| (at, byte))) {
            let mut damaged = bytes.clone();
            damaged[at] = byte;
            if let Ok(decoded) = format.decode(&damaged) {
                assert_eq!(rows(&decoded).len(), 3);
            }
        }
    }
}
