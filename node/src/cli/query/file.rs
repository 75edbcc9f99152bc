//! A query over a file, which is imported into a node of its own that lasts as long as the query.

use std::path::{Path, PathBuf};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use volans_shared::api::{Language, QueryReply};
use volans_shared::schema::ID_FIELD;
use volans_shared::{Error, Result};

use super::output::Output;
use super::pages;
use super::question::Question;
use crate::cli::Connection;
use crate::cli::import::{FileFlags, Import};

const APPLICATION: &str = "File";
/// By the shells' custom, a process that a signal ends has this status plus the signal's number.
const SIGNALLED: i32 = 128;

/// The table is named after the first file.
pub(super) fn answer(
    path: &Path,
    more: &[PathBuf],
    flags: &FileFlags,
    mut question: Question,
    output: &mut Output,
) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let table = volans_files::identifier(name.split('.').next().unwrap_or_default(), "Data");
    let mut parameters = flags.parameters();
    // These languages are made for nested documents, and only DQL has a use for IDs.
    let is_for_documents = matches!(question.request.language, Language::Jql | Language::Jx | Language::Bullet);
    if is_for_documents && is_json(&name, &parameters) && parameters.iter().all(|(flag, _)| *flag != "id") {
        parameters.push(("collection", String::new()));
    }
    let import = Import::new(&[&[path.to_owned()], more].concat(), APPLICATION, &table, parameters)?;
    let folder = tempfile::Builder::new().prefix("volans-").tempdir();
    let folder = folder.map_err(|error| Error::unavailable(format!("cannot make a temporary folder: {error}")))?;
    remove_on_signal(folder.path().to_owned());
    let connection = Connection::to_folder(folder.path())?;
    let report = import.run(&connection, flags)?;
    (question.request.app, question.request.name) = (APPLICATION.to_owned(), Some(table));
    let fields = question.dql.as_ref().and_then(|dql| dql.fields.as_deref());
    let hides_ids =
        question.dql.is_some() && report.id.is_none() && !fields.is_some_and(|list| list.contains(ID_FIELD));
    pages::each(connection.client(), question, |reply| {
        output.write(&if hides_ids { without_ids(reply) } else { reply })
    })
}

fn is_json(name: &str, parameters: &[(&str, String)]) -> bool {
    let given = parameters.iter().find(|(flag, _)| *flag == "input-format").map_or(name, |(_, format)| format);
    given.split('.').any(|ending| ["json", "ndjson", "jsonl"].iter().any(|json| ending.eq_ignore_ascii_case(json)))
}

/// IDs that the import invented are no part of the file.
fn without_ids(mut reply: QueryReply) -> QueryReply {
    if reply.begins_with_ids() {
        reply.columns.remove(0);
        reply.rows.iter_mut().for_each(|row| drop(row.remove(0)));
    }
    reply
}

/// The folder holds a copy of the user's data, which must not outlive the command.
fn remove_on_signal(folder: PathBuf) {
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGHUP]) else { return };
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            std::fs::remove_dir_all(folder).ok();
            std::process::exit(SIGNALLED + signal);
        }
    });
}
