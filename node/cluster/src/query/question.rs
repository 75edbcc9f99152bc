//! Questions: what a replica can answer about its shards and collections, here or for another node.

use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use volans_raft::peers::{frame, receive, send};
use volans_raft::task::blocking;
use volans_raft::transport::{Lane, Stream};
use volans_shared::Result;
use volans_shared::wire::Format;

use super::chunks::StreamChunks;
use super::exchange::{MergePartition, ReadPartition};
use super::inspect::{AwaitMerge, DescribeCollection, DescribeSegment, DescribeShards, Explain, GetDocument};
use super::local::Share;
use super::pages::ReadPages;
use super::pin::{Lease, LeaseId};
use super::scan::Scan;
use super::stream::serve_stream;
use super::{DescribeTables, Export, HoldForBackup, LocalShards, LookUp, Reads};
use crate::base::{NodeId, Request};
use crate::calls::Call;

const FORMAT: Format = Format { name: "a question to a replica", version: 2 };

pub(crate) trait Question: Clone + Into<AnyQuestion> + Send + Sync + 'static {
    type Answer: Serialize + DeserializeOwned + Send + 'static;

    fn answer(self, local: LocalShards) -> impl Future<Output = Result<Self::Answer>> + Send;
}

macro_rules! questions {
    ($($name:ident => $serve:ident,)*) => {
        /// Sent by position: add new questions at the end.
        #[derive(Serialize, Deserialize)]
        pub(crate) enum AnyQuestion {
            $($name($name),)*
        }

        $(impl From<$name> for AnyQuestion {
            fn from(question: $name) -> Self {
                Self::$name(question)
            }
        })*

        impl AnyQuestion {
            async fn serve(self, reads: &Arc<Reads>, share: Share, stream: &mut Stream) -> Result<()> {
                match self {
                    $(Self::$name(question) => $serve(reads, share, question, stream).await,)*
                }
            }
        }
    };
}

questions! {
    Scan => serve_question,
    DescribeShards => serve_question,
    DescribeSegment => serve_question,
    AwaitMerge => serve_question,
    DescribeCollection => serve_question,
    GetDocument => serve_question,
    Explain => serve_question,
    StreamChunks => serve_stream,
    ReadPartition => serve_stream,
    MergePartition => serve_stream,
    ReadPages => serve_stream,
    DescribeTables => serve_question,
    LookUp => serve_question,
    HoldForBackup => serve_question,
    Export => serve_stream,
}

/// What a [`Call::Read`] asks for its share.
#[derive(Serialize, Deserialize)]
pub(super) enum Read {
    Answer(AnyQuestion),
    /// Pins the share's groups until the stream is dropped.
    Lease,
}

impl Read {
    pub(super) fn call(self, share: &Share) -> Result<Call> {
        Ok(Call::Read(FORMAT.encode(&(share, self))?.into()))
    }
}

/// Keeps a lease, on this node or another, until it is dropped.
pub(super) struct LeaseHolder {
    pub(super) id: LeaseId,
    _here: Option<Lease>,
    _away: Option<Stream>,
}

impl Reads {
    pub(super) async fn ask<Q: Question>(
        self: &Arc<Self>,
        node: NodeId,
        share: Share,
        question: Q,
        request: &Request,
    ) -> Result<Q::Answer> {
        if node == self.router.id() {
            return question.answer(LocalShards::pin(self, share, request).await?).await;
        }
        let (peers, call) = (self.router.peers.clone(), Read::Answer(question.into()).call(&share)?);
        self.env().tasks.attached(async move { peers.call(node, Lane::Calls, &call).await }).await?
    }

    pub(super) async fn lease(self: &Arc<Self>, node: NodeId, share: Share, request: &Request) -> Result<LeaseHolder> {
        if node == self.router.id() {
            let lease = self.leases.grant(LocalShards::pin(self, share, request).await?.pins());
            return Ok(LeaseHolder { id: lease.id, _here: Some(lease), _away: None });
        }
        let (peers, call) = (self.router.peers.clone(), Read::Lease.call(&share)?);
        let leased = async move {
            let mut stream = peers.open(node, Lane::Calls, &call).await?;
            let id = peers.watched(node, receive(&mut stream)).await?;
            Ok(LeaseHolder { id, _here: None, _away: Some(stream) })
        };
        self.env().tasks.attached(leased).await
    }
}

/// Answers a peer's [`Call::Read`].
pub(crate) async fn serve(reads: &Arc<Reads>, read: Bytes, stream: &mut Stream) -> Result<()> {
    match FORMAT.decode(&read) {
        Ok((share, Read::Answer(question))) => question.serve(reads, share, stream).await,
        Ok((share, Read::Lease)) => serve_lease(reads, share, stream).await,
        Err(error) => send::<()>(stream, Err(error)).await,
    }
}

/// The work is cancelled if the peer gives up.
async fn serve_question<Q: Question>(reads: &Arc<Reads>, share: Share, question: Q, stream: &mut Stream) -> Result<()> {
    let request = share.request();
    let answered = request.guard(async { question.answer(LocalShards::pin(reads, share, &request).await?).await });
    let answer = tokio::select! {
        biased;
        answer = answered => answer,
        () = stream.abandoned() => return Ok(()),
    };
    // The inner result keeps its kind on the way, where the outer one would become `Unavailable`.
    stream.send(blocking(move || frame(&Ok(answer))).await?).await
}

async fn serve_lease(reads: &Arc<Reads>, share: Share, stream: &mut Stream) -> Result<()> {
    let request = share.request();
    let lease = LocalShards::pin(reads, share, &request).await.map(|local| reads.leases.grant(local.pins()));
    send(stream, lease.as_ref().map(|lease| lease.id).map_err(Clone::clone)).await?;
    tokio::time::timeout_at(request.deadline(), stream.abandoned()).await.ok();
    Ok(())
}
