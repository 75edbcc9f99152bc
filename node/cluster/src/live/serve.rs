//! A node's side of the queries that others coordinate.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use volans_raft::peers;
use volans_raft::transport::{Lane, Stream};
use volans_shared::Result;

use super::Live;
use super::listener::{Listening, Outlet};
use super::message::{Order, Report, Subscription, out_of_turn, receive, send};
use crate::base::NodeId;
use crate::calls::Call;

/// How long a new node holds its first arrivals back for a coordinator to reach it.
const CATCH_UP_TIME: Duration = Duration::from_secs(4);
const CATCH_UP_POLL: Duration = Duration::from_millis(20);

impl Live {
    /// A stream that the peer [serves](Self::serve).
    pub(super) async fn open_stream(&self, peer: NodeId) -> Result<Stream> {
        let mut stream = self.router.peers.open(peer, Lane::Calls, &Call::Live).await?;
        self.router.peers.watched(peer, peers::receive::<()>(&mut stream)).await?;
        Ok(stream)
    }

    pub(crate) async fn serve(self: &Arc<Self>, mut stream: Stream) -> Result<()> {
        peers::send(&mut stream, Ok(())).await?;
        match receive(&mut stream).await? {
            Order::Census => send(&mut stream, &Report::Queries(queries_of(self, self.router.id()))).await,
            Order::Listen(subscription) => listen(self, *subscription, &mut stream).await,
            _ => Err(out_of_turn()),
        }
    }
}

/// Ends with the stream. The transport notices a coordinator that has died, and with that the writers who wait for
/// its verdict are let go.
async fn listen(live: &Arc<Live>, subscription: Subscription, stream: &mut Stream) -> Result<()> {
    let (outlet, mut offers) = mpsc::channel(1);
    let listening = Listening::start(live, subscription, Outlet::Away(outlet));
    send(stream, &Report::Listening).await?;
    let mut waiting = None;
    loop {
        tokio::select! {
            biased;
            Some((matches, writer)) = offers.recv(), if waiting.is_none() => {
                send(stream, &Report::Matches(matches)).await?;
                waiting = Some(writer);
            }
            order = receive(stream) => match order? {
                Order::Verdict(verdict) => drop(waiting.take().ok_or_else(out_of_turn)?.send(verdict)),
                Order::Collect => send(stream, &Report::Collected(listening.listener.collect())).await?,
                Order::Floor(id) => drop(listening.floor.send_replace(Some(id))),
                Order::Census | Order::Listen(_) => return Err(out_of_turn()),
            },
        }
    }
}

/// Waits until this node listens for the queries that began before it joined or restarted. Their coordinators come
/// by themselves, but an arrival may be quicker.
pub(super) async fn catch_up(live: &Arc<Live>) {
    let catch_up_with = |live: Arc<Live>, peer| async move {
        let mut stream = live.open_stream(peer).await?;
        send(&mut stream, &Order::Census).await?;
        let Report::Queries(running) = receive(&mut stream).await? else { return Err(out_of_turn()) };
        while running.iter().any(|query| !queries_of(&live, peer).contains(query)) {
            sleep(CATCH_UP_POLL).await;
        }
        Ok(())
    };
    let spawn = |peer| {
        let catching_up = catch_up_with(live.clone(), peer);
        live.router.env.tasks.spawn(async { timeout(CATCH_UP_TIME, catching_up).await })
    };
    // A peer that does not answer has no query to serve, or will name this node as missing.
    join_all(live.router.other_members().into_iter().filter(|&peer| !live.router.peers.is_suspect(peer)).map(spawn))
        .await;
}

/// The queries of one coordinator for which this node listens.
fn queries_of(live: &Arc<Live>, coordinator: u64) -> Vec<String> {
    let listeners = live.listeners.read();
    let subscriptions = listeners.iter().map(|listener| &listener.subscription);
    subscriptions.filter(|each| each.coordinator == coordinator).map(|each| each.query.clone()).collect()
}
