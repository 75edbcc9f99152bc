//! What a handler knows of its request: its rights, its deadline, and how to reach the node.

use std::future::{Ready, ready};
use std::net::SocketAddr;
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
use volans_shared::{Error, Result, suggest};

use super::{Failure, State};
use crate::access::Caller;
use crate::config::Config;

/// The routes that name no application in their path, and that a named user may call. Each shows only what the user
/// may read. Any other such route is closed to users, so that a new one cannot give something away by an oversight.
const ROUTES_FOR_USERS: [&str; 10] = [
    "/_applications",
    "/_catalog",
    "/_cluster",
    "/_commands",
    "/_olapp",
    "/_queries",
    "/_query",
    "/_shards",
    "/_tables",
    "/_tasks",
];

/// An answer in pages holds its snapshot for no longer than this.
const LONGEST_PAGED_ANSWER: Duration = Duration::from_secs(24 * 3600);

/// The application of a port whose paths name none.
pub(super) struct PortApplication(pub(super) &'static str);

#[derive(Clone)]
pub(super) struct Context {
    pub(super) state: Data<State>,
    pub(super) caller: Caller,
    pub(super) peer: Option<SocketAddr>,
    /// The application that the request is about, which the caller may read.
    app: Option<String>,
    /// The body's `Content-Encoding` and `Content-Length`.
    pub(super) encoding: Option<HeaderValue>,
    pub(super) length: Option<usize>,
    coordinator: Coordinator,
    options: Options,
    request: Request,
    /// For an answer in pages: the time limit of each page, in place of one for the whole request.
    pub(super) page_time: Option<Duration>,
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
        let caller = http.extensions().get::<Caller>().cloned();
        let caller = caller.ok_or_else(|| Error::not_found(format!("there is no route {} here", http.method())))?;
        let app = application_of(http);
        match &app {
            Some(app) => caller.check_read(app)?,
            None if caller.user().is_some() && !is_for_users(http.path()) => caller.check_admin()?,
            None => {}
        }
        let options = web::Query::<Options>::from_query(http.query_string())
            .map_err(|_| Error::invalid("stale takes true or false, and timeout_ms a whole number, once each"))?;
        let coordinator = http.app_data().cloned().ok_or_else(|| Error::internal("the worker has no coordinator"))?;
        Ok(Self {
            coordinator,
            caller,
            peer: http.peer_addr(),
            app,
            encoding: http.headers().get(CONTENT_ENCODING).cloned(),
            length: http.headers().get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok()),
            options: *options,
            request: options.request(&state.config),
            page_time: None,
            state,
        })
    }

    /// The node, for reading.
    pub(super) fn node(&self) -> &Node {
        &self.state.node
    }

    /// The node, for a request that may change its application. One that is about none needs the full token.
    pub(super) fn writable(&self) -> Result<&Node> {
        self.app().map_or_else(|| self.caller.check_admin(), |app| self.caller.check_write(app))?;
        Ok(self.node())
    }

    pub(super) fn app(&self) -> Option<&str> {
        self.app.as_deref()
    }

    /// The same request, about an application that its body or its parameters name.
    pub(super) fn about(&self, app: &str) -> Result<Self> {
        self.caller.check_read(app).map(|()| Self { app: Some(app.to_owned()), ..self.clone() })
    }

    /// The applications that the caller may read.
    pub(super) async fn applications(&self) -> Result<Vec<Arc<Application>>> {
        let mut all = self.node().applications(&self.request).await?;
        all.retain(|application| self.caller.may_read(&application.schema.name));
        Ok(all)
    }

    pub(super) fn request(&self) -> &Request {
        &self.request
    }

    /// The application, or an error that suggests the nearest name.
    pub(super) async fn application(&self, name: &str) -> Result<Arc<Application>> {
        self.caller.check_read(name)?;
        if let Some(application) = self.node().application(name, &self.request).await? {
            return Ok(application);
        }
        let all = self.applications().await?;
        Err(Error::not_found(suggest::unknown("application", name, all.iter().map(|known| known.schema.name.as_str()))))
    }

    pub(super) async fn run(&self, plan: Plan) -> Result<Outcome> {
        self.caller.check_read(&plan.application)?;
        self.coordinator.run(self.node(), plan, &self.request).await
    }

    pub(super) fn config(&self) -> &Config {
        &self.state.config
    }

    /// The same rights, for an answer that is sent page by page, for as long as its client takes.
    pub(super) fn in_pages(&self) -> Self {
        let request = Request::new(LONGEST_PAGED_ANSWER).stale(self.options.stale);
        Self { request, page_time: Some(self.request.time_left()), ..self.clone() }
    }

    /// The same rights with a new deadline, for the next message of a WebSocket.
    pub(super) fn renew(&self) -> Self {
        self.with_options(false, None)
    }

    /// The same rights with a new deadline, under options that came in the body.
    pub(super) fn with_options(&self, stale: bool, timeout_ms: Option<u64>) -> Self {
        let options =
            Options { stale: stale || self.options.stale, timeout_ms: timeout_ms.or(self.options.timeout_ms) };
        Self { options, request: options.request(self.config()), page_time: None, ..self.clone() }
    }
}

/// The path's application is decoded as a handler's `Path` decodes it.
fn application_of(http: &HttpRequest) -> Option<String> {
    #[derive(Deserialize)]
    struct Named {
        app: String,
    }
    let of_port = || http.app_data::<PortApplication>().map(|port| port.0.to_owned());
    http.match_info().load::<Named>().ok().map(|named| named.app).or_else(of_port)
}

fn is_for_users(path: &str) -> bool {
    // A user cancels a query of its own by the name that it gave it.
    ROUTES_FOR_USERS.contains(&path.trim_end_matches('/')) || path.starts_with("/_queries/")
}

impl FromRequest for Context {
    type Error = Failure;
    type Future = Ready<Result<Self, Failure>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::of(http).map_err(Failure::from))
    }
}
