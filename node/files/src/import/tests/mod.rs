//! Imports into memory. Chunks are tiny under test, so even these files cross many of their boundaries.

mod columnar;
mod formats;
mod layouts;
mod loads;
mod logs;
mod types;

use std::sync::{Mutex, MutexGuard};

use volans_columns::{Batch, Ids, Source};
use volans_shared::Value;
use volans_shared::api::import::FieldReport;
use volans_shared::plan::write::JsonText;
use volans_shared::schema::{ID_FIELD, Schema, Shape};
use volans_shared::table::Written;

use super::*;

const TABLE: &str = "Sale";

#[derive(Default)]
struct Memory(Mutex<Stored>);

#[derive(Default)]
struct Stored {
    schema: Schema,
    declared: Vec<String>,
    /// Of every write that was begun.
    writes: Vec<WriteOptions>,
    batches: Vec<Batch>,
    documents: Vec<String>,
}

impl Destination for Memory {
    type Write = (WriteOptions, Vec<Batch>);

    fn schema(&self) -> Result<Schema> {
        Ok(self.stored().schema.clone())
    }

    fn declared_fields(&self, _: &str) -> Result<Vec<String>> {
        Ok(self.stored().declared.clone())
    }

    fn begin(&self, _: &str, options: WriteOptions) -> Result<Self::Write> {
        self.stored().writes.push(options.clone());
        Ok((options, Vec::new()))
    }

    fn push(&self, (_, batches): &mut Self::Write, batch: Batch) -> Result<()> {
        batches.push(batch);
        Ok(())
    }

    fn commit(&self, (options, batches): Self::Write) -> Result<Written> {
        let mut stored = self.stored();
        stored.schema = options.extend_schema.unwrap()(stored.schema.clone())?;
        stored.batches.extend(batches);
        Ok(Written::default())
    }

    fn insert(&self, _: &str, documents: Vec<JsonText>) -> Result<()> {
        self.stored().documents.extend(documents.iter().map(|document| document.as_str().to_owned()));
        Ok(())
    }
}

fn spool() -> Spool {
    Spool { folder: std::env::temp_dir().into(), max_bytes: 32 << 20 }
}

impl Memory {
    fn stored(&self) -> MutexGuard<'_, Stored> {
        self.0.lock().unwrap()
    }

    /// `options` is a query string.
    fn import(&self, name: &str, bytes: impl AsRef<[u8]>, options: &str) -> Result<Report> {
        self.import_all(vec![spool().keep(name, bytes.as_ref())?], options, &|_| Ok(()))
    }

    fn import_all(
        &self,
        inputs: Vec<Input>,
        options: &str,
        watch: &(dyn Fn(Event) -> Result<()> + Sync),
    ) -> Result<Report> {
        Import { destination: self, name: TABLE, settings: &settings(options)?, spool: &spool(), watch }.run(inputs)
    }

    fn shape(&self, field: &str) -> Option<Shape> {
        Some(self.stored().schema.table(TABLE)?.field(field)?.shape.clone())
    }

    /// The field's values, in the order in which they were stored.
    fn column(&self, field: &str) -> Vec<Value> {
        let is_array = matches!(self.shape(field), Some(Shape::Array { .. }));
        let values = |batch: &Batch| {
            let column = match batch.ids(TABLE).unwrap() {
                Ids::Column(ids) if field == ID_FIELD => Some(ids),
                _ => batch.field(TABLE, field).unwrap(),
            };
            let value = |row: usize| {
                let (domain, vector) = column.as_ref().map(|column| (&column.domain, &column.vector))?;
                let list = |items: std::ops::Range<usize>| {
                    Value::List(items.map(|at| domain.value(vector.codes.get(at))).collect())
                };
                if is_array {
                    vector.array(row).map(list)
                } else {
                    vector.row(row).next().map(|code| domain.value(code))
                }
            };
            Vec::from_iter((1..=batch.rows(TABLE)).map(|row| value(row).unwrap_or_default()))
        };
        self.stored().batches.iter().flat_map(values).collect()
    }

    /// Each field of the report, as `name TYPE [values]`.
    fn shown(&self, report: &Report) -> Vec<String> {
        let show = |field: &FieldReport| {
            let ty = self
                .shape(&field.name)
                .and_then(|shape| shape.scalar())
                .unwrap()
                .0
                .sql_name()
                .replace(" PRECISION", "");
            let values = self.column(&field.name).into_iter().map(|value| match value {
                Value::Float(float) if !float.is_finite() => Value::Text(float.to_string()),
                value => value,
            });
            format!("{} {ty} {}", field.name, Value::List(values.collect()))
        };
        report.fields.iter().map(show).collect()
    }
}

fn settings(options: &str) -> Result<Settings> {
    Settings::parse(options.split_terminator('&').map(|pair| pair.split_once('=').unwrap_or((pair, ""))))
}

/// Each field of one file's import, as `name TYPE [values]`.
#[track_caller]
fn imported(name: &str, bytes: impl AsRef<[u8]>, options: &str) -> Vec<String> {
    imported_together(&[(name, bytes.as_ref())], options)
}

#[track_caller]
fn imported_together(files: &[(&str, &[u8])], options: &str) -> Vec<String> {
    let (memory, inputs) = (Memory::default(), files.iter().map(|(name, bytes)| spool().keep(name, *bytes).unwrap()));
    memory.shown(&memory.import_all(inputs.collect(), options, &|_| Ok(())).unwrap())
}

#[track_caller]
fn notices(name: &str, bytes: impl AsRef<[u8]>, options: &str) -> String {
    Memory::default().import(name, bytes, options).unwrap().notices.join("\n")
}

/// The message with which a file is refused, which must have stored nothing.
#[track_caller]
fn refusal(name: &str, bytes: impl AsRef<[u8]>, options: &str) -> String {
    let memory = Memory::default();
    let message = memory.import(name, bytes, options).unwrap_err().message;
    let stored = memory.stored();
    assert!(stored.batches.is_empty() && stored.documents.is_empty() && stored.schema.tables.is_empty());
    message
}

#[track_caller]
fn assert_says(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}

const CLEAN: &str = "\
item,count,price,day,paid
Crème brûlée,1200,4.5,2024-01-31,true
Tea,-3,1234.25,2024-02-01,false
Scone,,0.75,2024-12-05,true
";

fn clean() -> [&'static str; 5] {
    [
        r#"item TEXT ["Crème brûlée","Tea","Scone"]"#,
        "count INTEGER [1200,-3,null]",
        "price DOUBLE [4.5,1234.25,0.75]",
        r#"day DATE ["2024-01-31","2024-02-01","2024-12-05"]"#,
        "paid BOOLEAN [true,false,true]",
    ]
}
