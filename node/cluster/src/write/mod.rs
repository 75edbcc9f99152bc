//! Writes, from the node that takes them up to the log: schemas, batches and merges, loads, and documents.

mod applications;
mod documents;
mod loads;
mod shards;

use std::sync::Arc;

pub use self::loads::Load;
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
