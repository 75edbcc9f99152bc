//! The cluster, as the blocking threads of an import see it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use futures::{StreamExt, TryStreamExt, stream};
use volans_cluster::{Expiry, Load, Node, Request};
use volans_columns::Batch;
use volans_files::import::Destination;
use volans_lang::dql::schema::validate;
use volans_shared::api::ShardStatus;
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::schema::{Schema, Table};
use volans_shared::{Error, ErrorKind, Result};

const SHARDS_AT_ONCE: usize = 16;
/// How long, and how often, to ask again while someone else's merge of the same shard runs.
const MERGE_PATIENCE: Duration = Duration::from_secs(3600);
const MERGE_RETRY: Duration = Duration::from_millis(100);

pub(super) struct Application<'a> {
    pub(super) node: Node,
    pub(super) name: &'a str,
}

/// Refuses bad names before the upload, which may be long.
pub(super) fn check_names(app: &str, table: &str) -> Result<()> {
    validate(&Schema { tables: vec![Table { name: table.to_owned(), ..Table::default() }], ..empty_schema(app) })
}

fn empty_schema(app: &str) -> Schema {
    Schema { name: app.to_owned(), ..Schema::default() }
}

impl Destination for Application<'_> {
    type Load = Load;

    fn schema(&self) -> Result<Schema> {
        let application = block_on(self.node.application(self.name, &Request::default()))?;
        Ok(application.map_or_else(|| empty_schema(self.name), |application| application.schema.clone()))
    }

    fn shards(&self) -> Result<Vec<ShardStatus>> {
        match block_on(self.node.shards(Some(self.name), &Request::default())) {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(Vec::new()),
            shards => shards,
        }
    }

    fn begin(&self, wanted: &Schema) -> Result<(Load, u64)> {
        validate(wanted)?;
        // Batches need their application, but its tables appear only with the rows.
        block_on(self.node.define_application(self.name, |known| {
            Ok(known.map_or_else(|| empty_schema(self.name), |known| known.schema.clone()))
        }))?;
        let load = block_on(self.node.begin_load())?;
        let number = load.id();
        Ok((load, number))
    }

    fn add(&self, load: &Load, batches: Vec<(String, Batch)>) -> Result<()> {
        let mut by_shard: BTreeMap<String, Vec<Batch>> = BTreeMap::new();
        for (shard, batch) in batches {
            by_shard.entry(shard).or_default().push(batch);
        }
        let add = async |(shard, batches): (String, Vec<Batch>)| {
            for batch in batches {
                self.node.add_batch(self.name, &shard, batch, Some(load)).await?;
            }
            Ok(())
        };
        block_on(stream::iter(by_shard).map(Ok).try_for_each_concurrent(SHARDS_AT_ONCE, add))
    }

    fn complete(&self, load: Load, change: impl Fn(Schema) -> Result<Schema> + Sync) -> Result<()> {
        block_on(self.node.define_application(self.name, |known| {
            let gone = || Error::conflict(format!("the application {} was deleted during the import", self.name));
            let schema = change(known.ok_or_else(gone)?.schema.clone())?;
            validate(&schema).map(|()| schema)
        }))?;
        block_on(load.complete())
    }

    fn merge(&self, shard: &str) -> Result<()> {
        let start = Instant::now();
        loop {
            match block_on(self.node.merge(self.name, shard, Expiry::Keep)) {
                Err(error) if error.kind == ErrorKind::Conflict && start.elapsed() < MERGE_PATIENCE => {
                    std::thread::sleep(MERGE_RETRY);
                }
                outcome => return outcome,
            }
        }
    }

    fn insert(&self, collection: &str, documents: Vec<JsonText>) -> Result<()> {
        block_on(self.node.write_documents(self.name, collection, Write::Insert(documents))).map(drop)
    }
}
