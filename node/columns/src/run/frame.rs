//! Rows of one table in memory, on their way from a batch into a run.

use std::sync::Arc;

use volans_shared::{Collation, Error, Kind, Result, Value};

use super::row_number::{ids_as_numbers, ids_as_text};
use super::{RowNumber, RunInput};
use crate::batch::{Role, Table};
use crate::cache::Weigh;
use crate::{Batch, Coded, Codes, Column, Dictionary, Domain, Ints, Rows, Vector, with_codes};

#[derive(Clone, Debug)]
pub struct Frame {
    rows: usize,
    /// All null until the rows have IDs.
    ids: Arc<Column>,
    columns: Vec<(String, Role, Arc<Column>)>,
}

impl Frame {
    /// The rows that a batch of one table adds.
    pub fn of_batch(batch: &Batch) -> Result<Option<Self>> {
        let table = match &batch.tables[..] {
            [] => return Ok(None),
            [table] if table.deleted.is_empty() => table,
            _ => return Err(Error::invalid("a write takes batches that only add rows to one table")),
        };
        let mut frame = Self { rows: table.rows, ids: table.ids.clone(), columns: table.fields.clone() };
        if frame.has_ids() {
            if first_null(&frame.ids).is_some() {
                return Err(Error::invalid("either all rows of a batch have IDs, or none has"));
            }
            let texts = ids_as_text(&frame.ids.coded());
            frame.ids = Arc::new(Column::single(ids_as_numbers(&texts).unwrap_or(texts)));
        }
        Ok(Some(frame).filter(|frame| frame.rows > 0))
    }

    /// A batch that adds its rows, which have IDs, to this table.
    pub fn to_batch(&self, table: &str) -> Batch {
        let (ids, deleted) = (Arc::new(Column::single(self.id_texts())), Dictionary::of_ids(&[]));
        let table = Table { name: table.to_owned(), rows: self.rows, ids, deleted, fields: self.columns.clone() };
        Batch { overwrite: true, tables: vec![table] }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn has_ids(&self) -> bool {
        with_codes!(&self.ids.vector.codes, |codes| crate::kernels::count_values(codes)) > 0
    }

    pub fn is_numbered(&self) -> bool {
        matches!(self.ids.domain, Domain::Ints(_))
    }

    /// Each row's ID as text, from row 0.
    pub fn id_texts(&self) -> Coded<'static> {
        ids_as_text(&self.ids.coded())
    }

    /// Gives the rows the IDs that count on from `first`.
    pub fn number(&mut self, first: RowNumber) {
        let len = self.rows as u64;
        let domain = Domain::Ints(Ints { kind: Kind::Int, base: first.0, step: 1, len });
        self.ids = Arc::new(Column::single(Coded { domain, codes: Codes::collect(len, 0..=len) }));
    }

    /// Makes each row's ID from these columns, none of which may have a null. Stored IDs depend on this form: one
    /// column gives its value's text, and several give theirs between commas, with `\` before any `,` or `\` in them.
    pub fn key_by(&mut self, key: &[&str]) {
        let text_of = |column: &Arc<Column>| match &column.domain {
            Domain::Text(_) => ids_as_text(&column.coded()),
            _ => column.coded().map(Collation::Bytes, |value| value.widen(Kind::Text)),
        };
        let mut parts = Vec::from_iter(key.iter().filter_map(|name| self.get(name)).map(text_of));
        if parts.len() > 1 {
            let escaped = |part: &Coded<'_>, row| part.value(row).to_string().replace('\\', "\\\\").replace(',', "\\,");
            let join = |row| Vec::from_iter(parts.iter().map(|part| escaped(part, row))).join(",");
            let joined = Vec::from_iter((1..=self.rows).map(join));
            let (texts, codes) =
                Dictionary::build(&Vec::from_iter(joined.iter().map(String::as_str)), Collation::Bytes);
            let codes = Codes::collect(texts.len() as u64, [0].into_iter().chain(codes).map(u64::from));
            parts = vec![Coded { domain: Domain::Text(Arc::new(texts)), codes }];
        }
        if let Some(ids) = parts.pop() {
            self.ids = Arc::new(Column::single(ids));
        }
    }

    pub fn get(&self, name: &str) -> Option<&Arc<Column>> {
        self.columns.iter().find(|(own, ..)| own == name).map(|(.., column)| column)
    }

