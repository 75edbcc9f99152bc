//! Reads.
//!
//! A [`Snapshot`] fixes what a query sees. It [scatters](scatter) each [`Question`](question::Question) to one replica
//! of each group in scope. There the question is answered from [`LocalShards`]: versions that were [pinned](pin) after a
//! read barrier. The [`Coordinator`] owns the running queries, and takes a [plan](plan) through one [`scan`] a stage.
//! A result of any size is a [`stream`] of [`chunks`] of columns, or of [`pages`] of rows.

mod chunks;
mod coordinator;
mod exchange;
mod export;
mod inspect;
mod local;
mod pages;
mod parts;
mod pin;
mod plan;
mod pull;
mod question;
mod running;
mod scan;
mod scatter;
mod snapshot;
mod stream;
mod tables;
mod view;

use std::sync::Arc;

use parking_lot::RwLock;
use volans_engine::{Functions, Inputs};

pub use self::coordinator::Coordinator;
use self::exchange::Exchanges;
pub use self::export::Fingerprint;
pub(crate) use self::export::{Export, Exported, HoldForBackup, fingerprint};
pub(crate) use self::inspect::{AwaitMerge, DescribeCollection, DescribeSegment, Explain, GetDocument};
pub use self::inspect::{RunCounts, ShardReport};
use self::local::LocalShards;
use self::pin::Leases;
pub(crate) use self::question::serve;
pub(crate) use self::running::RunningQueries;
pub use self::running::Tracked;
pub use self::snapshot::Snapshot;
pub(crate) use self::tables::{DescribeTables, LookUp, ShardContents};
use crate::base::Env;
use crate::owner::Owners;
use crate::routing::Router;

/// A node's read side.
pub(crate) struct Reads {
    pub(crate) router: Arc<Router>,
    pub(crate) owners: Arc<Owners>,
    pub(crate) running: Arc<RunningQueries>,
    /// Evaluates the calls in plans that the engine does not know itself.
    pub(crate) functions: RwLock<Option<Arc<dyn Functions>>>,
    leases: Arc<Leases>,
    exchanges: Arc<Exchanges>,
}

impl Reads {
    pub(crate) fn new(router: Arc<Router>, owners: Arc<Owners>) -> Self {
        let (functions, leases, exchanges) = Default::default();
        Self { running: Arc::new(RunningQueries::new(router.clone())), router, owners, functions, leases, exchanges }
    }

    /// Adds this node's functions.
    fn inputs(&self, inputs: Inputs) -> Arc<Inputs> {
        Arc::new(match self.functions.read().clone() {
            Some(functions) => inputs.with_functions(functions),
            None => inputs,
        })
    }

    fn env(&self) -> &Arc<Env> {
        &self.router.env
    }
}
