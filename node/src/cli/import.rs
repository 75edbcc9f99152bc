//! `volans import`.

mod bad_rows;
mod flags;
mod paths;
mod progress;
mod scratch;
mod summary;
mod upload;

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::time::Instant;

use parking_lot::Mutex;
use volans_shared::api::import::{Event, Options, Report};
use volans_shared::client::{Client, Method, segment};
use volans_shared::{Error, Result};

use super::{Connect, Connection};
use crate::import::Job;
use bad_rows::BadRows;
pub(super) use flags::FileFlags;
pub(super) use paths::names_file;
use progress::Progress;
pub(super) use scratch::Scratch;
pub(super) use summary::notify;
use upload::Upload;

/// Load CSV, TSV, JSON, NDJSON or Parquet files into a table
#[derive(clap::Args)]
#[command(after_help = "Examples:
  volans import rides.csv --into Bikes.Ride --shard-by started:month --link station=Station
  volans import stations.json.gz --into Bikes.Station --id code")]
pub(crate) struct Args {
    /// Files, folders or globs, plain or compressed; - is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    files: Vec<PathBuf>,
    /// The application and table, which are made if need be
    #[arg(long, value_name = "App.Table")]
    into: String,
    #[command(flatten)]
    flags: FileFlags,
    #[command(flatten, next_help_heading = "Finding the data")]
    connect: Connect,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let unnamed = || Error::invalid(format!("--into takes App.Table, such as Bikes.Ride, not {:?}", args.into));
    let (app, table) =
        args.into.split_once('.').filter(|(app, table)| !app.is_empty() && !table.is_empty()).ok_or_else(unnamed)?;
    let import = Import::new(&args.files, app, table, args.flags.parameters())?;
    let connection = args.connect.open()?;
    let start = Instant::now();
    let report = import.run(&connection, &args.flags)?;
    summary::print(&report, &args.into, args.flags.collection, start.elapsed(), &args.connect);
    Ok(())
}

/// Imports files, folders and globs as one table, with notices on standard error.
pub(super) fn import_files(
    connection: &Connection,
    paths: &[PathBuf],
    app: &str,
    table: &str,
    flags: &FileFlags,
) -> Result<Report> {
    Import::new(paths, app, table, flags.parameters())?.run(connection, flags)
}

/// An import whose files and options have been checked.
struct Import<'a> {
    upload: Upload,
    app: &'a str,
    table: &'a str,
    parameters: Vec<(&'static str, String)>,
    options: Options,
}

impl<'a> Import<'a> {
    fn new(files: &[PathBuf], app: &'a str, table: &'a str, parameters: Vec<(&'static str, String)>) -> Result<Self> {
        let options = Options::parse(parameters.iter().map(|(name, value)| (*name, value.as_str())))?;
        Ok(Self { upload: Upload::of(files)?, app, table, parameters, options })
    }

    /// Shows progress and notices on standard error, and writes skipped rows to their file.
    fn run(self, connection: &Connection, flags: &FileFlags) -> Result<Report> {
        let progress = Progress::new(self.upload.size());
        let mut watcher = Watcher { progress, bad_rows: BadRows::new(flags.bad_rows.clone(), self.table) };
        // A node of this process reads regular files where they lie, and so needs no copy of them.
        let report = match connection.node().filter(|_| self.upload.size().is_some()) {
            Some(node) => {
                let options = Options { progress: true, ..self.options };
                let job = Job::new(self.app.to_owned(), self.table.to_owned(), options, node)?;
                let watcher = Mutex::new(&mut watcher);
                job.run(node, self.upload.open_all()?, &|event| watcher.lock().hear(event).map(drop))?
            }
            None => self.send(connection.client(), &mut watcher)?,
        };
        drop(watcher.progress);
        report.notices.iter().chain(&watcher.bad_rows.notices()).for_each(|notice| notify(notice));
        Ok(report)
    }

    fn send(self, client: &Client, watcher: &mut Watcher) -> Result<Report> {
        let path = format!("/_import/{}/{}", segment(self.app), segment(self.table));
        let call = client.call(Method::POST, &path).param("progress", true);
        let call = self.parameters.iter().fold(call, |call, (name, value)| call.param(name, value));
        let reply = self.upload.send(call, &watcher.progress)?;
        for line in BufReader::new(reply).lines().map_while(Result::ok) {
            // An event that this release does not know is only news.
            if let Ok(event) = serde_json::from_str(&line)
                && let Some(report) = watcher.hear(event)?
            {
                return Ok(report);
            }
        }
        Err(Error::unavailable(format!(
            "{} went silent during the import, which stored either all rows or none; query the table to see which",
            client.url()
        )))
    }
}

struct Watcher {
    progress: Progress,
    bad_rows: BadRows,
}

impl Watcher {
    /// Gives the report, if the event is the last.
    fn hear(&mut self, event: Event) -> Result<Option<Report>> {
        match event {
            Event::Progress { stage, done, total } => self.progress.show(stage, done, total),
            Event::BadRows { header, rows } => self.bad_rows.write(header, &rows)?,
            Event::Failed(error) => return Err(error),
            Event::Done(report) => return Ok(Some(report)),
        }
        Ok(None)
    }
}
