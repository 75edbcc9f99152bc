//! Collections on a cluster: what a replica does to apply a write or to serve a read, and the calls that reach it.
//!
//! A [`Write`] is one entry of its group's log. Reads choose their documents in [`scan`], and take whole blocks from
//! [`blocks`]. The calls on a [`Node`](crate::Node) are in [`calls`].

mod apply;
mod blocks;
mod calls;
mod scan;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_columns::Source;
use volans_shared::Result;
use volans_shared::plan::Stage;
use volans_shared::plan::write::Write;
use volans_shared::wire::Format;
use volans_store::documents::{Reader, Writer};
use volans_store::redb::{ReadTransaction, WriteTransaction};

use blocks::Blocks;
use scan::Reading;

const WRITE: Format = Format { name: "write to a collection", version: 1 };
const QUESTION: Format = Format { name: "question to a collection", version: 1 };
const REPLY: Format = Format { name: "reply of a collection", version: 1 };

/// The reads that are no scan.
#[derive(Serialize, Deserialize)]
enum Question {
    Status,
    Document(i64),
    Route(Box<Stage>),
}

/// The collections of one replica of a group.
#[derive(Default)]
pub(crate) struct Collections {
    blocks: Blocks,
}

impl Collections {
    /// The outer error is a fault of this replica. The inner one is a refusal, and then nothing has changed.
    pub(crate) fn apply(&self, transaction: &WriteTransaction, id: u64, command: &[u8]) -> Result<Result<Vec<u8>>> {
        let write: Write = WRITE.decode(command)?;
        let written = apply::write(&mut Writer::write(transaction, id)?, write, &|writer| self.blocks.of(id, writer))?;
        Ok(written.and_then(|written| REPLY.encode(&written)))
    }

    /// What the stage has to read, in the order in which rows that tie are shown.
    pub(crate) fn sources(
        &self,
        transaction: &ReadTransaction,
        id: u64,
        stage: &Stage,
    ) -> Result<Vec<Arc<dyn Source>>> {
        let Some(reader) = Reader::read(transaction, id)?.map(Arc::new) else { return Ok(Vec::new()) };
        Ok(match scan::choose(&reader, stage)?.1 {
            Reading::Some(sources) => sources,
            Reading::All => self.blocks.of(id, &reader)?.into_iter().map(|block| block.lazy(reader.clone())).collect(),
        })
    }

    /// The reply is an `Option`, which is `None` for a collection that holds nothing yet.
    pub(crate) fn read(&self, transaction: &ReadTransaction, id: u64, question: &[u8]) -> Result<Vec<u8>> {
        let Some(reader) = Reader::read(transaction, id)? else { return REPLY.encode(&None::<()>) };
        match QUESTION.decode(question)? {
            Question::Status => REPLY.encode(&Some(reader.status())),
            Question::Document(id) => REPLY.encode(&reader.document(id)?),
            Question::Route(stage) => REPLY.encode(&Some(scan::choose(&reader, &stage)?.0)),
        }
    }

    /// Reads every document from the file, past the cache.
    pub(crate) fn verify(transaction: &ReadTransaction, id: u64) -> Result<()> {
        Reader::read(transaction, id)?.map_or(Ok(()), |reader| reader.verify())
    }

    pub(crate) fn reset(&self) {
        self.blocks.forget();
    }
}
