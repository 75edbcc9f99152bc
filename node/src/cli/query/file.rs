//! A query over a file, which is imported into a node of its own that lasts as long as the query.

use std::path::{Path, PathBuf};

use volans_shared::Result;
use volans_shared::api::{Language, QueryReply};
use volans_shared::schema::ID_FIELD;

use super::output::Output;
use super::pages;
use super::question::Question;
use crate::cli::import::{FileFlags, Scratch, import_files};

const APPLICATION: &str = "File";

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
    let (mut flags, parameters) = (flags.clone(), flags.parameters());
    // These languages are made for nested documents.
    let is_for_documents = matches!(question.request.language, Language::Jql | Language::Jx | Language::Bullet);
    let is_for_table = parameters.iter().any(|(flag, _)| ["id", "shard", "shard-by", "keep", "link"].contains(flag));
    flags.collection |= is_for_documents && !is_for_table && is_json(&name, &parameters);
    let scratch = Scratch::new()?;
    let connection = scratch.connection();
    let report = import_files(connection, &[&[path.to_owned()], more].concat(), APPLICATION, &table, &flags)?;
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
