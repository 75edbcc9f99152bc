//! Prints the windows of a Bullet query as they come.

use volans_lang::bullet::{Caps, Query};
use volans_shared::api::QueryRequest;
use volans_shared::client::{self, Client, Event};
use volans_shared::{Error, Result};

use super::output::Output;
use crate::cli::import::notify;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Over {
    /// Those that arrive from now on
    Live,
    /// Those that are stored
    Stored,
    /// The stored ones, and then those that arrive
    Both,
}

pub(super) fn follow(client: &Client, request: &QueryRequest, over: Over, output: &mut Output) -> Result<()> {
    let unnamed =
        || Error::invalid(format!("a Bullet query needs its stream, collection or table: {}.NAME", request.app));
    let name = request.name.as_deref().ok_or_else(unnamed)?;
    let over = if over == Over::Both { client::Over::Both } else { client::Over::Live };
    let text = request.query.to_string();
    let events = client.follow(&request.app, name, &text, over)?;
    // Bullet's own route says nothing of what it ignores, so the query is read here too.
    Query::live(&text, name, &Caps::default()).iter().flat_map(Query::notices).for_each(|notice| notify(&notice));
    for event in events {
        if let Event::Window(window) = event?
            && output.write_window(&window.table())?.is_break()
        {
            break;
        }
    }
    Ok(())
}
