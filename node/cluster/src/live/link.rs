//! A coordinator's tie to one other node. It keeps a listener there, and puts it back whenever the stream breaks.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use volans_raft::transport::Stream;
use volans_shared::{Error, Result};

use super::Live;
use super::message::{Order, Report, Subscription, out_of_turn, receive, send};
use super::windows::Windows;

/// How long a query waits for a node before it goes on without it.
const PATIENCE: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// What all links of a query share.
#[derive(Clone)]
pub(super) struct Shared {
    pub(super) live: Arc<Live>,
    pub(super) subscription: Arc<Subscription>,
    pub(super) windows: Arc<Windows>,
    pub(super) floor: watch::Receiver<Option<i64>>,
}

/// Dropping it ends the listener.
pub(super) struct Link {
    peer: u64,
    windows: Arc<Windows>,
    /// Asks for the listener's sketch. What is sent is dropped once that is in the window, or cannot be had.
    collections: mpsc::UnboundedSender<oneshot::Sender<()>>,
    task: JoinHandle<()>,
}

impl Link {
    /// The receiver is let go once the peer listens, or has been found missing.
    pub(super) fn open(shared: &Shared, peer: u64) -> (Self, oneshot::Receiver<()>) {
        let ((collections, asked), (first_try, tried)) = (mpsc::unbounded_channel(), oneshot::channel());
        let task = shared.live.router.env.tasks.spawn(shared.clone().keep(peer, asked, first_try));
        (Self { peer, windows: shared.windows.clone(), collections, task }, tried)
    }

    /// Whether the peer has left the cluster, and its stream has ended.
    pub(super) fn is_finished(&self) -> bool {
        self.task.is_finished()
    }

    /// Brings what the peer has gathered into the open window, or names it there as missing. A sketch that comes
    /// late counts in a later window.
    pub(super) async fn collect(&self) {
        let (done, collected) = oneshot::channel();
        if self.windows.is_absent(self.peer) || self.collections.send(done).is_err() {
            return;
        }
        if timeout(PATIENCE, collected).await.is_err() {
            self.windows.miss(self.peer);
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

type Asked = mpsc::UnboundedReceiver<oneshot::Sender<()>>;

impl Shared {
    async fn keep(mut self, peer: u64, mut asked: Asked, first_try: oneshot::Sender<()>) {
        // Those who wait are let go only after a failure is on record.
        let mut waiting = vec![first_try];
        while self.live.router.other_members().contains(&peer) {
            let ending = match timeout(self.live.router.peers.patience(PATIENCE), self.connect(peer)).await {
                Ok(Ok(stream)) => {
                    self.windows.set_absent(peer, false);
                    waiting.clear();
                    self.converse(stream, &mut asked, &mut waiting).await
                }
                Ok(Err(error)) => Err(error),
                Err(silence) => Err(Error::unavailable(silence)),
            };
            if let Err(error) = ending {
                tracing::debug!(peer, query = self.subscription.query, %error, "a node does not listen");
            }
            self.windows.set_absent(peer, true);
            waiting.clear();
            while asked.try_recv().is_ok() {}
            sleep(RETRY_PAUSE).await;
        }
        self.windows.set_absent(peer, false);
    }

    async fn connect(&self, peer: u64) -> Result<Stream> {
        let mut stream = self.live.open_stream(peer).await?;
        send(&mut stream, &Order::Listen(Box::new(Subscription::clone(&self.subscription)))).await?;
        match receive(&mut stream).await? {
            Report::Listening => Ok(stream),
            _ => Err(out_of_turn()),
        }
    }

    /// Ends only in an error. `waiting` holds those whose collection is under way, the oldest first.
    async fn converse(
        &mut self,
        mut stream: Stream,
        asked: &mut Asked,
        waiting: &mut Vec<oneshot::Sender<()>>,
    ) -> Result<()> {
        if self.subscription.has_floor {
            let floor = *self.floor.wait_for(Option::is_some).await.map_err(Error::unavailable)?;
            send(&mut stream, &Order::Floor(floor.unwrap_or_default())).await?;
        }
        loop {
            tokio::select! {
                Some(done) = asked.recv() => {
                    waiting.push(done);
                    send(&mut stream, &Order::Collect).await?;
                }
                report = receive(&mut stream) => match report? {
                    Report::Matches(matches) => send(&mut stream, &Order::Verdict(self.windows.offer(matches))).await?,
                    Report::Collected(sketch) if !waiting.is_empty() => {
                        self.windows.add(sketch);
                        waiting.remove(0);
                    }
                    _ => return Err(out_of_turn()),
                },
            }
        }
    }
}
