//! `volans console`, which is also what `volans` alone does.

use std::io::{self, IsTerminal};

use volans_shared::{Error, Result};
use volans_tui::Options;

/// Open the console: run queries, and watch shards and nodes
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  volans console\n  volans console --url http://db1:1123 --token-file token")]
pub(crate) struct Args {
    #[command(flatten)]
    pub(super) connect: super::Connect,
}

pub(super) fn has_terminal() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

pub(crate) fn run(Args { connect }: Args) -> Result<()> {
    if !has_terminal() {
        return Err(Error::invalid(
            "the console needs a terminal; in a script use `volans query`, or see `volans --help`",
        ));
    }
    let connection = connect.open()?;
    // A wrong address or token is better told on the command line than on an empty screen.
    connection.client().cluster()?;
    let title = connection.node().map(|_| connect.folder.path().display().to_string());
    // Like a shell's, the history is the user's, whichever data it was about.
    let history = dirs::state_dir().or_else(dirs::data_local_dir).map(|home| home.join("volans-console/history.jsonl"));
    volans_tui::run(connection.client().clone(), Options { title, history, examples: Vec::new() })
}
