//! Takes a write to its collection's owner, on the leader of the collection's group.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use volans_shared::plan::write::{Action, Write, Written};
use volans_shared::{Error, ErrorKind, Result};

use super::Writes;
use crate::base::{Holding, Request, Target};
use crate::calls::{Call, DocumentsWrite};
use crate::collection::{REPLY, WRITE};
use crate::live::Novelty;

const MAX_NAME_BYTES: usize = 255;

impl Writes {
    /// Live queries must hear of a committed write even if its client has left, so the work is detached.
    pub(crate) async fn write_documents(
        self: &Arc<Self>,
        app: &str,
        name: &str,
        write: Write,
        time: Duration,
    ) -> Result<Written> {
        let (writes, app, name) = (self.clone(), app.to_owned(), name.to_owned());
        self.router.env.tasks.detached(async move { writes.write_and_announce(&app, &name, write, time).await }).await
    }

    async fn write_and_announce(&self, app: &str, name: &str, mut write: Write, time: Duration) -> Result<Written> {
        let Some(collection) = self.collection_for(app, name, &write).await? else { return Ok(Written::default()) };
        if let Write::Edit(edit) = &mut write
            && edit.action != Action::Delete
        {
            edit.returning = edit.returning || self.live.is_heard(app, name).await;
        }
        let written = self.send_to_owner(&collection, &write, time).await.map_err(|error| match error.kind {
            ErrorKind::Damaged => error.context(collection.describe()),
            _ => error,
        })?;
        self.router.env.meters.objects_written.inc_by(written.count);
        let novelty = if written.inserted.is_some() { Novelty::New } else { Novelty::Rewritten };
        self.live.documents_written(app, name, novelty, stored(&write, &written)).await;
        Ok(written)
    }

    /// Creates the collection, and its application, if the write adds something. `None` if it has nothing to do.
    async fn collection_for(&self, app: &str, name: &str, write: &Write) -> Result<Option<Target>> {
        let catalog = self.router.catalog_about(app, &Request::default()).await?;
        if let Some(collection) = catalog.find(app, Holding::Collection, name) {
            return Ok(Some(collection));
        }
        if catalog.applications.get(app).is_some_and(|app| app.description.schema.table(name).is_some()) {
            return Err(not_a_collection(app, name));
        } else if matches!(write, Write::RemoveIndex { .. }) {
            return Err(Error::not_found(format!("there is no collection {name:?}")));
        } else if !write.creates() {
            return Ok(None);
        }
        let (app, name) = (check_name("an application", app)?, check_name("a collection", name)?);
        self.router.ensure(app, Holding::Collection, name).await.map(Some)
    }

    async fn send_to_owner(&self, collection: &Target, write: &Write, time: Duration) -> Result<Written> {
        let (place, encoded) = (collection.place, Bytes::from(WRITE.encode(write)?));
        let time_to_evaluate = matches!(write, Write::Edit(_)).then_some(time);
        let message = |id| DocumentsWrite { id, collection: place.id, write: encoded.clone(), time_to_evaluate };
        let call = |id| Call::WriteDocuments(place.group, message(id));
        let here = |id| self.reads.owners.write_documents(place.group, message(id));
        REPLY.decode(&self.router.write(place.group, encoded.len(), call, here).await?.bytes()?)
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
