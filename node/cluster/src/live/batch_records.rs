//! The objects that a batch adds to a table, read as documents.
//!
//! A live query has no schema: its table may not even exist when it begins. So an object reads as a record of its
//! `_ID` and its fields, in which a set is a list and a link is a list of IDs.

use std::sync::{Arc, OnceLock};

use volans_columns::{Batch, Column, Documents, Ids, Source};
use volans_shared::plan::DocumentPath;
use volans_shared::schema::ID_FIELD;
use volans_shared::{Result, Value};

pub(super) struct BatchRecords {
    batch: Arc<Batch>,
    table: String,
    /// Written out only if a query reads more than fields of one value, which are columns already.
    as_json: OnceLock<Result<Documents>>,
}

impl BatchRecords {
    pub(super) fn new(batch: Arc<Batch>, table: &str) -> Self {
        Self { batch, table: table.to_owned(), as_json: OnceLock::new() }
    }

    /// `None` if the batch lacks the field.
    fn column(&self, name: &str) -> Result<Option<Arc<Column>>> {
        match self.batch.ids(&self.table)? {
            Ids::Column(ids) if name == ID_FIELD => Ok(Some(ids)),
            _ => self.batch.field(&self.table, name),
        }
    }

    fn documents(&self) -> Result<&Documents> {
        self.as_json.get_or_init(|| self.write_out()).as_ref().map_err(Clone::clone)
    }

    fn write_out(&self) -> Result<Documents> {
        let mut fields = Vec::new();
        for (name, many) in [(ID_FIELD, false)].into_iter().chain(self.batch.fields(&self.table)) {
            fields.extend(self.column(name)?.map(|column| (name, many, column)));
        }
        let mut documents = Documents::temporary();
        for row in 1..=self.batch.rows(&self.table) {
            let member = |(name, many, column): &(&str, bool, Arc<Column>)| {
                let mut values: Vec<Value> = column.vector.row(row).map(|code| column.domain.value(code)).collect();
                let value = if *many && !values.is_empty() { Value::List(values) } else { values.pop()? };
                Some(((*name).to_owned(), value))
            };
            documents.push(row as i64, &Value::Object(fields.iter().filter_map(member).collect()).to_json());
        }
        Ok(documents)
    }
}

impl Source for BatchRecords {
    fn rows(&self, _table: &str) -> usize {
        self.batch.rows(&self.table)
    }

    fn ids(&self, _table: &str) -> Result<Ids> {
        self.batch.ids(&self.table)
    }

    fn field(&self, _table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        self.batch.field(&self.table, name)
    }

    fn path(&self, path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        let is_list = |name: &str| self.batch.fields(&self.table).any(|field| field == (name, true));
        match &path.keys[..] {
            [name] if !is_list(name) => self.column(name),
            _ => self.documents()?.path(path),
        }
    }

    fn presence(&self, path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        self.documents()?.presence(path)
    }

    fn document(&self, row: usize) -> Result<Option<(i64, &str)>> {
        self.documents()?.document(row)
    }
}
