//! Writes, from the node that takes them up to the log: schemas, rows of tables, batches and merges, and documents.

mod applications;
mod documents;
mod loads;
mod shards;
mod tables;

use std::sync::Arc;

use self::applications::check_widening;
pub use self::loads::Load;
pub(crate) use self::tables::TableWrites;
pub use self::tables::Writer;
use crate::live::Live;
use crate::query::Reads;
use crate::routing::Router;

/// A node's write side.
pub(crate) struct Writes {
    pub(crate) router: Arc<Router>,
    pub(crate) reads: Arc<Reads>,
    /// Is shown what is written.
    live: Arc<Live>,
}

impl Writes {
    pub(crate) fn new(reads: Arc<Reads>, live: Arc<Live>) -> Self {
        Self { router: reads.router.clone(), reads, live }
    }
}
