//! `volans import`.

mod bad_rows;
mod flags;
mod follow;
mod links;
mod paths;
mod progress;
mod scratch;
mod summary;
mod upload;

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::time::Instant;

use parking_lot::Mutex;
use volans_files::import::Settings;
use volans_shared::api::import::{Event, Report};
use volans_shared::client::{Call, Client, Method, Reply, segment};
use volans_shared::{Error, Result};

use super::{Connect, Connection};
use crate::import::Job;
use bad_rows::BadRows;
pub(super) use flags::FileFlags;
use follow::Sender;
pub(super) use paths::names_file;
use progress::Progress;
pub(super) use scratch::Scratch;
pub(super) use summary::notify;
use upload::Upload;

/// Load CSV, JSON, Parquet, Arrow, Excel or log files into a table
#[derive(clap::Args)]
#[command(after_help = "Examples:
  volans import rides.csv --into Bikes.Ride --shard-by started:month --link station=Station
  volans import stations.json.gz --into Bikes.Station --id code
  volans import --follow access.log --into Web.Hit --shard-by time:day --keep 7d")]
pub(crate) struct Args {
    /// Files, folders or globs, plain or compressed; - is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    files: Vec<PathBuf>,
    /// The application and table, which are made if need be
    #[arg(long, value_name = "App.Table")]
    into: String,
    /// Go on storing a file's lines, or standard input's, as they are written
    #[arg(long, conflicts_with = "collection")]
    follow: bool,
    /// The name under which a followed file's position is kept [default: the host and the path]
    #[arg(long, value_name = "NAME", requires = "follow")]
    source: Option<String>,
    #[command(flatten)]
    flags: FileFlags,
    #[command(flatten, next_help_heading = "Finding the data")]
    connect: Connect,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let unnamed = || Error::invalid(format!("--into takes App.Table, such as Bikes.Ride, not {:?}", args.into));
    let (app, table) =
        args.into.split_once('.').filter(|(app, table)| !app.is_empty() && !table.is_empty()).ok_or_else(unnamed)?;
    let route = Route { app, table, parameters: args.flags.parameters() };
    if args.follow {
        return follow(&args, route);
    }
    let import = Import::new(&args.files, route)?;
    let connection = args.connect.open()?;
    let start = Instant::now();
    let report = import.run(&connection, &args.flags)?;
    summary::print(&report, &args.into, args.flags.collection, start.elapsed(), &args.connect);
    Ok(())
}

fn follow(args: &Args, route: Route<'_>) -> Result<()> {
    let path = match &args.files[..] {
        [path] if !path.is_dir() => path,
        _ => {
            return Err(Error::invalid("--follow takes one file, or - for standard input; start one command for each"));
        }
    };
    let is_piped = path.as_os_str() == paths::STANDARD_INPUT;
    if !is_piped && path.metadata().is_ok_and(|file| !file.is_file()) {
        return Err(paths::unreadable(path, &"it has no position to come back to; pipe it to `--follow -`"));
    }
    let source = (!is_piped).then(|| args.source.clone().unwrap_or_else(|| Sender::source_of(path)));
    let (settings, bad_rows) = (route.settings()?, BadRows::new(args.flags.bad_rows.clone(), route.table).appending());
    let mut sender = Sender::new(&args.connect, route, source, bad_rows)?;
    if is_piped {
        follow::follow_standard_input(&settings, &mut sender)?;
    } else {
        follow::follow_file(path, &settings, &mut sender)?;
    }
    summary::print_followed(sender.rows, &args.into);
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
    Import::new(paths, Route { app, table, parameters: flags.parameters() })?.run(connection, flags)
}

/// Where an import goes, and what the user said about it.
struct Route<'a> {
    app: &'a str,
    table: &'a str,
    parameters: Vec<(&'static str, String)>,
}

impl Route<'_> {
    fn settings(&self) -> Result<Settings> {
        Settings::parse(self.parameters.iter().map(|(name, value)| (*name, value.as_str())))
    }

    fn path(&self) -> String {
        format!("/_import/{}/{}", segment(self.app), segment(self.table))
    }

    /// Its reply is for [`read_events`].
    fn post<'c>(&self, client: &'c Client) -> Call<'c> {
        let call = client.call(Method::POST, &self.path()).param("progress", true);
        self.parameters.iter().fold(call, |call, (name, value)| call.param(name, value))
    }
}

/// An import whose files and settings have been checked.
struct Import<'a> {
    upload: Upload,
    route: Route<'a>,
    settings: Settings,
}

impl<'a> Import<'a> {
    fn new(files: &[PathBuf], route: Route<'a>) -> Result<Self> {
        Ok(Self { settings: route.settings()?, upload: Upload::of(files)?, route })
    }

    /// Shows progress and notices on standard error, and writes skipped rows to their file.
    fn run(mut self, connection: &Connection, flags: &FileFlags) -> Result<Report> {
        let (app, table, client) = (self.route.app, self.route.table, connection.client());
        let watcher = Mutex::new((Progress::new(self.upload.size()), BadRows::new(flags.bad_rows.clone(), table)));
        let hear = |event| {
            let (progress, bad_rows) = &mut *watcher.lock();
            if let Event::Progress { stage, done, total } = event {
                progress.show(stage, done, total);
            }
            bad_rows.hear(event)
        };
        // A node of this process reads regular files where they lie, and so needs no copy of them.
        let mut report = match connection.node().filter(|_| self.upload.size().is_some()) {
            Some(node) => {
                self.settings.options.progress = true;
                Job::new(app.to_owned(), table.to_owned(), self.settings, node)?.run(
                    node,
                    self.upload.open_all()?,
                    &hear,
                )?
            }
            None => {
                let reply = self.upload.send(self.route.post(client), &watcher.lock().0)?;
                read_events(reply, client, hear)?
            }
        };
        let (progress, mut bad_rows) = watcher.into_inner();
        drop(progress);
        report.notices.extend(links::notices(client, app, table, &report));
        report.notices.iter().chain(&bad_rows.take_notices()).for_each(|notice| notify(notice));
        Ok(report)
    }
}

/// Gives `hear` each event before the last, which is the outcome.
fn read_events(reply: Reply, client: &Client, mut hear: impl FnMut(Event) -> Result<()>) -> Result<Report> {
    for line in BufReader::new(reply).lines().map_while(Result::ok) {
        match serde_json::from_str(&line) {
            Ok(Event::Done(report)) => return Ok(report),
            Ok(Event::Failed(error)) => return Err(error),
            Ok(event) => hear(event)?,
            // An event that this release does not know is only news.
            Err(_) => {}
        }
    }
    Err(Error::unavailable(format!(
        "{} went silent during the import, which stored either all rows or none; query the table to see which",
        client.url()
    )))
}
