//! Answers that come as a stream, from this node or another, under back pressure.
//!
//! A node sends its first items with the head of its answer, so a small result takes one round trip, and a failure that
//! shows early is retried on another replica. Each later item is sent when the reader asks for it. A reader that pauses
//! thus leaves nothing in the connection's window, which other streams share.

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;
use volans_raft::peers::{frame, receive};
use volans_raft::task::blocking;
use volans_raft::transport::{Lane, Stream};
use volans_shared::Result;

use super::coordinator::why_ended;
use super::local::Share;
use super::question::{AnyQuestion, Read};
use super::{LocalShards, Reads, Snapshot};
use crate::base::{NodeId, Request};

pub(super) type Items<T> = BoxStream<'static, Result<T>>;

pub(super) trait StreamQuestion: Into<AnyQuestion> + Send + 'static {
    type Head: Serialize + DeserializeOwned + Send + 'static;
    type Item: Serialize + DeserializeOwned + Send + 'static;

    fn open(self, local: LocalShards) -> impl Future<Output = Result<Opened<Self::Head, Self::Item>>> + Send;
}

pub(super) struct Opened<H, T> {
    pub(super) head: H,
    pub(super) first: Vec<T>,
    /// Absent if the first items are all.
    pub(super) rest: Option<Items<T>>,
}

impl<H, T: Send + 'static> Opened<H, T> {
    pub(super) fn into_items(self) -> Items<T> {
        stream::iter(self.first).map(Ok).chain(stream::iter(self.rest).flatten()).boxed()
    }
}

impl Reads {
    /// It must be polled on the node's runtime, and so must its items.
    pub(super) async fn open<Q: StreamQuestion>(
        self: &Arc<Self>,
        node: NodeId,
        share: Share,
        question: Q,
        request: &Request,
    ) -> Result<Opened<Q::Head, Q::Item>> {
        if node == self.router.id() {
            return question.open(LocalShards::pin(self, share, request).await?).await;
        }
        let peers = self.router.peers.clone();
        let mut stream = peers.open(node, Lane::Calls, &Read::Answer(question.into()).call(&share)?).await?;
        let (head, first, has_more): (_, _, bool) = peers.watched(node, receive(&mut stream)).await?;
        let rest = stream::try_unfold((stream, peers), move |(mut stream, peers)| async move {
            stream.send(Bytes::new()).await?;
            let item: Option<Q::Item> = peers.watched(node, receive(&mut stream)).await?;
            Ok(item.map(|item| (item, (stream, peers))))
        });
        Ok(Opened { head, first, rest: has_more.then(|| rest.boxed()) })
    }
}

/// The work is cancelled if the peer gives up.
pub(super) async fn serve_stream<Q: StreamQuestion>(
    reads: &Arc<Reads>,
    share: Share,
    question: Q,
    stream: &mut Stream,
) -> Result<()> {
    let request = share.request();
    let opening = request.guard(async { question.open(LocalShards::pin(reads, share, &request).await?).await });
    let Some(opened) = unless_abandoned(stream, opening).await else { return Ok(()) };
    let (reply, rest) = match opened {
        Ok(Opened { head, first, rest }) => (Ok((head, first, rest.is_some())), rest),
        Err(error) => (Err(error), None),
    };
    stream.send(blocking(move || frame(&reply)).await?).await?;
    let Some(mut rest) = rest else { return Ok(()) };
    while let Some(item) = unless_abandoned(stream, request.guard(rest.try_next())).await {
        let is_last = !matches!(item, Ok(Some(_)));
        let item = blocking(move || frame(&item)).await?;
        if stream.receive().await?.is_none() {
            break;
        }
        stream.send(item).await?;
        if is_last {
            break;
        }
    }
    Ok(())
}

async fn unless_abandoned<T>(stream: &mut Stream, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        result = work => Some(result),
        () = stream.abandoned() => None,
    }
}

impl Snapshot {
    /// Has the coordinator run a task that opens a stream, and stays up to `ahead` items ahead of its reader. The work
    /// gets a request of its own, which is cancelled when the reader leaves.
    pub(super) fn spawn_stream<T: Send + 'static, F: Future<Output = Result<Items<T>>> + Send + 'static>(
        &self,
        ahead: usize,
        open: impl FnOnce(Self, Request) -> F,
    ) -> Items<T> {
        let (request, (sender, receiver)) = (self.0.request.clone(), mpsc::channel(ahead));
        let own = Request::new(request.time_left()).stale(request.is_stale());
        let (snapshot, items) = (self.clone(), open(self.clone(), own.clone()));
        let forward = async move {
            let mut items = stream::once(items).try_flatten().boxed();
            while let Ok(place) = sender.reserve().await {
                let item = tokio::select! {
                    biased;
                    item = own.guard(items.try_next()) => item,
                    () = sender.closed() => break,
                };
                let is_last = !matches!(item, Ok(Some(_)));
                place.send(item);
                if is_last {
                    break;
                }
            }
            // The snapshot's pins last until here, even if its last other clone has gone.
            drop((items, snapshot));
        };
        if let Some(ticket) = &self.0.ticket {
            ticket.spawn(self.0.reads.env(), forward);
        }
        let next = move |mut receiver: mpsc::Receiver<Result<Option<T>>>| {
            let request = request.clone();
            async move { Ok(receiver.recv().await.ok_or_else(|| why_ended(&request))??.map(|item| (item, receiver))) }
        };
        stream::try_unfold(receiver, next).fuse().boxed()
    }
}
