//! Runs a query on a collection: filter, sort, `skip`, `limit`, write, projection.

use volans_shared::plan::write::{Edit, Selection, Write};
use volans_shared::plan::{Expr, Page, Plan};
use volans_shared::{Error, Result, Value};

use super::{Found, Query, counting, join, lower};
use crate::{Database, RowOrder};

pub(super) async fn run(database: &impl Database, application: &str, name: &str, query: &Query) -> Result<Found> {
    let selection = lower::selection(query)?;
    let (documents, is_shown_whole) = match &query.change {
        None if query.options.count => {
            let plan = Plan::single(application, counting(selection.stage(name, Vec::new())));
            return Ok(query.count_of(database.run(plan).await?.into_groups()?.rows));
        }
        None => (documents_of(database.list(plan(application, name, selection), RowOrder::Required).await?)?, false),
        Some(change) => {
            let (action, otherwise) = (change.action.clone(), change.otherwise.clone());
            let edit = Edit { selection, action, otherwise, returning: !query.options.count };
            let written = database.write(application, name, Write::Edit(Box::new(edit))).await?;
            if query.options.count {
                return Ok(Found::Count(written.count));
            }
            (written.documents, written.inserted.is_some())
        }
    };
    let (ids, mut texts): (Vec<i64>, Vec<String>) = documents.into_iter().unzip();
    if !is_shown_whole && !query.projection.changes_nothing() {
        project(database, application, query, &mut texts).await?;
    }
    Ok(Found::Documents(ids.into_iter().map(Value::Int).zip(texts).collect()))
}

async fn project(database: &impl Database, application: &str, query: &Query, texts: &mut [String]) -> Result<()> {
    // Parsed documents take many times the room of their text, so only some are held at once.
    const AT_ONCE: usize = 4096;
    let mut joined_bytes = 0;
    for texts in texts.chunks_mut(AT_ONCE) {
        let mut documents = texts.iter().map(|text| Value::from_json(text.as_bytes())).collect::<Result<Vec<_>>>()?;
        join::resolve(database, application, &query.projection, &mut documents, &mut joined_bytes).await?;
        for (text, mut document) in texts.iter_mut().zip(documents) {
            query.projection.narrow(&mut document);
            *text = document.to_json();
        }
    }
    Ok(())
}

/// The selected documents, each as its id and its JSON text.
pub async fn fetch(
    database: &impl Database,
    application: &str,
    name: &str,
    selection: Selection,
) -> Result<Vec<(i64, String)>> {
    documents_of(database.run(plan(application, name, selection)).await?.into_page()?)
}

fn plan(application: &str, name: &str, selection: Selection) -> Plan {
    Plan::single(application, selection.stage(name, vec![Expr::Id, Expr::Json]))
}

fn documents_of(page: Page) -> Result<Vec<(i64, String)>> {
    let document = |row: Vec<Value>| match <[Value; 2]>::try_from(row) {
        Ok([Value::Int(id), Value::Text(text)]) => Ok((id, text)),
        _ => Err(Error::internal("a page of documents holds something else")),
    };
    page.rows.into_iter().map(document).collect()
}
