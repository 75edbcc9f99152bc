//! An import into a node of this process, and the cluster as its blocking threads see it.

use std::io;

use futures::executor::block_on;
use volans_cluster::{Node, Request, Writer};
use volans_columns::Batch;
use volans_files::import::{Destination, Import, Input, Settings, Spool};
use volans_lang::dql::schema::validate;
use volans_shared::api::import::{Event, Report};
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::schema::{Schema, Table};
use volans_shared::table::{Marker, Placement, SchemaChange, WriteOptions, Written};
use volans_shared::{Error, Result};

use crate::stored::check_added_fields;

/// The most that an upload, or one of its files once unpacked, may hold.
const MAX_BYTES: u64 = 1 << 40;

pub(crate) struct Job {
    app: String,
    table: String,
    pub(crate) settings: Settings,
    pub(crate) spool: Spool,
    pub(crate) once: Option<Once>,
}

/// What keeps a request that is sent twice from storing its rows twice.
pub(crate) enum Once {
    /// The rows are stored together with their source's new position, and only if it stands where the sender thinks.
    Position(Marker),
    /// The first request with this key is stored, and its repeats are answered with its count of rows.
    Key(String),
}

impl Job {
    /// Refuses bad names before any file is sent or read.
    pub(crate) fn new(app: String, table: String, mut settings: Settings, node: &Node) -> Result<Self> {
        if !settings.collection {
            validate(&Schema {
                tables: vec![Table { name: table.clone(), ..Table::default() }],
                ..empty_schema(&app)
            })?;
        }
        settings.memory = Some(node.query_memory().limit());
        let spool = Spool { folder: node.data_folder().into(), max_bytes: MAX_BYTES };
        Ok(Self { app, table, settings, spool, once: None })
    }

    /// Blocks.
    pub(crate) fn run(
        &self,
        node: &Node,
        files: Vec<Input>,
        watch: &(dyn Fn(Event) -> Result<()> + Sync),
    ) -> Result<Report> {
        let Self { app, table, settings, spool, once } = self;
        let database = block_on(node.database(app, &Request::default()))?;
        let import = |marker: &dyn Fn(u64) -> Option<Marker>, files| -> Result<Report> {
            let destination = &Application { node, name: app, marker };
            let mut report = Import { destination, name: table, settings, spool, watch }.run(files)?;
            let earlier = database.as_ref().and_then(|database| database.table(table));
            let is_by_time = earlier
                .is_some_and(|table| settings.shard_by.is_some() || matches!(table.placement, Placement::ByTime(_)));
            if report.id.is_some() && is_by_time {
                let cause = "an ID is known only within its shard";
                report
                    .notices
                    .push(format!("{cause}, so a row whose time has moved it to another shard is stored twice"));
            }
            Ok(report)
        };
        let key = match once {
            None => return import(&|_| None, files),
            Some(Once::Position(marker)) => return import(&|_| Some(marker.clone()), files),
            Some(Once::Key(key)) => key,
        };
        // What is kept for a key is the files' checksum and the number of their rows.
        let (source, checksum) = (format!("key:{key}"), checksum(&files)?.to_le_bytes());
        let replay = || -> Result<Option<Report>> {
            let Some(stored) = block_on(node.marker(app, table, &source, &Request::default()))? else {
                return Ok(None);
            };
            let rows = stored.strip_prefix(&checksum).and_then(|rows| rows.try_into().ok()).map(u64::from_le_bytes);
            let rows = rows.ok_or_else(|| Error::conflict("this Idempotency-Key has been used for another body"))?;
            let notice =
                "an earlier request with this Idempotency-Key stored these rows, so this one stored none".to_owned();
            Ok(Some(Report { rows, notices: vec![notice], ..Report::default() }))
        };
        if let Some(report) = replay()? {
            return Ok(report);
        }
        let marker = |rows: u64| {
            let position = [&checksum[..], &rows.to_le_bytes()].concat();
            Some(Marker { source: source.clone(), expected: None, position, is_transient: true })
        };
        // A twin of this request may have been committed meanwhile.
        import(&marker, files).or_else(|error| replay()?.ok_or(error))
    }
}

fn checksum(files: &[Input]) -> Result<u32> {
    let mut all = flate2::CrcWriter::new(io::sink());
    files.iter().try_for_each(|file| io::copy(&mut file.clone(), &mut all).map(drop)).map_err(Error::unavailable)?;
    Ok(all.crc().sum())
}

struct Application<'a> {
    node: &'a Node,
    name: &'a str,
    /// What to commit together with so many rows.
    marker: &'a dyn Fn(u64) -> Option<Marker>,
}

fn empty_schema(app: &str) -> Schema {
    Schema { name: app.to_owned(), ..Schema::default() }
}

impl Destination for Application<'_> {
    /// With the number of its rows.
    type Write = (Writer, u64);

    fn schema(&self) -> Result<Schema> {
        let application = block_on(self.node.application(self.name, &Request::default()))?;
        Ok(application.map_or_else(|| empty_schema(self.name), |application| application.schema.clone()))
    }

    fn declared_fields(&self, table: &str) -> Result<Vec<String>> {
        let database = block_on(self.node.database(self.name, &Request::default()))?;
        let columns = database.iter().filter_map(|database| database.table(table)).flat_map(|table| &table.columns);
        Ok(columns.filter(|column| column.is_declared()).map(|column| column.name.clone()).collect())
    }

    fn begin(&self, table: &str, mut options: WriteOptions) -> Result<Self::Write> {
        let request = Request::default();
        let validated = |change: SchemaChange| -> SchemaChange {
            std::sync::Arc::new(move |schema| change(schema).and_then(|schema| validate(&schema).map(|()| schema)))
        };
        options.extend_schema = options.extend_schema.map(validated);
        let known = block_on(self.node.application(self.name, &request))?;
        let old = known.as_ref().map_or_else(|| empty_schema(self.name), |known| known.schema.clone());
        if let Some(change) = &options.extend_schema {
            let wanted = change(old.clone())?;
            if known.is_some() {
                block_on(check_added_fields(self.node, &old, &wanted, &request))?;
            }
        }
        // A write needs its application, but the table appears only with the rows. The application stays if the import
        // fails, since others may be writing to it by then.
        if known.is_none() {
            block_on(self.node.define_application(self.name, |known| {
                Ok(known.map_or_else(|| old.clone(), |known| known.schema.clone()))
            }))?;
        }
        Ok((block_on(self.node.begin_write(self.name, table, options, None, &request))?, 0))
    }

    fn push(&self, (writer, rows): &mut Self::Write, batch: Batch) -> Result<()> {
        let table = writer.definition();
        let is_missing = |name: &str| batch.fields(&table.name).all(|(field, _)| field != name);
        if let Some(column) = table.columns.iter().find(|column| column.default.is_some() && is_missing(&column.name)) {
            let advice = "add the column to the file, or use INSERT … SELECT FROM 'FILE' in `volans sql`";
            return Err(Error::invalid(format!(
                "the column {} has a DEFAULT, which an import does not compute; {advice}",
                column.name
            )));
        }
        *rows += batch.objects() as u64;
        Ok(block_on(writer.push(batch))?)
    }

    fn commit(&self, (mut writer, rows): Self::Write) -> Result<Written> {
        (self.marker)(rows).into_iter().for_each(|marker| writer.mark(marker));
        Ok(block_on(writer.commit())?)
    }

    fn insert(&self, collection: &str, documents: Vec<JsonText>) -> Result<()> {
        block_on(self.node.write_documents(self.name, collection, Write::Insert(documents))).map(drop)
    }
}
