//! `volans delete`.

use std::io::{self, IsTerminal};

use volans_shared::client::{Method, segment};
use volans_shared::render::printable;
use volans_shared::{Error, Result, suggest};

use super::{Connect, print};

/// Delete an application, with all of its tables and collections
#[derive(clap::Args)]
#[command(after_help = "Example:\n  volans delete Bikes")]
pub(crate) struct Args {
    /// The application
    app: String,
    /// Do not ask first
    #[arg(long)]
    yes: bool,
    /// The application's key, if its schema has one
    #[arg(long)]
    key: Option<String>,
    #[command(flatten)]
    connect: Connect,
}

pub(super) fn run(Args { app, yes, key, connect }: Args) -> Result<()> {
    let connection = connect.open_existing()?;
    let catalog = connection.client().catalog()?;
    let Some(found) = catalog.iter().find(|known| known.schema.name == app) else {
        if app.contains('.') {
            return Err(Error::invalid(
                "give an application alone; the console deletes single shards, and JQL documents",
            ));
        }
        let names = catalog.iter().map(|known| known.schema.name.as_str());
        return Err(Error::not_found(suggest::unknown("application", &app, names)));
    };
    if !yes {
        let (tables, collections) = (found.schema.tables.len(), found.collections.len());
        confirm(&format!("{}, with {tables} table(s) and {collections} collection(s)", printable(&app)))?;
    }
    let key = key.map(|key| format!("/{}", segment(&key))).unwrap_or_default();
    connection.client().call(Method::DELETE, &format!("/_applications/{}{key}", segment(&app))).send()?;
    print(format!("Deleted {}.\n", printable(&app)))
}

fn confirm(what: &str) -> Result<()> {
    if !io::stdin().is_terminal() {
        return Err(Error::invalid(format!("this would delete {what}, for good; give --yes to go ahead")));
    }
    eprint!("Delete {what}? This cannot be undone. [y/N] ");
    let answer = io::stdin().lines().next().and_then(Result::ok).unwrap_or_default();
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::invalid("nothing was deleted")),
    }
}
