//! Where an import stores.

use volans_columns::Batch;
use volans_shared::Result;
use volans_shared::plan::write::JsonText;
use volans_shared::schema::Schema;
use volans_shared::table::{WriteOptions, Written};

/// The application that an import stores into. Calls may block.
pub trait Destination {
    /// A write that is dropped before its commit leaves nothing.
    type Write;

    /// With no tables, if the application has yet to be made.
    fn schema(&self) -> Result<Schema>;
    /// The table's fields whose types SQL gave, and which an import therefore never changes.
    fn declared_fields(&self, table: &str) -> Result<Vec<String>>;
    fn begin(&self, table: &str, options: WriteOptions) -> Result<Self::Write>;
    /// Batches come in the order of the files.
    fn push(&self, write: &mut Self::Write, batch: Batch) -> Result<()>;
    fn commit(&self, write: Self::Write) -> Result<Written>;
    fn insert(&self, collection: &str, documents: Vec<JsonText>) -> Result<()>;
}

/// An empty application that keeps nothing, for measuring and fuzzing the readers.
pub struct Discard;

impl Destination for Discard {
    type Write = ();

    fn schema(&self) -> Result<Schema> {
        Ok(Schema::default())
    }

    fn declared_fields(&self, _table: &str) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn begin(&self, _table: &str, _options: WriteOptions) -> Result<()> {
        Ok(())
    }

    fn push(&self, _write: &mut (), _batch: Batch) -> Result<()> {
        Ok(())
    }

    fn commit(&self, _write: ()) -> Result<Written> {
        Ok(Written::default())
    }

    fn insert(&self, _collection: &str, _documents: Vec<JsonText>) -> Result<()> {
        Ok(())
    }
}
