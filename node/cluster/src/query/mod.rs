//! Reads.
//!
//! A [`Snapshot`] fixes what a query sees. It [scatters](scatter) each [`Question`](question::Question) to one replica
//! of each group in scope. There the question is answered from [`LocalShards`]: versions that were [pinned](pin) after a
//! read barrier. The [`Coordinator`] owns the running queries, and takes a [plan](plan) through one [`scan`] a stage.

mod coordinator;
mod inspect;
mod local;
mod parts;
mod pin;
mod plan;
mod question;
mod running;
mod scan;
mod scatter;
mod snapshot;

use std::sync::Arc;

pub use self::coordinator::Coordinator;
pub(crate) use self::inspect::{AwaitMerge, DescribeCollection, DescribeSegment, Explain, GetDocument};
pub(crate) use self::local::LocalShards;
use self::pin::Leases;
pub(crate) use self::question::serve;
pub(crate) use self::running::RunningQueries;
pub use self::running::Tracked;
pub use self::snapshot::Snapshot;
use crate::base::Env;
use crate::owner::Owners;
use crate::routing::Router;

/// A node's read side.
pub(crate) struct Reads {
    pub(crate) router: Arc<Router>,
    pub(crate) owners: Arc<Owners>,
    pub(crate) running: Arc<RunningQueries>,
    leases: Arc<Leases>,
}

impl Reads {
    pub(crate) fn new(router: Arc<Router>, owners: Arc<Owners>) -> Self {
        Self { running: Arc::new(RunningQueries::new(router.clone())), router, owners, leases: Arc::default() }
    }

    fn env(&self) -> &Arc<Env> {
        &self.router.env
    }
}