    /// For each row, from row 0, a hash of its ID's text. Stored shards depend on it, so it must never change.
    pub fn id_hashes(&self) -> Codes<'static> {
        let Coded { domain: Domain::Text(ids), codes } = self.id_texts() else { return Codes::nulls(self.rows + 1) };
        let hashes = Vec::from_iter([0].into_iter().chain(ids.iter().map(|id| crc32fast::hash(id.as_bytes()))));
        Codes::from(hashes).gather(&codes)
    }

    pub fn remove(&mut self, name: &str) -> Option<Arc<Column>> {
        let at = self.columns.iter().position(|(own, ..)| own == name)?;
        Some(self.columns.remove(at).2)
    }

    /// Gives each column a new name, and reads it as a kind, if one is given.
    pub fn convert(&mut self, mut target: impl FnMut(&str) -> Result<(String, Option<Kind>)>) -> Result<()> {
        for (name, _, column) in &mut self.columns {
            let (new_name, kind) = target(name)?;
            *name = new_name;
            if let Some(kind) = kind.filter(|&kind| column.domain.kind().is_some_and(|own| own != kind)) {
                *column = Arc::new(column.with_values(column.coded().widen(kind)));
            }
        }
        Ok(())
    }

    /// Adds a column of nulls, unless there is one of that name.
    pub fn ensure(&mut self, name: &str) {
        if self.get(name).is_none() {
            self.columns.push((name.to_owned(), Role::Single, Arc::new(repeat(&Value::Null, self.rows))));
        }
    }

    /// The first row, from 1, that has no value in the column.
    pub fn first_null(&self, name: &str) -> Option<usize> {
        self.get(name).map_or(Some(1), |column| first_null(column))
    }

    /// These rows, with none of the other rows' values.
    pub fn take(&self, rows: &[u32]) -> Result<Self> {
        let positions = Rows::List([&[0], rows].concat().into());
        let take = |column: &Column| gather(column, &positions).map(Arc::new);
        let columns = self.columns.iter().map(|(name, role, column)| Ok((name.clone(), role.clone(), take(column)?)));
        Ok(Self { rows: rows.len(), ids: take(&self.ids)?, columns: columns.collect::<Result<_>>()? })
    }
}

impl RunInput for Frame {
    fn ids(&self) -> Result<Arc<Column>> {
        Ok(self.ids.clone())
    }

    fn columns(&self) -> Vec<(&str, bool)> {
        self.columns.iter().map(|(name, role, _)| (name.as_str(), *role == Role::Set)).collect()
    }

    fn column(&self, name: &str) -> Result<Option<Arc<Column>>> {
        Ok(self.get(name).cloned())
    }
}

impl Weigh for Frame {
    fn weight(&self) -> usize {
        const OVERHEAD: usize = 200;
        self.ids.weight() + self.columns.iter().map(|(.., column)| OVERHEAD + column.weight()).sum::<usize>()
    }
}

/// An empty array has a code, so only a list of none is null.
pub(super) fn has_value(vector: &Vector<'_>, row: usize) -> bool {
    if vector.offsets.is_some() { !vector.span(row).is_empty() } else { vector.codes.get(row) != 0 }
}

fn first_null(column: &Column) -> Option<usize> {
    (1..column.vector.rows()).find(|&row| !has_value(&column.vector, row))
}

/// The rows at these positions, in a domain that holds little else.
pub(super) fn gather(column: &Column, positions: &Rows<'_>) -> Result<Column> {
    let Vector { offsets, codes } = column.vector.read(positions)?.into_owned();
    let Coded { domain, codes } = Coded { domain: column.domain.clone(), codes }.compact();
    Ok(Column::new(domain, Vector { offsets, codes }))
}

/// A column in which every row has this value. A list is an array.
pub(super) fn repeat(value: &Value, rows: usize) -> Column {
    let Coded { domain, codes } = Domain::encode(value.items(), Collation::Folded);
    let mut row = Vec::from_iter(codes.iter());
    if row.iter().all(|&code| code == 0) {
        row.push(0);
    }
    let max = domain.max_code();
    let all = std::iter::repeat_n(&row, rows).flatten().copied();
    let vector = match value {
        Value::List(_) => {
            let ends = (0..=rows).map(|count| (count * row.len()) as u32);
            Vector::lists([0].into_iter().chain(ends).collect(), Codes::collect(max, all))
        }
        _ => Vector::single(Codes::collect(max, [0].into_iter().chain(all))),
    };
    Column::new(domain, vector)
}
