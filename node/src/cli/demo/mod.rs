//! `volans demo`: made-up data in a temporary folder, and the console on top of it.

mod deliveries;
mod documents;
mod examples;
mod mail;
mod people;

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc;
use std::thread;

use fastrand::Rng;
use volans_files::output::{Format, RowWriter};
use volans_shared::api::QueryReply;
use volans_shared::client::Client;
use volans_shared::{Error, Result};
use volans_tui::{Example, Options};

use self::people::People;
use super::console::{self, has_terminal};
use super::{Connection, print};

const APP: &str = "Mail";

/// Open the console on a made-up mail archive, apart from your own data
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  volans demo\n  volans demo --messages 10000000")]
pub(crate) struct Args {
    /// How many messages the archive holds
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(100..=50_000_000))]
    messages: u32,
    /// Where to put the sample's temporary folder, which is removed at the end [default: the system's place]
    #[arg(long, value_name = "DIR")]
    data: Option<std::path::PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let parent = args.data.unwrap_or_else(std::env::temp_dir);
    let folder = std::fs::create_dir_all(&parent)
        .and_then(|()| tempfile::Builder::new().prefix("volans-demo-").tempdir_in(&parent))
        .map_err(|error| Error::invalid(format!("cannot make a folder in {}: {error}", parent.display())))?;
    let (connection, psql) = Connection::with_psql(folder.path(), APP)?;
    let node = connection.node().ok_or_else(|| Error::internal("another process holds the sample's folder"))?;
    let client = connection.client();
    if io::stderr().is_terminal() {
        eprintln!("Making a year of mail…");
    }
    let people = People::new(args.messages);
    mail::load(node, &people, args.messages)?;
    documents::load(client, &people, node.now())?;
    if !has_terminal() {
        return tour(client);
    }

    let (stop, stopped) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| deliveries::publish(client, &people, stopped));
        let _stop_on_return = stop;
        let options = Options { title: Some("sample data".to_owned()), history: None, examples: examples::all(&psql) };
        console::show(client, options)
    })
}

/// Prints some of the examples with their results.
fn tour(client: &Client) -> Result<()> {
    for example in examples::tour() {
        let reply = client.query(&example.query.request()?)?;
        print(page(&example, &reply).map_err(Error::internal)?)?;
    }
    print("In a terminal, `volans demo` opens the console on this data.\n")
}

fn page(Example { title, query }: &Example, reply: &QueryReply) -> io::Result<Vec<u8>> {
    let language = volans_tui::language_name(query.language);
    let mut page = format!("{title}\n{language} on {}: {}\n\n", query.source(), query.summary()).into_bytes();
    let mut table = RowWriter::new(Format::Table, &reply.columns, &mut page)?;
    table.write(&reply.rows)?;
    table.finish()?;
    writeln!(page, "({:.1} ms)\n", reply.elapsed_ms)?;
    Ok(page)
}

/// A place among `count`, the first ones far more often than the last.
fn skewed(rng: &mut Rng, count: usize) -> usize {
    (rng.f64().powi(2) * count as f64) as usize
}

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[skewed(rng, items.len())]
}

/// A positive number with a long tail: half are below `median`, and a greater `spread` lengthens the tail.
fn long_tailed(rng: &mut Rng, median: f64, spread: f64) -> f64 {
    // The sum of three uniform numbers is close enough to a normal one.
    median * (spread * 2.0 * (rng.f64() + rng.f64() + rng.f64() - 1.5)).exp()
}
