//! `FROM 'path'`. The command reads the files as its own user, and imports each into a table that lasts as long as the
//! command. The node is never given a path.

use std::path::PathBuf;

use volans_shared::Result;
use volans_shared::api::{Language, QueryRequest};
use volans_shared::client::Client;
use volans_sql::{DEFAULT_DATABASE, Script};

use super::Args;
use crate::cli::Connection;
use crate::cli::import::{Scratch, import_files, notify};

/// Sends a text to an application, and shows its results.
type Send<'a> = &'a mut dyn FnMut(&Client, &str, &str) -> Result<()>;

pub(super) fn run(script: Script, args: &Args, send: Send<'_>) -> Result<()> {
    if script.only_reads && !script.names_tables {
        return import_and_send(script, args, Scratch::new()?.connection(), DEFAULT_DATABASE, "file", send);
    }
    // The files must lie beside the stored tables, to be joined with them or inserted into them.
    let connection = args.connect.open()?;
    let app = match (&args.app, connection.client().catalog()?.as_slice()) {
        (Some(asked), all) => {
            let names = all.iter().map(|app| &app.schema.name);
            let found = names.clone().find(|name| *name == asked);
            found.or(names.clone().find(|name| name.eq_ignore_ascii_case(asked))).unwrap_or(asked).clone()
        }
        (None, [only]) => only.schema.name.clone(),
        (None, _) => DEFAULT_DATABASE.to_owned(),
    };
    let prefix = format!("file_{:08x}", fastrand::u32(..));
    let tables: Vec<String> = (0..script.files.len()).map(|at| table_name(&prefix, at)).collect();
    let outcome = import_and_send(script, args, &connection, &app, &prefix, send);
    let query = format!("DROP TABLE IF EXISTS {} CASCADE", tables.join(", ")).into();
    let request = QueryRequest { app, language: Language::Sql, query, ..QueryRequest::default() };
    if let (Err(error), Ok(())) = (connection.client().query(&request), &outcome) {
        notify(&format!("cannot drop the files' temporary tables ({}): {error}", tables.join(", ")));
    }
    outcome
}

fn import_and_send(
    script: Script,
    args: &Args,
    connection: &Connection,
    app: &str,
    prefix: &str,
    send: Send<'_>,
) -> Result<()> {
    let paths: Vec<String> = script.files.iter().cloned().collect();
    for (at, path) in paths.iter().enumerate() {
        import_files(connection, &[PathBuf::from(path)], app, &table_name(prefix, at), &args.files)?;
    }
    let table_for = |path: &str| table_name(prefix, paths.iter().position(|known| known == path).unwrap_or_default());
    send(connection.client(), app, &script.with_tables(&table_for))
}

fn table_name(prefix: &str, at: usize) -> String {
    format!("{prefix}_{}", at + 1)
}
