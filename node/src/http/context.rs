//! What a handler knows of its request: its rights, its deadline, and how to reach the node.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Payload;
use actix_web::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, HeaderValue};
use actix_web::web::{self, Data};
use actix_web::{FromRequest, HttpMessage, HttpRequest};
use serde::Deserialize;
use volans_cluster::{Coordinator, Node, Request};
use volans_shared::api::Application;
use volans_shared::plan::{Outcome, Plan};
use volans_shared::{Error, ErrorKind, Result, suggest};

use super::access::Rights;
use super::{Failure, State};
use crate::config::Config;

#[derive(Clone)]
pub(super) struct Context {
    pub(super) state: Data<State>,
    pub(super) rights: Rights,
    /// The body's `Content-Encoding` and `Content-Length`.
    pub(super) encoding: Option<HeaderValue>,
    pub(super) length: Option<usize>,
    coordinator: Coordinator,
    options: Options,
    request: Request,
}

/// The parameters that every route takes.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default)]
struct Options {
    stale: bool,
    timeout_ms: Option<u64>,
}

impl Options {
    /// A client may shorten the node's time limit, and not lengthen it.
    fn request(self, config: &Config) -> Request {
        let asked = self.timeout_ms.map_or(Duration::MAX, Duration::from_millis);
        Request::new(asked.min(config.query_timeout)).stale(self.stale)
    }
}

impl Context {
    fn of(http: &HttpRequest) -> Result<Self> {
        let state = http.app_data::<Data<State>>().ok_or_else(|| Error::internal("the server has no state"))?.clone();
        let rights = http.extensions().get().copied();
        let rights = rights.ok_or_else(|| Error::not_found(format!("there is no route {} here", http.method())))?;
        let options = web::Query::<Options>::from_query(http.query_string())
            .map_err(|_| Error::invalid("stale takes true or false, and timeout_ms a whole number, once each"))?;
        let coordinator = http.app_data().cloned().ok_or_else(|| Error::internal("the worker has no coordinator"))?;
        Ok(Self {
            coordinator,
            rights,
            encoding: http.headers().get(CONTENT_ENCODING).cloned(),
            length: http.headers().get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok()),
            options: *options,
            request: options.request(&state.config),
            state,
        })
    }

    /// The node, for reading.
    pub(super) fn node(&self) -> &Node {
        &self.state.node
    }

    /// The node, for a request that may change it.
    pub(super) fn writable(&self) -> Result<&Node> {
        match self.rights {
            Rights::Write => Ok(self.node()),
            Rights::Read => Err(Error::new(
                ErrorKind::Forbidden,
                "this request may only read: to change data, show the token in the node's --token-file",
            )),
        }
    }

    pub(super) fn request(&self) -> &Request {
        &self.request
    }

    /// The application, or an error that suggests the nearest name.
    pub(super) async fn application(&self, name: &str) -> Result<Arc<Application>> {
        if let Some(application) = self.node().application(name, &self.request).await? {
            return Ok(application);
        }
        let all = self.node().applications(&self.request).await?;
        Err(Error::not_found(suggest::unknown("application", name, all.iter().map(|known| known.schema.name.as_str()))))
    }

    pub(super) async fn run(&self, plan: Plan) -> Result<Outcome> {
        self.coordinator.run(self.node(), plan, &self.request).await
    }

    pub(super) fn config(&self) -> &Config {
        &self.state.config
    }

    /// The same rights with a new deadline, for the next message of a WebSocket.
    pub(super) fn renew(&self) -> Self {
        self.with_options(false, None)
    }

    /// The same rights with a new deadline, under options that came in the body.
    pub(super) fn with_options(&self, stale: bool, timeout_ms: Option<u64>) -> Self {
        let options =
            Options { stale: stale || self.options.stale, timeout_ms: timeout_ms.or(self.options.timeout_ms) };
        Self { options, request: options.request(self.config()), ..self.clone() }
    }
}

impl FromRequest for Context {
    type Error = Failure;
    type Future = Ready<Result<Self, Failure>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::of(http).map_err(Failure::from))
    }
}
