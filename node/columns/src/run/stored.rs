//! One table of a segment, as writes and compactions read it.

use std::sync::Arc;

use volans_shared::{Result, Value};

use super::row_number::ids_as_text;
use super::{RowNumber, RunInput};
use crate::segment::NUMBER_FIELD;
use crate::segment::format::ID_BLOCK;
use crate::{Coded, Codes, Column, Dictionary, Domain, Ids, Segment, Source, first_not};

#[derive(Clone, Debug)]
pub struct StoredTable {
    pub(super) segment: Arc<Segment>,
    pub(super) table: String,
    /// A compaction reads each column once, and would only push the queries' columns out of the cache.
    is_cached: bool,
}

impl StoredTable {
    pub fn new(segment: Arc<Segment>, table: &str) -> Self {
        Self { segment, table: table.to_owned(), is_cached: true }
    }

    #[must_use]
    pub fn uncached(self) -> Self {
        Self { is_cached: false, ..self }
    }

    pub fn rows(&self) -> u32 {
        self.segment.rows(&self.table) as u32
    }

    pub fn is_numbered(&self) -> bool {
        self.segment.is_numbered(&self.table)
    }

    /// The distinct IDs in order, and the code of each row's among them, from row 0.
    pub fn id_texts(&self) -> Result<(Arc<Dictionary>, Codes<'static>)> {
        let Coded { domain, codes } = ids_as_text(&RunInput::ids(self)?.coded());
        let Domain::Text(texts) = domain else { return Ok((Arc::new(Dictionary::of_ids(&[])), codes)) };
        Ok((texts, codes))
    }

    /// Each of the IDs that a row has, by its code, with that row. It reads only the blocks of IDs that a search meets.
    pub fn find(&self, ids: &Dictionary) -> Result<Vec<(u32, u32)>> {
        if self.is_numbered() {
            return self.find_numbers(ids);
        }
        let blocks = (self.rows() as usize).div_ceil(ID_BLOCK);
        let (mut found, mut code, mut block) = (Vec::new(), 1, 0);
        while code <= ids.len() {
            block = self.block_for(ids.get(code), block..blocks)?;
            if block == blocks {
                break;
            }
            let stored = self.segment.id_block(&self.table, block)?;
            let end = ids.seek(code, |id| id <= stored.get(stored.len()));
            let (mut code_here, mut place) = (code, 1);
            while code_here < end {
                place = stored.seek(place, |id| id < ids.get(code_here));
                if stored.get(place) == ids.get(code_here) {
                    found.push((code_here as u32, (block * ID_BLOCK + place) as u32));
                    code_here += 1;
                } else {
                    code_here = ids.seek(code_here, |id| id < stored.get(place));
                }
            }
            (code, block) = (end, block + 1);
        }
        Ok(found)
    }

    /// The first of the blocks whose last ID is not before this one. A large write needs the very next block, so that
    /// is tried first.
    fn block_for(&self, id: &str, blocks: std::ops::Range<usize>) -> Result<usize> {
        let (mut low, mut high, mut probe) = (blocks.start, blocks.end, blocks.start);
        while low < high {
            let stored = self.segment.id_block(&self.table, probe)?;
            if stored.get(stored.len()) < id {
                low = probe + 1;
            } else {
                high = probe;
            }
            probe = low.midpoint(high);
        }
        Ok(low)
    }

    fn find_numbers(&self, ids: &Dictionary) -> Result<Vec<(u32, u32)>> {
        let Some(span) = self.segment.span(&self.table, NUMBER_FIELD) else { return Ok(Vec::new()) };
        let (least, most) = (RowNumber(span.base).to_string(), RowNumber(span.number(span.len)).to_string());
        let codes = ids.seek(1, |id| id < least.as_str())..ids.seek(1, |id| id <= most.as_str());
        if codes.is_empty() {
            return Ok(Vec::new());
        }
        let (stored, end) = (RunInput::ids(self)?, u64::from(self.rows()) + 1);
        let number = |row: u64| span.number(stored.vector.codes.get(row as usize));
        let mut found = Vec::new();
        for (code, wanted) in codes.filter_map(|code| Some((code as u32, RowNumber::parse(ids.get(code))?.0))) {
            let first = first_not(1..end, |row| number(row) < wanted);
            found.extend((first..end).take_while(|&row| number(row) == wanted).map(|row| (code, row as u32)));
        }
        Ok(found)
    }

    /// Whether each of its rows has a value for every column of `older`, so that merging one with an older row would
    /// keep nothing of that row.
    pub fn covers(&self, older: &Self) -> bool {
        let Some(table) = self.segment.table(&self.table) else { return false };
        older.columns().into_iter().all(|(name, is_set)| {
            let own = table.fields.iter().find(|field| field.name == name).map(|field| &field.statistics);
            !is_set && own.is_some_and(|own| own.is_single && own.values == table.rows as u64)
        })
    }

    /// The values of a column in these rows, with the items of a list as a list. `None` if it lacks the column.
    pub fn values(&self, column: &str, rows: &[u32]) -> Result<Option<Vec<Value>>> {
        let Some(column) = self.column(column)? else { return Ok(None) };
        let value = |&row: &u32| {
            let items = column.vector.span(row as usize).map(|at| column.domain.value(column.vector.codes.get(at)));
            let mut items = Vec::from_iter(items);
            if items.len() > 1 { Value::List(items) } else { items.pop().unwrap_or_default() }
        };
        Ok(Some(rows.iter().map(value).collect()))
    }
}

impl RunInput for StoredTable {
    fn ids(&self) -> Result<Arc<Column>> {
        if let Some(numbers) = self.column(NUMBER_FIELD)? {
            return Ok(numbers);
        }
        let domain = match (self.segment.table(&self.table), self.is_cached) {
            (Some(table), false) => Domain::Text(Arc::new(self.segment.decode_ids(table)?)),
            _ => match Source::ids(&*self.segment, &self.table)? {
                Ids::InOrder(domain) => domain,
                Ids::Column(column) => return Ok(column),
            },
        };
        let rows = self.rows().into();
        Ok(Arc::new(Column::single(Coded { domain, codes: Codes::collect(rows, 0..=rows) })))
    }

    fn columns(&self) -> Vec<(&str, bool)> {
        let fields = self.segment.table(&self.table).into_iter().flat_map(|table| &table.fields);
        fields.filter(|field| field.name != NUMBER_FIELD).map(|field| (field.name.as_str(), field.is_set)).collect()
    }

    fn column(&self, name: &str) -> Result<Option<Arc<Column>>> {
        if self.is_cached {
            self.segment.field(&self.table, name)
        } else {
            self.segment.uncached_field(&self.table, name)
        }
    }
}

impl Dictionary {
    /// The distinct ones among these IDs, in the order of their bytes.
    pub fn of_ids(ids: &[&str]) -> Self {
        Self::build(ids, volans_shared::Collation::Bytes).0
    }
}
