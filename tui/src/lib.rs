//! The console: a query workbench and a live view of a node or a cluster, over HTTP.
//!
//! One thread owns the state and draws it. It never waits: a screen files a `Request`, a thread of its own performs
//! that against the `Backend`, and the `Report` comes back on the channel that also carries the keyboard. Every key
//! is in the table in `keys`, from which the hint bar and the help page are made.

mod app;
mod backend;
mod bars;
mod catalog;
mod command;
mod dialog;
mod documents;
mod export;
mod format;
mod history;
mod keys;
mod query;
mod screens;
mod session;
mod terminal;
#[cfg(test)]
mod tests;
mod theme;
mod widgets;
mod work;

use std::path::PathBuf;
use std::sync::Arc;

use volans_shared::client::Client;
use volans_shared::{Error, Result};

pub use export::{Pages, WriteParquet};
pub use query::{Example, Part, Query, language_name};

#[derive(Debug, Default)]
pub struct Options {
    /// What to call the data in the title bar, in place of the node's address.
    pub title: Option<String>,
    /// The file that keeps the queries that were run.
    pub history: Option<PathBuf>,
    /// Offered on the examples key. The first one runs at the start.
    pub examples: Vec<Example>,
}

/// Takes over the terminal until the user quits.
pub fn run(client: Client, options: Options, write_parquet: WriteParquet) -> Result<()> {
    let backend = Arc::new(backend::Http::new(client, write_parquet));
    let app = app::App::new(options, theme::wants_colour());
    terminal::run(app, backend).map_err(|error| Error::invalid(format!("the terminal failed: {error}")))
}
