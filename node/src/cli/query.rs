//! `volans query`.

mod file;
mod output;
mod pages;
mod question;
mod windows;

use std::path::Path;

use volans_shared::api::Language;
use volans_shared::{Error, Result};

use super::Connect;
use super::import::FileFlags;
use output::{Output, OutputFlags};
use question::{QueryFlags, Question};
use windows::Over;

/// Queries a table, a collection or a file, in any of the five languages
#[derive(clap::Args)]
#[command(after_help = "Examples:
  volans query rides.csv -m 'AVERAGE(minutes)' -g station
  volans query Bikes.Ride -q 'minutes > 30' -f started,rider -o 'minutes DESC' --format csv
  volans query Bikes --jql '@notes/[done = false]'")]
pub(crate) struct Args {
    /// App.Table; App, if the query names its data; or a file's path, with - for standard input
    target: String,
    #[command(flatten)]
    connect: Connect,
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    flags: FileFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut output = Output::new(&args.output)?;
    let question = args.query.question(output.is_for_people())?;
    if is_file(&args.target) {
        file::answer(Path::new(&args.target), &args.flags, question, &mut output)?;
    } else {
        answer_from_node(&args, question, &mut output)?;
    }
    output.finish()
}

/// A file that exists wins over a table of the same name. One that does not is still reported as a file.
fn is_file(target: &str) -> bool {
    const ENDINGS: [&str; 10] = ["csv", "tsv", "txt", "json", "ndjson", "jsonl", "parquet", "gz", "zst", "zip"];
    let path = Path::new(target);
    let has_ending = path.extension().is_some_and(|ending| ENDINGS.iter().any(|known| ending == *known));
    target == "-" || path.is_file() || has_ending || target.contains(std::path::is_separator)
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
    let connection = args.connect.open()?;
    // Nobody sends records to a node that this command has only just started.
    let over = args.query.over.unwrap_or(if connection.node().is_some() { Over::Stored } else { Over::Live });
    if request.language == Language::Bullet && over != Over::Stored && !request.explain {
        return windows::follow(connection.client(), request, over, output);
    }
    pages::each(connection.client(), question, |reply| output.write(&reply))
}
