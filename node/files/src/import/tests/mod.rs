//! Imports into memory. Pieces are tiny under test, so even these files cross many of their boundaries.

mod formats;
mod layouts;
mod loads;
mod types;

use std::sync::{Mutex, MutexGuard};

use volans_shared::Value;
use volans_shared::schema::ID_FIELD;

use super::*;
use crate::testing::values;

const TABLE: &str = "Sale";

#[derive(Default)]
struct Memory(Mutex<Stored>);

#[derive(Default)]
struct Stored {
    schema: Schema,
    loads: u64,
    batches: Vec<(String, Batch)>,
    documents: Vec<String>,
}

impl Destination for Memory {
    type Load = Mutex<Vec<(String, Batch)>>;

    fn schema(&self) -> Result<Schema> {
        Ok(self.stored().schema.clone())
    }

    fn shards(&self) -> Result<Vec<ShardStatus>> {
        let status = |(name, objects)| ShardStatus { name, objects, ..ShardStatus::default() };
        Ok(self.shard_sizes().into_iter().map(status).collect())
    }

    fn begin(&self, _: &Schema) -> Result<(Self::Load, u64)> {
        self.stored().loads += 1;
        Ok((Mutex::default(), self.stored().loads))
    }

    fn add(&self, load: &Self::Load, batches: Vec<(String, Batch)>) -> Result<()> {
        load.lock().unwrap().extend(batches);
        Ok(())
    }

    fn complete(&self, load: Self::Load, change: impl Fn(Schema) -> Result<Schema>) -> Result<()> {
        let mut stored = self.stored();
        stored.schema = change(stored.schema.clone())?;
        stored.batches.extend(load.into_inner().unwrap());
        Ok(())
    }

    fn merge(&self, _: &str) -> Result<()> {
        Ok(())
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
        let options =
            Options::parse(options.split_terminator('&').map(|pair| pair.split_once('=').unwrap_or((pair, ""))))?;
        Import { destination: self, name: TABLE, options: &options, spool: &spool(), watch }.run(inputs)
    }

    fn shard_sizes(&self) -> Vec<(String, u64)> {
        let mut sizes = std::collections::BTreeMap::new();
        for (shard, batch) in &self.stored().batches {
            *sizes.entry(shard.clone()).or_default() += batch.objects() as u64;
        }
        sizes.into_iter().collect()
    }

    /// The field's values in the order of the objects' IDs.
    fn column(&self, field: &str) -> Vec<Value> {
        let with_ids =
            |(_, batch): &(String, Batch)| values(batch, TABLE, ID_FIELD).into_iter().zip(values(batch, TABLE, field));
        let mut objects: Vec<(Value, Value)> = self.stored().batches.iter().flat_map(with_ids).collect();
        objects.sort_by_key(|(id, _)| id.to_string());
        objects.into_iter().map(|(_, value)| value).collect()
    }
}

/// Each field of one file's import, as `name TYPE [values]`.
fn imported(name: &str, bytes: impl AsRef<[u8]>, options: &str) -> Vec<String> {
    let memory = Memory::default();
    let report = memory.import(name, bytes, options).unwrap();
    let show = |field: &FieldReport| format!("{} {} {}", field.name, field.ty, Value::List(memory.column(&field.name)));
    report.fields.iter().map(show).collect()
}

/// The message with which a file is refused, which must have stored nothing.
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
        r#"day TIMESTAMP ["2024-01-31 00:00:00","2024-02-01 00:00:00","2024-12-05 00:00:00"]"#,
        "paid BOOLEAN [true,false,true]",
    ]
}
