//! Collections on one replica: applying a write, evaluating an edit, and finding the documents that a read needs.
//!
//! Reads choose their documents in [`scan`], and take whole blocks from [`blocks`]. An edit is evaluated before the log,
//! by [`edit`], and only its outcome is [applied](apply).

mod apply;
mod blocks;
mod edit;
mod scan;

use std::sync::Arc;

use volans_columns::Source;
use volans_shared::Result;
use volans_shared::plan::Stage;
use volans_shared::plan::write::Route;
use volans_shared::wire::Format;
use volans_store::documents::Reader;
use volans_store::redb::ReadTransaction;

use self::blocks::Blocks;
use self::scan::Reading;

/// Of a `Write`.
pub(crate) const WRITE: Format = Format { name: "write to a collection", version: 1 };
/// Of what a write did, a `Written`.
pub(crate) const REPLY: Format = Format { name: "reply of a collection", version: 1 };

/// The collections of one replica of a group.
#[derive(Default)]
pub(crate) struct Collections {
    blocks: Blocks,
}

impl Collections {
    /// What the stage has to read, in the order in which rows that tie are shown.
    pub(crate) fn sources(&self, id: u64, reader: Reader, stage: &Stage) -> Result<Vec<Arc<dyn Source>>> {
        let reader = Arc::new(reader);
        Ok(match scan::choose(&reader, stage)?.1 {
            Reading::Some(sources) => sources,
            Reading::All => self.blocks.of(id, &reader)?.into_iter().map(|block| block.lazy(reader.clone())).collect(),
        })
    }

    /// How the stage would read the collection.
    pub(crate) fn route(reader: &Reader, stage: &Stage) -> Result<Route> {
        Ok(scan::choose(reader, stage)?.0)
    }

    /// Reads every document from the file, past the cache.
    pub(crate) fn verify(transaction: &ReadTransaction, id: u64) -> Result<()> {
        Reader::read(transaction, id)?.map_or(Ok(()), |reader| reader.verify())
    }

    pub(crate) fn forget_cached(&self) {
        self.blocks.forget();
    }
}
