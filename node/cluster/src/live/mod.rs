//! Live queries: a stage that runs over records as they arrive, at whichever node.
//!
//! The node that takes a query is its *coordinator*. It puts a [`listener`] on every node, itself included, and keeps
//! a stream open to each ([`link`], [`serve`]); a listener lives as long as its stream. An arrival is shown only to
//! the listeners of the node that took the request, so it counts once, however many replicas store it.
//!
//! A listener runs the stage on the shared executor, block by block ([`feed`]). It keeps a sketch until the
//! coordinator collects it, which happens every second and when a window closes. Rows of a page are sent on at once,
//! and the request that brought them waits for that, so they keep their order across nodes. The coordinator cuts all
//! this into [`windows`].
//!
//! Nothing here is stored or replicated. What a node had gathered in the second before it failed is lost, and the
//! window says so.

mod batch_records;
mod coordinator;
mod feed;
mod link;
mod listener;
mod memory;
mod message;
mod records;
mod serve;
mod windows;

use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::{OnceCell, watch};

pub use coordinator::Following;
pub(crate) use feed::Novelty;
use listener::Listener;

use crate::query::Reads;
use crate::routing::Router;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The most live queries in the cluster.
    pub queries: u32,
    /// A query that closes more windows than this in 100 ms is ended.
    pub burst: u32,
    /// A query whose client has left this much of its results unread is ended.
    pub backlog_bytes: u32,
}

/// A node's part in the cluster's live queries.
pub(crate) struct Live {
    router: Arc<Router>,
    reads: Arc<Reads>,
    listeners: RwLock<Vec<Arc<Listener>>>,
    /// Set once this node has listeners for the queries that began before it did.
    caught_up: OnceCell<()>,
    is_stopping: watch::Sender<bool>,
}

impl Live {
    pub(crate) fn new(reads: Arc<Reads>) -> Self {
        let (listeners, caught_up, is_stopping) = Default::default();
        Self { router: reads.router.clone(), reads, listeners, caught_up, is_stopping }
    }

    /// Ends the queries that this node coordinates, and any that it is still sent.
    pub(crate) fn end_all(&self) {
        self.is_stopping.send_replace(true);
    }
}
