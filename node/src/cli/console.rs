//! `volans console`, which is also what `volans` alone does.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use volans_files::output::{Format, RowWriter};
use volans_shared::client::Client;
use volans_shared::{Error, Result};
use volans_sql::DEFAULT_DATABASE;
use volans_tui::{Options, Pages};

use super::Connect;
use super::import::{FileFlags, Scratch, import_files};

/// Open the console: run queries, and watch shards and nodes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  volans console
  volans console rides.csv stations.parquet
  volans console --url http://db1:1123 --token-file token")]
pub(crate) struct Args {
    /// Files, folders or globs to open, each as a temporary table, in place of your data
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    connect: Connect,
}

pub(super) fn has_terminal() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

fn require_terminal() -> Result<()> {
    let advice = "the console needs a terminal; in a script use `volans sql` or `volans query`, or see `volans --help`";
    has_terminal().then_some(()).ok_or_else(|| Error::invalid(advice))
}

pub(crate) fn run(Args { files, connect }: Args) -> Result<()> {
    if files.is_empty() {
        return open(&connect);
    }
    require_terminal()?;
    let scratch = Scratch::new()?;
    let mut taken = HashSet::new();
    for file in &files {
        let table = table_name(file, &mut taken);
        import_files(
            scratch.connection(),
            std::slice::from_ref(file),
            DEFAULT_DATABASE,
            &table,
            &FileFlags::default(),
        )?;
    }
    let title = Some("temporary tables".to_owned());
    show(scratch.connection().client(), Options { title, history: history_file(), ..Options::default() })
}

/// Opens the console on a data folder or a running node.
pub(super) fn open(connect: &Connect) -> Result<()> {
    require_terminal()?;
    let connection = connect.open()?;
    // A wrong address or token is better told on the command line than on an empty screen.
    connection.client().cluster()?;
    let title = connection.node().map(|_| connect.folder.path().display().to_string());
    show(connection.client(), Options { title, history: history_file(), ..Options::default() })
}

pub(super) fn show(client: &Client, options: Options) -> Result<()> {
    volans_tui::run(client.clone(), options, write_parquet)
}

/// Like a shell's, the history is the user's, whichever data it was about.
fn history_file() -> Option<PathBuf> {
    dirs::state_dir().or_else(dirs::data_local_dir).map(|home| home.join("volans-console/history.jsonl"))
}

/// The file's name without its endings, and with a number if another file took that.
fn table_name(file: &Path, taken: &mut HashSet<String>) -> String {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let stem = volans_files::identifier(name.split('.').next().unwrap_or_default(), "file");
    let (mut name, mut number) = (stem.clone(), 1);
    while !taken.insert(name.to_lowercase()) {
        number += 1;
        name = format!("{stem}_{number}");
    }
    name
}

fn write_parquet(mut pages: Pages<'_>, file: File) -> Result<()> {
    let failed = |error: io::Error| Error::invalid(error.to_string());
    let first = pages.next().transpose()?.unwrap_or_default();
    let mut writer = RowWriter::fitted(Format::Parquet, &first, file).map_err(failed)?;
    writer.write(&first.rows).map_err(failed)?;
    for page in pages {
        writer.write(&page?.rows).map_err(failed)?;
    }
    writer.finish().map_err(failed)
}
