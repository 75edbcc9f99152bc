//! An import into a node of this process, and the cluster as its blocking threads see it.

use std::collections::BTreeMap;

use futures::executor::block_on;
use futures::{StreamExt, TryStreamExt, stream};
use volans_cluster::{Load, Node, Request};
use volans_columns::Batch;
use volans_files::import::{Destination, Import, Input, Spool};
use volans_lang::dql::schema::validate;
use volans_shared::api::ShardStatus;
use volans_shared::api::import::{Event, Options, Report};
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::schema::{Schema, Table};
use volans_shared::{Error, ErrorKind, Result};

use crate::stored::check_added_fields;

const SHARDS_AT_ONCE: usize = 16;

/// The most that an upload, or one of its files once unpacked, may hold.
const MAX_BYTES: u64 = 1 << 40;

pub(crate) struct Job {
    app: String,
    table: String,
    pub(crate) options: Options,
    pub(crate) spool: Spool,
}

impl Job {
    /// Refuses bad names before any file is sent or read.
    pub(crate) fn new(app: String, table: String, options: Options, node: &Node) -> Result<Self> {
        if !options.collection {
            validate(&Schema {
                tables: vec![Table { name: table.clone(), ..Table::default() }],
                ..empty_schema(&app)
            })?;
        }
        Ok(Self { app, table, options, spool: Spool { folder: node.data_folder().into(), max_bytes: MAX_BYTES } })
    }

    /// Blocks.
    pub(crate) fn run(
        &self,
        node: &Node,
        files: Vec<Input>,
        watch: &(dyn Fn(Event) -> Result<()> + Sync),
    ) -> Result<Report> {
        let Self { app, table, options, spool } = self;
        Import { destination: &Application { node, name: app }, name: table, options, spool, watch }.run(files)
    }
}

struct Application<'a> {
    node: &'a Node,
    name: &'a str,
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
        if let Some(known) = block_on(self.node.application(self.name, &Request::default()))? {
            block_on(check_added_fields(self.node, &known.schema, wanted, &Request::default()))?;
        }
        // Batches need their application, but its tables appear only with the rows. It stays if the import fails, since
        // others may be writing to it by then.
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
        block_on(self.node.merge_in_turn(self.name, shard))
    }

    fn insert(&self, collection: &str, documents: Vec<JsonText>) -> Result<()> {
        block_on(self.node.write_documents(self.name, collection, Write::Insert(documents))).map(drop)
    }
}
