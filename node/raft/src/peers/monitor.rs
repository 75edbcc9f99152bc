//! Pings every known peer. That tells who is alive, measures the network, and notices when a peer has started again.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use volans_shared::{Error, Result};

use super::starts::{Introduction, Start};
use super::{Peers, Service, encode};
use crate::NodeId;
use crate::task::blocking;
use crate::transport::Lane;

const PING_INTERVAL: Duration = Duration::from_millis(400);
/// A peer that is not answering is tried more often, since Raft waits for it to be introduced when it returns.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// Far longer than any caller waits, so that a slow network is measured and not taken for a dead peer.
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// A call is given up once its peer has answered no ping for this long.
const MAX_SILENCE: Duration = Duration::from_millis(1400);
/// How long a peer that failed is asked only if no other can be.
const SUSPICION: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Health {
    answered_at: Option<Instant>,
    failed_at: Option<Instant>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pong {
    needed_slowdown: u32,
    start: Start,
    your_last_start: Option<Start>,
}

impl Peers {
    /// Succeeds if the peer answers at once.
    pub async fn ping(&self, peer: NodeId) -> Result<()> {
        self.promptly(peer, self.send_ping(peer)).await.map(drop)
    }

    /// Whether a call to the peer failed a moment ago, and nothing has been heard from it since.
    pub fn is_suspect(&self, peer: NodeId) -> bool {
        let failed_at = self.health.lock().get(&peer).and_then(|health| health.failed_at);
        failed_at.is_some_and(|at| at.elapsed() < SUSPICION)
    }

    /// Does work with a peer, unless the peer stops answering.
    pub async fn watched<T>(&self, peer: NodeId, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            result = work => result,
            () = self.falls_silent(peer) => Err(self.failed(peer, "it does not answer")),
        }
    }

    async fn falls_silent(&self, peer: NodeId) {
        let began = Instant::now();
        loop {
            let answered_at = self.health.lock().get(&peer).and_then(|health| health.answered_at);
            let deadline = answered_at.map_or(began, |at| at.max(began)) + self.patience(MAX_SILENCE);
            if Instant::now() >= deadline {
                return;
            }
            sleep_until(deadline).await;
        }
    }

    pub(super) fn failed(&self, peer: NodeId, cause: impl Display) -> Error {
        self.health.lock().entry(peer).or_default().failed_at = Some(Instant::now());
        Error::unavailable(format!("node {peer}: {cause}"))
    }

    pub(super) fn heard_from(&self, peer: NodeId) {
        self.health.lock().entry(peer).or_default().failed_at = None;
    }

    /// Keeps one task pinging each known peer. It never returns.
    pub(super) async fn monitor(self: &Arc<Self>) {
        let (mut tasks, mut monitored) = (JoinSet::new(), BTreeMap::new());
        loop {
            let known = self.known();
            for &peer in known.iter().filter(|&&peer| peer != self.me) {
                monitored.entry(peer).or_insert_with(|| tasks.spawn(self.clone().keep_pinging(peer)));
            }
            for (peer, task) in monitored.extract_if(.., |peer, _| !known.contains(peer)) {
                task.abort();
                self.pace.forget(peer);
            }
            while tasks.try_join_next().is_some() {}
            sleep(RETRY_INTERVAL).await;
        }
    }

    async fn keep_pinging(self: Arc<Self>, peer: NodeId) {
        // An introduction waits for both disks, and must not hold up the pings.
        let mut introduction = JoinSet::new();
        loop {
            let began = Instant::now();
            let Ok(Ok(pong)) = timeout(PING_TIMEOUT, self.send_ping(peer)).await else {
                self.pace.forget(peer);
                sleep(RETRY_INTERVAL).await;
                continue;
            };
            self.pace.record_ping(peer, began.elapsed(), pong.needed_slowdown);
            introduction.try_join_next();
            if introduction.is_empty() && !self.is_introduced(peer, pong.start, pong.your_last_start) {
                introduction.spawn(self.clone().introduce(peer));
            }
            sleep_until(began + PING_INTERVAL).await;
        }
    }

    async fn send_ping(&self, peer: NodeId) -> Result<Pong> {
        let pong = self.exchange(peer, Lane::Control, Service::Ping, encode(&())?).await?;
        self.health.lock().insert(peer, Health { answered_at: Some(Instant::now()), failed_at: None });
        Ok(pong)
    }

    pub(super) fn pong(&self, peer: NodeId) -> Result<Pong> {
        let (starts, needed_slowdown) = (self.starts()?, self.pace.needed_slowdown());
        Ok(Pong { needed_slowdown, start: starts.current(), your_last_start: starts.last_start_of(peer) })
    }

    /// Whether each node has recorded the other's current start.
    pub(super) fn is_introduced(&self, peer: NodeId, its_start: Start, its_record_of_me: Option<Start>) -> bool {
        self.starts().is_ok_and(|starts| {
            starts.last_start_of(peer) == Some(its_start) && its_record_of_me == Some(starts.current())
        })
    }

    async fn introduce(self: Arc<Self>, peer: NodeId) {
        let introduced = async {
            let call = encode(&self.starts()?.introduction_for(peer))?;
            let reply = self.watched(peer, self.exchange(peer, Lane::Control, Service::Introduce, call)).await?;
            self.clone().meet(peer, reply).await
        };
        if let Err(error) = introduced.await {
            tracing::debug!(peer, %error, "cannot confirm a peer's start yet");
        }
    }

    /// Takes in a peer's introduction, and returns this node's.
    pub(super) async fn meet(self: Arc<Self>, peer: NodeId, introduction: Introduction) -> Result<Introduction> {
        blocking(move || {
            let starts = self.starts()?;
            starts.meet(peer, &introduction)?;
            Ok(starts.introduction_for(peer))
        })
        .await
    }
}
