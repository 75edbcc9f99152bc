//! `volans sql`.

mod files;

use std::io::{self, BufReader, IsTerminal, Read};

use arrow_ipc::reader::StreamReader;
use volans_shared::api::{Language, QueryRequest};
use volans_shared::client::{Client, Method};
use volans_shared::{Error, Result};
use volans_sql::Script;

use super::import::{FileFlags, notify};
use super::query::{Output, OutputFlags};
use super::{Connect, console};
use crate::results::{self, Frame};

/// Run SQL on your data, or on files
#[derive(clap::Args)]
#[command(after_help = "Examples:
  volans sql \"SELECT station, avg(minutes) FROM 'rides.csv' GROUP BY station\"
  volans sql --app Bikes 'SELECT count(*) FROM Ride' --format csv
  volans sql --over both 'SELECT level, count(*) FROM logs GROUP BY level'
  volans sql < report.sql")]
pub(crate) struct Args {
    /// One or more statements [default: standard input; on a terminal, the console]
    sql: Option<String>,
    /// The application, which SQL calls a database [default: the only one, or else volans]
    #[arg(long)]
    app: Option<String>,
    /// Read any live replica, without a quorum
    #[arg(long)]
    stale: bool,
    /// Keep answering: over the rows that arrive (live), or with a running total from those that are stored (both)
    #[arg(long, value_parser = ["live", "both"])]
    over: Option<String>,
    /// How often a live aggregate answers
    #[arg(long, value_name = "TIME", default_value = "1s", requires = "over")]
    every: String,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten, next_help_heading = "Finding the data")]
    connect: Connect,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let text = match &args.sql {
        Some(text) => text.clone(),
        None if io::stdin().is_terminal() => return console::open(&args.connect),
        None => io::read_to_string(io::stdin())
            .map_err(|error| Error::invalid(format!("cannot read SQL from standard input: {error}")))?,
    };
    let mut output = Output::new(&args.output)?;
    let script = Script::parse(&text).map_err(|error| pointed_at(error.into(), &text))?;
    if args.over.is_some() {
        if !script.files.is_empty() {
            return Err(Error::invalid("--over follows a node's data, and nothing arrives in a file"));
        }
        output.go_live()?;
    }
    let mut send = |client: &Client, app: &str, text: &str| {
        let (app, query, stale) = (app.to_owned(), text.into(), args.stale);
        let request = QueryRequest { app, language: Language::Sql, query, stale, ..QueryRequest::default() };
        let mut call = client.call(Method::POST, "/_query").header("Accept", results::MEDIA_TYPE);
        if let Some(over) = &args.over {
            call = call.param("over", over).param("every", &args.every);
        }
        let reply = call.send_json(&request);
        reply.and_then(|reply| show(BufReader::new(reply), &mut output)).map_err(|error| pointed_at(error, text))
    };
    if !script.files.is_empty() {
        files::run(script, &args, &mut send)?;
    } else if let Some((flag, _)) = args.files.parameters().first() {
        return Err(Error::invalid(format!("--{flag} is for a file, and the SQL names none, as in FROM 'rides.csv'")));
    } else {
        let connection =
            if script.only_reads && script.names_tables { args.connect.open_existing() } else { args.connect.open() };
        send(connection?.client(), args.app.as_deref().unwrap_or_default(), &text)?;
    }
    output.close()
}

fn show(mut reply: impl Read, output: &mut Output) -> Result<()> {
    let mut columns = Vec::new();
    let unreadable = |error| Error::internal(format!("cannot read the node's rows: {error}"));
    loop {
        match Frame::read_from(&mut reply)? {
            Frame::Columns(next) => {
                output.begin_result()?;
                columns = next;
            }
            Frame::Rows(arrow) => {
                let batches = StreamReader::try_new(arrow.as_slice(), None).map_err(unreadable)?;
                let schema = batches.schema();
                let batches = batches.collect::<Result<Vec<_>, _>>().map_err(unreadable)?;
                if output.write_batches(&schema, &columns, &batches)?.is_break() {
                    return Ok(());
                }
            }
            Frame::Done(tag) => output.end_result(&tag)?,
            Frame::Notice(text) => notify(&text),
            Frame::Failure(error) => return Err(error),
            Frame::End => return Ok(()),
        }
    }
}

/// Adds the line of the statement that is at fault, with a mark under the place.
fn pointed_at(mut error: Error, text: &str) -> Error {
    /// So many characters are shown on either side of the place.
    const MARGIN: usize = 60;
    let Some((offset, _)) = error.position.and_then(|at| text.char_indices().chain([(text.len(), ' ')]).nth(at)) else {
        return error;
    };
    let (before, after) = text.split_at(offset);
    let label = format!("line {}: ", before.matches('\n').count() + 1);
    let before: Vec<char> = before.chars().rev().take_while(|c| *c != '\n').take(MARGIN).collect();
    let after = after.chars().take_while(|c| !['\n', '\r'].contains(c)).take(MARGIN);
    let line: String = before.iter().rev().copied().chain(after).map(|c| if c == '\t' { ' ' } else { c }).collect();
    error.message = format!("{}\n{label}{line}\n{}^", error.message, " ".repeat(label.len() + before.len()));
    error
}
