//! Runs a node on threads of its own.
//!
//! One thread owns the node's runtime and runs its actors. Raft and QUIC run on the runtime's workers, so that nothing
//! an actor or a client does can hold up a heartbeat.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use tokio::runtime;
use tokio::sync::oneshot;
use tokio::task::LocalSet;
use volans_raft::task::stopping;
use volans_raft::transport::{Quic, Transport};
use volans_shared::{Error, Result};
use volans_store::Folder;

use super::Node;
use crate::base::compute::{STACK_BYTES, cores};
use crate::base::{PeerSettings, Settings};

pub(super) struct NodeThread {
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Node {
    /// Opens the folder, creating it if need be. It blocks. A node with no peers is then ready to serve; any other is
    /// once [`health`](Self::health) says so.
    pub fn start(settings: Settings) -> Result<Self> {
        Self::start_in_zone(settings, None)
    }

    /// Like [`start`](Self::start). A zone is a rack or a room: a group's replicas go to different zones where there
    /// are enough.
    pub fn start_in_zone(settings: Settings, zone: Option<String>) -> Result<Self> {
        let folder = Arc::new(Folder::open(&settings.data, settings.disk.clone())?);
        let mut runtime = runtime::Builder::new_multi_thread();
        runtime.worker_threads(cores().clamp(2, 8)).thread_name("cluster").thread_stack_size(STACK_BYTES).enable_all();
        let no_threads = |error| Error::unavailable(format!("cannot start threads: {error}"));
        let runtime = runtime.build().map_err(no_threads)?;
        let ((started, outcome), (stop, stopped)) = (mpsc::channel(), oneshot::channel());
        let run = move || {
            let actors = LocalSet::new();
            actors.block_on(&runtime, run_until_stopped(settings, zone, folder.clone(), &started, stopped));
            runtime.block_on(async { drop(actors) });
            // This waits for the blocking work that is under way, which may still be writing to the folder.
            drop(runtime);
            folder.unlock().ok();
        };
        let thread = std::thread::Builder::new().name("actors".to_owned()).stack_size(STACK_BYTES).spawn(run);
        let thread = NodeThread { stop, thread: thread.map_err(no_threads)? };
        match outcome.recv().map_err(|_| stopping()).flatten() {
            Ok(node) => {
                *node.0.thread.lock() = Some(thread);
                Ok(node)
            }
            Err(error) => {
                thread.end();
                Err(error)
            }
        }
    }

    /// Closes the node's files and releases its folder. It blocks. Calls that come later fail.
    pub fn stop(&self) {
        if let Some(thread) = self.0.thread.lock().take() {
            thread.end();
        }
    }
}

impl NodeThread {
    fn end(self) {
        self.stop.send(()).ok();
        self.thread.join().ok();
    }
}

async fn run_until_stopped(
    settings: Settings,
    zone: Option<String>,
    folder: Arc<Folder>,
    started: &mpsc::Sender<Result<Node>>,
    stopped: oneshot::Receiver<()>,
) {
    let opened =
        async { Node::open_in(settings.clone(), zone, folder, settings.peers.as_ref().map(bind).transpose()?).await };
    let opened = opened.await;
    started.send(opened.clone()).ok();
    if let Ok(node) = opened {
        stopped.await.ok();
        node.shut_down().await;
    }
}

fn bind(settings: &PeerSettings) -> Result<Arc<dyn Transport>> {
    if settings.advertise.is_none() && settings.listen.ip().is_unspecified() {
        let listen = settings.listen;
        return Err(Error::invalid(format!("peers cannot reach {listen}: say where they can with --advertise")));
    }
    Ok(Arc::new(Quic::bind(settings.listen, &settings.secret)?))
}
