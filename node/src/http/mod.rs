//! The HTTP API. A request passes the [`gate`], and its handler gets a [`Context`] with its rights and its deadline.

mod audit;
mod backup;
mod body;
mod bullet;
mod context;
mod doradus;
mod failure;
mod gate;
pub(crate) mod import;
mod jql;
mod jx;
mod metrics;
mod origin;
mod pages;
mod qbj;
mod query;
mod replies;
mod running;
mod sql;
mod status;
mod users;

use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::web::{self, ServiceConfig};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use volans_cluster::{Coordinator, Node};
use volans_shared::{Error, Result};

use context::Context;
use failure::{Failure, PlainFailure, error_response};
pub(crate) use gate::gate;

use crate::access::Access;
use crate::config::Config;

/// What all requests share.
pub(crate) struct State {
    pub(crate) node: Node,
    pub(crate) config: Config,
    pub(crate) access: Access,
    /// Cancelled as the node begins to stop.
    pub(crate) stopping: CancellationToken,
    query_slots: Arc<Semaphore>,
    body_memory: body::Memory,
    replies: replies::Replies,
    named_queries: query::Named,
    metrics: metrics::Metrics,
}

impl State {
    pub(crate) fn new(node: Node, config: Config, access: Access) -> Self {
        Self {
            query_slots: Semaphore::new(config.max_queries).into(),
            body_memory: body::Memory::new(&config),
            replies: replies::Replies::new(node.reply_memory().clone()),
            named_queries: query::Named::default(),
            metrics: metrics::Metrics::new(),
            stopping: CancellationToken::new(),
            node,
            config,
            access,
        }
    }
}

/// The routes of the main port, for one worker.
pub(crate) fn routes(config: &mut ServiceConfig) {
    config.app_data(Coordinator::start()).default_service(web::to(no_route));
    // Doradus comes last, since its `/{app}` would match the others.
    let families =
        [query::routes, status::routes, import::routes, backup::routes, jql::routes, jx::routes, qbj::routes];
    for family in families.into_iter().chain([users::routes, bullet::routes, doradus::routes]) {
        family(config);
    }
}

/// The routes of the `--jql-listen` port.
pub(crate) fn jql_routes(config: &mut ServiceConfig) {
    config.app_data(Coordinator::start()).default_service(web::to(no_route));
    jql::root_routes(config.app_data(context::PortApplication(jql::ROOT_APPLICATION)));
}

async fn no_route(request: HttpRequest) -> Result<String, Failure> {
    Err(Error::not_found(format!("there is no route {} {}", request.method(), request.path())).into())
}

/// Runs work that computes or waits off the worker's thread, which serves many other connections.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    web::block(work).await.map_err(|_| failure::panicked())?
}
