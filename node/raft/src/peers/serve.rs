//! Answers the calls of other nodes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use volans_shared::{Error, Result};

use super::{Header, Peers, Route, Service, decode, next_frame, not_introduced, send};
use crate::transport::Stream;
use crate::{GroupId, NodeId};

/// A call for the application, which replies on the stream.
pub struct Incoming<C> {
    /// `None` if the caller holds the cluster's secret but is not a member yet.
    pub from: Option<NodeId>,
    pub call: C,
    pub stream: Stream,
}

/// A replica, as the calls of its group reach it.
#[async_trait]
pub(crate) trait GroupService: Send + Sync {
    /// An error that it returns is sent as the last reply.
    async fn serve(&self, call: Bytes, stream: &mut Stream) -> Result<()>;
}

impl Peers {
    /// Pings the peers and answers their calls, each in a task of its own. Calls of the application go to `handler`.
    ///
    /// It returns at once in local mode, and otherwise only when the transport is closed or has [failed](Self::fault).
    pub async fn serve<C, F>(self: &Arc<Self>, handler: impl Fn(Incoming<C>) -> F + Send + Sync + 'static)
    where
        C: DeserializeOwned + Send + 'static,
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let Some(transport) = self.transport.read().clone() else { return };
        let handler = Arc::new(handler);
        let accept = async {
            while let Some(stream) = transport.accept().await {
                let (peers, handler) = (self.clone(), handler.clone());
                tokio::spawn(async move {
                    if let Err(error) = peers.answer(stream, &*handler).await {
                        tracing::debug!(%error, "a peer's call ended early");
                    }
                });
            }
        };
        tokio::select! {
            biased;
            () = accept => {}
            () = self.monitor() => {}
        }
        if self.transport.read().is_some() {
            self.has_port_failed.store(true, Ordering::SeqCst);
            tracing::error!("the peer port has failed: restart this node");
        }
    }

    async fn answer<C, F>(self: Arc<Self>, mut stream: Stream, handler: &impl Fn(Incoming<C>) -> F) -> Result<()>
    where
        C: DeserializeOwned + Send + 'static,
        F: Future<Output = Result<()>>,
    {
        let for_application = async {
            let Some((from, call)) = self.answer_own(&mut stream).await? else { return Ok(None) };
            Ok(Some((from, decode(call).await?)))
        };
        match for_application.await {
            Ok(Some((from, call))) => handler(Incoming { from, call, stream }).await,
            Ok(None) => Ok(()),
            Err(refusal) => send::<()>(&mut stream, Err(refusal)).await,
        }
    }

    /// Answers a call that is for this crate, or returns one that is for the application, with its sender.
    async fn answer_own(self: Arc<Self>, stream: &mut Stream) -> Result<Option<(Option<NodeId>, Bytes)>> {
        let Header { route, service } = decode(next_frame(stream).await?).await?;
        let call = next_frame(stream).await?;
        match (route.map(|route| self.admit(route)).transpose()?, service) {
            (from, Service::Application) => return Ok(Some((from, call))),
            (None, _) => return Err(Error::unavailable("the caller has not joined")),
            (Some(peer), Service::Ping) => send(stream, self.pong(peer)).await?,
            (Some(peer), Service::Introduce) => send(stream, self.meet(peer, decode(call).await?).await).await?,
            (Some(peer), Service::Group { group, from, to }) => {
                self.check_folder()?;
                if !self.is_introduced(peer, from, Some(to)) {
                    return Err(not_introduced(peer));
                }
                self.group(group)?.serve(call, stream).await?;
            }
        }
        Ok(None)
    }

    fn admit(&self, Route { cluster, from, to }: Route) -> Result<NodeId> {
        let refusal = if cluster != self.cluster {
            "it belongs to another cluster".to_owned()
        } else if to != self.me {
            format!("node {} has its address now", self.me)
        } else if self.is_removed.read()(from) {
            format!("node {from} was removed from the cluster: stop it, and empty its folder before it joins again")
        } else {
            self.heard_from(from);
            return Ok(from);
        };
        Err(Error::unavailable(refusal))
    }

    fn group(&self, group: GroupId) -> Result<Arc<dyn GroupService>> {
        let service = self.groups.read().get(&group).and_then(|service| service.upgrade());
        service.ok_or_else(|| Error::unavailable(format!("it has no replica of group {group}")))
    }
}
