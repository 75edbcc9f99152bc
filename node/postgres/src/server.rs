//! The port: it accepts connections within their limit, passes on requests to cancel, and stops in order.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use ring::rand::{SecureRandom, SystemRandom};
use rustls::ServerConfig;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use volans_sql::error::SqlError;
use volans_sql::{Canceller, Sql, dialect};

use crate::login::{self, Authenticator};
use crate::wire::MessageMemory;

/// Sockets that are accepted beyond the limit on sessions, so that a full node can say so, and can still be asked to
/// cancel a query.
const SPARE_SOCKETS: usize = 16;
/// How long a stopping server waits for the statements that it has begun.
const GRACE: Duration = Duration::from_secs(5);
/// An idle session stays for ever, as pools expect. Probes after this long find those whose machine is gone.
const KEEP_ALIVE: Duration = Duration::from_secs(60);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// How a [`Server`] is guarded.
pub struct Settings {
    /// With this, a client must use TLS.
    pub tls: Option<ServerConfig>,
    /// The most sessions at once.
    pub max_connections: usize,
    /// The largest message, and the longest row of COPY.
    pub max_message_bytes: usize,
    /// How long a client may stall in logging in, in a message, in COPY, or in taking a result.
    pub client_timeout: Duration,
    /// Whether to keep a connection that was just accepted.
    pub admits: fn(&TcpStream) -> bool,
}

/// Serves on threads of its own until it is dropped.
pub struct Server {
    shared: Arc<Shared>,
    running: Option<(Runtime, JoinHandle<()>)>,
}

/// What all connections share.
pub(crate) struct Shared {
    pub(crate) sql: Sql,
    pub(crate) authenticator: Arc<dyn Authenticator>,
    pub(crate) tls: Option<Arc<ServerConfig>>,
    pub(crate) settings: Settings,
    pub(crate) sessions: Semaphore,
    pub(crate) memory: MessageMemory,
    pub(crate) stopping: CancellationToken,
    cancellers: Mutex<HashMap<CancelKey, Canceller>>,
}

/// What PostgreSQL calls the process id and the secret. Both are random here.
pub(crate) type CancelKey = (i32, i32);

/// Lets a session be cancelled by its key, until this is dropped.
pub(crate) struct Cancellable<'a> {
    pub(crate) key: CancelKey,
    shared: &'a Shared,
}

impl Server {
    /// The port is bound by the caller, which can then report a taken one before anything else starts.
    pub fn start(
        port: std::net::TcpListener,
        sql: Sql,
        authenticator: Arc<dyn Authenticator>,
        mut settings: Settings,
    ) -> io::Result<Self> {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.thread_name("postgres").thread_stack_size(dialect::STACK_BYTES).enable_all().build()?;
        let tls = settings.tls.take().map(|mut tls| {
            tls.alpn_protocols = vec![b"postgresql".to_vec()];
            Arc::new(tls)
        });
        let shared = Arc::new(Shared {
            sessions: Semaphore::new(settings.max_connections),
            memory: MessageMemory::new(settings.max_message_bytes),
            stopping: CancellationToken::new(),
            cancellers: Mutex::default(),
            sql,
            authenticator,
            tls,
            settings,
        });
        port.set_nonblocking(true)?;
        let port = {
            let _inside = runtime.enter();
            TcpListener::from_std(port)?
        };
        let accepting = runtime.spawn(accept(port, shared.clone()));
        Ok(Self { shared, running: Some((runtime, accepting)) })
    }

    /// Closes the port and the idle sessions at once. Dropping the server then waits for the others.
    pub fn begin_to_stop(&self) {
        self.shared.stopping.cancel();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.begin_to_stop();
        if let Some((runtime, accepting)) = self.running.take() {
            futures::executor::block_on(accepting).ok();
            runtime.shutdown_background();
        }
    }
}

async fn accept(port: TcpListener, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    loop {
        let has_room = connections.len() < shared.settings.max_connections + SPARE_SOCKETS;
        tokio::select! {
            () = shared.stopping.cancelled() => break,
            // A panic ends its own connection alone.
            Some(_) = connections.join_next() => {}
            accepted = port.accept(), if has_room => match accepted {
                Ok((socket, _)) if (shared.settings.admits)(&socket) && configure(&socket).is_ok() => {
                    connections.spawn(login::serve(socket, shared.clone()));
                }
                Ok(_) => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a PostgreSQL connection");
                    sleep(ACCEPT_RETRY).await;
                }
            },
        }
    }
    drop(port);
    timeout(GRACE, async { while connections.join_next().await.is_some() {} }).await.ok();
    connections.shutdown().await;
}

fn configure(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    SockRef::from(socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE))
}

impl Shared {
    pub(crate) fn register(&self, canceller: Canceller) -> Result<Cancellable<'_>, SqlError> {
        let key = (i32::from_be_bytes(random()?) & i32::MAX, i32::from_be_bytes(random()?));
        self.cancellers.lock().insert(key, canceller);
        Ok(Cancellable { key, shared: self })
    }

    pub(crate) fn cancel(&self, key: CancelKey) {
        if let Some(canceller) = self.cancellers.lock().get(&key) {
            canceller.cancel();
        }
    }
}

impl Drop for Cancellable<'_> {
    fn drop(&mut self) {
        self.shared.cancellers.lock().remove(&self.key);
    }
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], SqlError> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| SqlError::internal("the system gives no random bytes"))?;
    Ok(bytes)
}
