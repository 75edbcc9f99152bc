//! What a request may ask of a collection through any node.

use serde::de::DeserializeOwned;
use volans_shared::plan::Stage;
use volans_shared::plan::write::{Action, CollectionStatus, Route, Write, Written};
use volans_shared::{Error, Result};

use super::{QUESTION, Question, REPLY, WRITE};
use crate::live::{self, Novelty};
use crate::{Node, Request};

const MAX_NAME_BYTES: usize = 255;

impl Node {
    /// Applies the write once, whole or not at all, and returns when a majority has it on disk.
    pub async fn write_documents(&self, app: &str, name: &str, write: Write) -> Result<Written> {
        let (node, app, name) = (self.clone(), app.to_owned(), name.to_owned());
        // Live queries must hear of a committed write even if its client has left.
        self.detached(async move { node.write_and_announce(&app, &name, write).await }).await
    }

    async fn write_and_announce(&self, app: &str, name: &str, mut write: Write) -> Result<Written> {
        let request = Request::default();
        let place = match self.collection(app, name, &request).await? {
            Some(place) => place,
            None => {
                let application = self.application(app, &request).await?;
                if application.is_some_and(|application| application.schema.table(name).is_some()) {
                    return Err(not_a_collection(app, name));
                } else if matches!(write, Write::RemoveIndex { .. }) {
                    return Err(Error::not_found(format!("there is no collection {name:?}")));
                } else if !write.creates() {
                    return Ok(Written::default());
                }
                self.ensure_collection(check_name("an application", app)?, check_name("a collection", name)?).await?
            }
        };
        if let Write::Edit(edit) = &mut write
            && edit.action != Action::Delete
        {
            edit.returning = edit.returning || live::is_heard(self, app, name).await;
        }
        let written: Written = REPLY.decode(&self.write_collection(name, place, WRITE.encode(&write)?).await?)?;
        self.meters().objects_written.inc_by(written.count);
        let novelty = if written.inserted.is_some() { Novelty::New } else { Novelty::Rewritten };
        live::documents_written(self, app, name, novelty, stored(&write, &written)).await;
        Ok(written)
    }

    /// Removes a collection with its indexes and its counter of ids, if there is one.
    pub async fn remove_collection(&self, app: &str, name: &str) -> Result<()> {
        self.drop_collection(app, name).await.map(drop)
    }

    /// The JSON text of one document.
    pub async fn document(&self, app: &str, name: &str, id: i64, request: &Request) -> Result<Option<String>> {
        self.ask_collection(app, name, &Question::Document(id), request).await
    }

    /// A collection that does not exist is empty.
    pub async fn collection_status(&self, app: &str, name: &str, request: &Request) -> Result<CollectionStatus> {
        Ok(self.ask_collection(app, name, &Question::Status, request).await?.unwrap_or_default())
    }

    /// Every later insert gets a higher id than this.
    pub async fn last_id(&self, app: &str, name: &str, request: &Request) -> Result<i64> {
        Ok(self.collection_status(app, name, request).await?.last_id)
    }

    /// How the stage would read its collection.
    pub async fn route(&self, app: &str, stage: &Stage, request: &Request) -> Result<Route> {
        let question = Question::Route(Box::new(stage.clone()));
        Ok(self.ask_collection(app, stage.scan.name(), &question, request).await?.unwrap_or_default())
    }

    async fn ask_collection<T: DeserializeOwned>(
        &self,
        app: &str,
        name: &str,
        question: &Question,
        request: &Request,
    ) -> Result<Option<T>> {
        let Some(place) = self.collection(app, name, request).await? else { return Ok(None) };
        REPLY.decode(&self.read_collection(name, place, QUESTION.encode(question)?, request).await?)
    }
}

fn not_a_collection(app: &str, table: &str) -> Error {
    let advice = format!("change it with a batch (POST /{app}/{{shard}}) and a merge, or with `volans import`");
    Error::invalid(format!("{table} is a table, and takes no writes of documents: {advice}"))
}

fn check_name<'a>(of: &str, name: &'a str) -> Result<&'a str> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        let rule = format!("the name of {of} has 1 to {MAX_NAME_BYTES} bytes, and no control characters");
        return Err(Error::invalid(rule));
    }
    Ok(name)
}

/// The documents that a write has stored, as far as they are known here.
fn stored<'a>(write: &'a Write, written: &'a Written) -> Box<dyn Iterator<Item = (i64, &'a str)> + Send + 'a> {
    match write {
        Write::Insert(documents) => {
            let ids = written.inserted.unwrap_or(1)..=i64::MAX;
            Box::new(ids.zip(documents.iter().map(|document| document.as_str())))
        }
        Write::Put { id, document } => Box::new(std::iter::once((*id, document.as_str()))),
        Write::Edit(edit) if edit.action != Action::Delete => {
            Box::new(written.documents.iter().map(|(id, text)| (*id, text.as_str())))
        }
        _ => Box::new(std::iter::empty()),
    }
}
