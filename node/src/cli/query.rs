//! `volans query`.

mod advice;
mod file;
mod output;
mod pages;
mod question;
mod windows;

use std::path::{Path, PathBuf};

use volans_shared::api::Language;
use volans_shared::{Error, Result};

use super::Connect;
use super::import::{FileFlags, names_file, notify};
pub(super) use output::{Output, OutputFlags};
use question::{QueryFlags, Question};
use windows::Over;

/// Query a table, a collection or a file, in any of the five languages
#[derive(clap::Args)]
#[command(after_help = "Examples:
  volans query rides.csv -m 'AVERAGE(minutes)' -g station
  volans query Bikes.Ride -q 'minutes > 30' -f started,station -o 'minutes DESC' --format csv
  volans query Bikes --jql '@notes/[done = false]'")]
pub(crate) struct Args {
    /// App.Table; App, if the query names its data; or a file, a folder or a glob, with - for standard input
    target: String,
    /// More files, read together with the first as one table
    #[arg(value_name = "FILE")]
    more_files: Vec<PathBuf>,
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    flags: FileFlags,
    #[command(flatten, next_help_heading = "Finding the data")]
    connect: Connect,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut output = Output::new(&args.output)?;
    let question = args.query.question(output.is_for_people())?;
    // DQL needs a table, so there a bare word is no application. The other languages may name their data themselves.
    let is_file = |target: &str| names_file(target) || (question.dql.is_some() && Path::new(target).is_dir());
    let is_on_files = is_file(&args.target);
    if let Some(stray) = args.more_files.iter().find(|path| !is_on_files || !is_file(&path.to_string_lossy())) {
        let remedy = "give a query in quotes, after -q, -m or another flag";
        return Err(Error::invalid(format!("unexpected \"{}\" after {}; {remedy}", stray.display(), args.target)));
    }
    if is_on_files {
        file::answer(Path::new(&args.target), &args.more_files, &args.flags, question, &mut output)?;
    } else {
        answer_from_node(&args, question, &mut output)?;
    }
    output.close()
}

fn answer_from_node(args: &Args, mut question: Question, output: &mut Output) -> Result<()> {
    if let Some((flag, _)) = args.flags.parameters().first() {
        return Err(Error::invalid(format!("--{flag} is for a file, and there is no file {}", args.target)));
    }
    let request = &mut question.request;
    (request.app, request.name) = match args.target.split_once('.') {
        Some((app, name)) => (app.to_owned(), Some(name.to_owned())),
        None => (args.target.clone(), None),
    };
    let may_create =
        request.language == Language::Jql && request.query.as_str().is_some_and(|jql| jql.contains("upsert"));
    let connection = if may_create { args.connect.open()? } else { args.connect.open_existing()? };
    // Nobody sends records to a node that this command has only just started.
    let over = args.query.over.unwrap_or(if connection.node().is_some() { Over::Stored } else { Over::Live });
    if request.language == Language::Bullet && over != Over::Stored && !request.explain {
        if args.query.over.is_none() {
            notify("waiting for records to arrive; --over stored reads those that are there");
        }
        return windows::follow(connection.client(), request, over, output);
    }
    let (client, request) = (connection.client(), request.clone());
    pages::each(client, question, |reply| output.write(&reply)).map_err(|error| advice::on(error, client, &request))?;
    if let Some(notice) = advice::missing_shards(client, &request) {
        notify(&notice);
    }
    Ok(())
}
