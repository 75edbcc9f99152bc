//! The calls about collections.

use volans_shared::Result;
use volans_shared::plan::Stage;
use volans_shared::plan::write::{CollectionStatus, Route, Write, Written};

use super::Node;
use crate::base::{Holding, Request};
use crate::query::{DescribeCollection, Explain, GetDocument};

impl Node {
    /// Applies the write once, whole or not at all, and returns when a majority has it on disk.
    pub async fn write_documents(&self, app: &str, name: &str, write: Write) -> Result<Written> {
        self.write_documents_within(app, name, write, &Request::default()).await
    }

    /// The same, where finding and patching the documents of an edit must end by the request's deadline.
    pub async fn write_documents_within(
        &self,
        app: &str,
        name: &str,
        write: Write,
        request: &Request,
    ) -> Result<Written> {
        self.0.writes.write_documents(app, name, write, request.time_left()).await
    }

    /// Removes a collection with its indexes and its counter of ids, if there is one.
    pub async fn remove_collection(&self, app: &str, name: &str) -> Result<()> {
        self.0.router.remove(app, Holding::Collection, name).await.map(drop)
    }

    /// The JSON text of one document.
    pub async fn document(&self, app: &str, name: &str, id: i64, request: &Request) -> Result<Option<String>> {
        self.0.reads.inspect_named(GetDocument(id), app, Holding::Collection, name, request).await
    }

    /// A collection that does not exist is empty.
    pub async fn collection_status(&self, app: &str, name: &str, request: &Request) -> Result<CollectionStatus> {
        self.0.reads.inspect_named(DescribeCollection, app, Holding::Collection, name, request).await
    }

    /// Every later insert gets a higher id than this.
    pub async fn last_id(&self, app: &str, name: &str, request: &Request) -> Result<i64> {
        Ok(self.collection_status(app, name, request).await?.last_id)
    }

    /// How the stage would read its collection.
    pub async fn route(&self, app: &str, stage: &Stage, request: &Request) -> Result<Route> {
        let explain = Explain(Box::new(stage.clone()));
        self.0.reads.inspect_named(explain, app, Holding::Collection, stage.scan.name(), request).await
    }
}
