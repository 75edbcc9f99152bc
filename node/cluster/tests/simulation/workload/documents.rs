//! A counter in a document of its own collection: set, incremented by an edit, and read.

use volans_cluster::{Node, Request};
use volans_shared::plan::write::{self, Edit, JsonText, Operation, Patch, Selection, Verb, Write};
use volans_shared::{Result, Value};

use crate::history::{Action, Reply, Rows};

const APP: &str = "documents";
const ID: i64 = 1;

pub(super) fn choose_write(unique: i64) -> Action {
    if fastrand::bool() { Action::Put(Rows::from([(ID, unique * 1000)])) } else { Action::Add(Rows::from([(ID, 1)])) }
}

pub(super) async fn perform(node: &Node, collection: &str, action: &Action) -> Result<Reply> {
    match action {
        Action::Read => Ok(Reply::Rows(get(node, collection).await?.map(|value| (ID, value)).into_iter().collect())),
        // Some are large enough for the log to keep them in files of their own.
        Action::Put(rows) => put(node, collection, rows[&ID], if fastrand::u8(..8) == 0 { 40_000 } else { 0 }).await,
        Action::Add(amounts) => {
            let increment = Operation { path: vec!["n".into()], verb: Verb::Increment(Value::Int(amounts[&ID])) };
            let action = write::Action::Patch(Patch::Operations(vec![increment]));
            let edit = Edit { selection: Selection::ids(vec![ID]), action, otherwise: None, returning: false };
            node.write_documents(APP, collection, Write::Edit(Box::new(edit))).await.map(|_| Reply::Done)
        }
        Action::Insert(_) | Action::Delete(_) => unreachable!("no client asks this of a document"),
    }
}

pub(crate) async fn put(node: &Node, collection: &str, value: i64, padding_bytes: usize) -> Result<Reply> {
    let text = format!(r#"{{"n":{value},"padding":"{}"}}"#, "x".repeat(padding_bytes));
    let document = JsonText::parse(text.as_bytes())?;
    node.write_documents(APP, collection, Write::Put { id: ID, document }).await.map(|_| Reply::Done)
}

pub(crate) async fn get(node: &Node, collection: &str) -> Result<Option<i64>> {
    let text = node.document(APP, collection, ID, &Request::default()).await?;
    Ok(text.map(|text| text.split([':', ',']).nth(1).unwrap().parse().unwrap()))
}

pub(crate) async fn remove(node: &Node, collection: &str) -> Result<()> {
    node.remove_collection(APP, collection).await
}
