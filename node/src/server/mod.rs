//! A running node with its listeners: how it is put together, and taken apart.

mod connection;
mod descriptors;
mod listeners;
mod notice;
mod tls;

use std::net::SocketAddr;
use std::sync::Arc;

use actix_web::web::Data;
use volans_cluster::transport::Secret;
use volans_cluster::{Node, PeerSettings, Settings};
use volans_postgres::SystemTables;
use volans_shared::Result;
use volans_sql::{Limits, Sql};

use listeners::{Listeners, Serving};
pub(crate) use notice::{Notice, Posted};
use tls::Tls;

use crate::access::{Access, Tokens};
use crate::config::{Config, read_secret};
use crate::http::State;

/// Who a server is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Audience {
    /// Whoever its settings admit.
    Public,
    /// Only those who can read its folder.
    Owner,
}

/// Stops when it is dropped.
pub(crate) struct Server {
    // Fields are dropped in this order: nobody is sent to a closed port, and no request meets a stopped node.
    posted: Posted,
    _serving: Serving,
    state: Data<State>,
    tls: Option<Arc<Tls>>,
    node: Started,
}

/// Stops a node even if the rest of the server fails to start.
struct Started(Node);

impl Drop for Started {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// Before the fields are dropped, since the listeners wait for their requests.
impl Drop for Server {
    fn drop(&mut self) {
        self.state.stopping.cancel();
        self.node.0.end_live_queries();
    }
}

impl Server {
    /// The error is a `Conflict` if another process holds the folder.
    pub(crate) fn start(config: Config, audience: Audience) -> Result<Self> {
        config.check()?;
        descriptors::raise_limit();
        // All that a wrong setting can break comes before the folder is touched.
        let owner_token = Secret::generate()?;
        let tokens = Tokens::load(&config, &owner_token, audience == Audience::Owner)?;
        let tls = Tls::load(&config)?;
        let listeners = Listeners::bind(&config, tls.as_ref().map(Tls::server_config).transpose()?)?;
        let (url, postgres, folder) = (listeners.url(), listeners.postgres_address(), config.folder());

        let node = Started(Node::start_in_zone(settings(&config, listeners.address())?, config.zone.clone())?);
        let access = Access::new(tokens, node.0.clone());
        let limits = Limits { query_timeout: config.query_timeout };
        let sql = Sql::new(node.0.clone(), limits, Arc::new(SystemTables::new(node.0.clone())));
        let state = Data::new(State::new(node.0.clone(), config, access));
        let serving = listeners.serve(state.clone(), &sql, audience == Audience::Public)?;
        let posted = Notice { url, token: owner_token, postgres }.post(folder);
        Ok(Self { posted, _serving: serving, state, tls, node })
    }

    /// Reads the files of the tokens and certificates again. What cannot be used is logged, and the old one stays.
    pub(crate) fn reload(&self) {
        let config = &self.state.config;
        let tokens = config.token_file.as_ref().map(|_| ("tokens", self.state.access.tokens.reload(config)));
        let certificates = self.tls.as_ref().map(|tls| ("certificates", tls.reload(config)));
        for (what, outcome) in tokens.into_iter().chain(certificates) {
            match outcome {
                Ok(()) => tracing::info!("reloaded the {what}"),
                Err(error) => tracing::error!(%error, "cannot reload the {what}; the old ones stay in use"),
            }
        }
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node.0
    }

    pub(crate) fn posted(&self) -> &Posted {
        &self.posted
    }
}

fn settings(config: &Config, http: SocketAddr) -> Result<Settings> {
    let mut settings = Settings::new(config.folder());
    settings.http = advertised(http, config);
    settings.replicas = config.replicas;
    if let Some(memory) = config.memory {
        settings.memory = memory as u64;
    }
    if let (Some(listen), Some(path)) = (config.peer_listen, &config.secret) {
        let secret = Secret::parse(&read_secret(path)?).map_err(|error| error.context(path.display()))?;
        let (advertise, join) = (config.advertise.clone(), config.join.clone());
        settings.peers = Some(PeerSettings { listen, advertise, secret, join });
    }
    Ok(settings)
}

/// Where clients reach this node. One that listens on every interface goes by the host that its peers know.
fn advertised(http: SocketAddr, config: &Config) -> String {
    let peer = config.advertise.clone().or(config.peer_listen.map(|listen| listen.to_string()));
    match peer.as_deref().and_then(|peer| peer.rsplit_once(':')) {
        Some((host, _)) if http.ip().is_unspecified() => format!("{host}:{}", http.port()),
        _ => http.to_string(),
    }
}
