//! Reads: a [`Question`] about some shards or a collection is [scattered](scatter) to one replica of each group, and
//! answered there after a read barrier. The [`Coordinator`] runs a plan as one [`scan`] a stage.

mod coordinator;
mod inspect;
mod scan;
mod scatter;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

pub use self::coordinator::Coordinator;
pub(crate) use self::inspect::{AskCollection, AwaitMerge, DescribeSegment, DescribeShards};
pub(crate) use self::scatter::describe;
use crate::catalog::Holding;
use crate::compute::blocking;
use crate::replica::{Replica, Shard};
use crate::transport::Stream;
use crate::{Node, Place, Request, peers};

/// How long a replica waits to be up to date, before another is asked.
const BARRIER_WAIT: Duration = Duration::from_millis(1500);

/// Something that a replica can answer about the shards or collections that it holds.
pub(crate) trait Question: Clone + Into<AnyQuestion> + Send + Sync + 'static {
    type Findings: Serialize + DeserializeOwned + Send + 'static;

    fn answer(self, scope: Scope) -> impl Future<Output = Result<Self::Findings>> + Send;
}

macro_rules! questions {
    ($($name:ident($question:ty),)*) => {
        /// Sent by position: add new questions at the end.
        #[derive(Serialize, Deserialize)]
        pub(crate) enum AnyQuestion {
            $($name($question),)*
        }

        $(impl From<$question> for AnyQuestion {
            fn from(question: $question) -> Self {
                Self::$name(question)
            }
        })*

        impl AnyQuestion {
            pub(crate) async fn serve(self, node: &Node, job: Job, stream: &mut Stream) -> Result<()> {
                match self {
                    $(Self::$name(question) => serve(node, job, question, stream).await,)*
                }
            }
        }
    };
}

questions! {
    Scan(scan::Scan),
    Shards(DescribeShards),
    Segment(DescribeSegment),
    Merge(AwaitMerge),
    Collection(AskCollection),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) kind: Holding,
    pub(crate) name: Arc<str>,
    pub(crate) place: Place,
}

impl Target {
    pub(crate) fn new(kind: Holding, name: &str, place: Place) -> Self {
        Self { kind, name: name.into(), place }
    }
}

/// One node's share of a question.
#[derive(Serialize, Deserialize)]
pub(crate) struct Job {
    targets: Vec<Target>,
    /// Whether no other node has a share.
    is_whole: bool,
    is_stale: bool,
    time_left: Duration,
}

/// A job whose replicas are up to date.
pub(crate) struct Scope {
    pub(crate) node: Node,
    pub(crate) request: Request,
    pub(crate) targets: Vec<(Target, Arc<Replica>)>,
    is_whole: bool,
}

impl Scope {
    /// For one shard or collection, on this node.
    pub(crate) async fn of(node: &Node, target: Target) -> Result<Self> {
        let job = Job { targets: vec![target], is_whole: true, is_stale: false, time_left: Duration::MAX };
        Self::enter(node, job, &Request::default()).await
    }

    /// Passes one barrier for each group.
    async fn enter(node: &Node, job: Job, request: &Request) -> Result<Self> {
        let groups: BTreeSet<_> = job.targets.iter().map(|target| target.place.group).collect();
        let until = request.within(BARRIER_WAIT);
        let replicas = try_join_all(groups.into_iter().map(|group| up_to_date(node, group, request, until))).await?;
        let replica_of = |target: &Target| replicas.iter().find(|replica| replica.group == target.place.group).cloned();
        let targets = job.targets.into_iter().filter_map(|target| replica_of(&target).map(|replica| (target, replica)));
        Ok(Self { node: node.clone(), request: request.clone(), targets: targets.collect(), is_whole: job.is_whole })
    }

    /// For a question about one shard or collection.
    pub(crate) fn only(&self) -> Result<&(Target, Arc<Replica>)> {
        self.targets.first().ok_or_else(|| Error::internal("a question has no target"))
    }
}

async fn up_to_date(node: &Node, group: u64, request: &Request, until: Instant) -> Result<Arc<Replica>> {
    let replica = node.replica(group)?;
    // Even a stale read must not take a replica that is still being filled for an empty one.
    let is_filled = || {
        node.catalog().groups.get(&group).is_some_and(|group| replica.machine.state().applied_index() >= group.since)
    };
    if !(request.is_stale() && is_filled()) {
        node.barrier(&replica, until).await?;
    }
    Ok(replica)
}

impl Replica {
    /// A shard that has had no batch or merge yet is empty.
    pub(crate) fn shard(&self, id: u64) -> Arc<Shard> {
        self.machine.state().shards.get(&id).cloned().unwrap_or_default()
    }
}

/// Answers a peer, unless the peer gives up.
async fn serve<Q: Question>(node: &Node, job: Job, question: Q, stream: &mut Stream) -> Result<()> {
    let request = Request::new(job.time_left).stale(job.is_stale);
    let answered = request.guard(async { question.answer(Scope::enter(node, job, &request).await?).await });
    let findings = tokio::select! {
        findings = answered => findings,
        () = stream.abandoned() => return Ok(()),
    };
    stream.send(blocking(move || peers::frame(&Ok(findings))).await?).await
}
