//! Finds collections and carries their reads and writes, which only [`crate::collections`] understands.

use volans_shared::{ErrorKind, Result};

use crate::catalog::Holding;
use crate::query::{AskCollection, Target};
use crate::raft::Command;
use crate::{Node, Place, Request};

impl Node {
    pub(crate) async fn collection(&self, app: &str, name: &str, request: &Request) -> Result<Option<Place>> {
        let catalog = self.catalog_about(app, request).await?;
        Ok(catalog.applications.get(app).and_then(|app| app.collections.get(name)).copied())
    }

    /// Creates the collection, and its application, if need be.
    pub(crate) async fn ensure_collection(&self, app: &str, name: &str) -> Result<Place> {
        self.ensure(app, Holding::Collection, name).await
    }

    /// An application that a write created goes with its last collection. False if there was no such collection.
    pub(crate) async fn drop_collection(&self, app: &str, name: &str) -> Result<bool> {
        self.remove(app, Holding::Collection, name).await
    }

    pub(crate) async fn write_collection(&self, name: &str, place: Place, command: Vec<u8>) -> Result<Vec<u8>> {
        match self.propose_with(place.group, Command::Documents(place.id), command.into()).await {
            Err(error) if error.kind == ErrorKind::Damaged => Err(error.context(format!("collection {name}"))),
            output => Ok(output?.bytes()?.into()),
        }
    }

    pub(crate) async fn read_collection(
        &self,
        name: &str,
        place: Place,
        question: Vec<u8>,
        request: &Request,
    ) -> Result<Vec<u8>> {
        let target = Target::new(Holding::Collection, name, place);
        Ok(self.inspect(AskCollection(question.into()), target, request).await?.into())
    }
}
