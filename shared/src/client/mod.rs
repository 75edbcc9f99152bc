//! A blocking HTTP client for a node. A refusal comes back as the [`Error`] that the node raised.

mod call;
mod credentials;
mod live;
mod nodes;
mod pages;

use std::sync::Arc;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
pub use ureq::http::Method;

pub use call::{Call, Reply, is_unreachable};
pub use credentials::{Credentials, cryptography};
pub use live::{Event, Over, Window, Windows};
use nodes::{Health, Nodes};
pub use pages::Pages;

use crate::api::{Application, ClusterReport, ClusterStatus, QueryReply, QueryRequest, RunningQuery, ShardStatus};
use crate::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How long one of several nodes has to show that it is healthy.
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
/// Less than the time for which a node keeps an idle connection, so that none is reused just as it is closed.
const MAX_IDLE_AGE: Duration = Duration::from_secs(3);

/// Clones share their connections. It has no `Debug`, so that the token cannot reach a log.
#[derive(Clone)]
pub struct Client {
    agent: ureq::Agent,
    nodes: Arc<Nodes>,
    token: Option<String>,
    timeout: Option<Duration>,
}

impl Client {
    /// A URL with no scheme is taken as `http://`. Given several with commas between them, the client calls the first
    /// healthy node, and turns to another when that one fails. It sends a request again only if no node can have acted
    /// on it.
    pub fn new(url: &str, credentials: &Credentials) -> Result<Self> {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            // A node is near by: a proxy from the environment would only see the token, and gzip only cost time.
            .proxy(None)
            .accept_encoding("identity")
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .max_idle_age(MAX_IDLE_AGE)
            .tls_config(credentials.tls()?);
        let agent = config.build().new_agent();
        Ok(Self { agent, nodes: Nodes::new(url, "http").into(), token: credentials.token.clone(), timeout: None })
    }

    /// The node that it calls at present.
    pub fn url(&self) -> &str {
        self.nodes.current()
    }

    /// A client for another node, with the same credentials and, unless `url` has its own, the same scheme.
    #[must_use]
    pub fn at(&self, url: &str) -> Self {
        let scheme = self.url().split_once("://").map_or("http", |(scheme, _)| scheme);
        Self { nodes: Nodes::new(url, scheme).into(), ..self.clone() }
    }

    /// A client whose calls fail if they take longer than this, reply included.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self.clone() }
    }

    /// Begins a request to any route. Pass the names in `path` through [`segment`].
    pub fn call(&self, method: Method, path: &str) -> Call<'_> {
        Call::new(self, method, path)
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.call(Method::GET, path).send()?.json()
    }

    pub fn health(&self) -> Result<()> {
        self.call(Method::GET, "/_health").send()?.text().map(drop)
    }

    pub fn query(&self, request: &QueryRequest) -> Result<QueryReply> {
        self.call(Method::POST, "/_query").send_json(request)?.json()
    }

    pub fn catalog(&self) -> Result<Vec<Application>> {
        self.get("/_catalog")
    }

    /// The shards of one application, or of all.
    pub fn shards(&self, app: Option<&str>) -> Result<Vec<ShardStatus>> {
        let call = self.call(Method::GET, "/_shards");
        app.into_iter().fold(call, |call, app| call.param("app", app)).send()?.json()
    }

    pub fn cluster(&self) -> Result<ClusterStatus> {
        self.get("/_cluster")
    }

    /// The status, and what falls short in it.
    pub fn cluster_report(&self) -> Result<ClusterReport> {
        self.get("/_cluster")
    }

    /// Returns once the node's data is held elsewhere.
    pub fn remove_node(&self, id: u64) -> Result<()> {
        self.call(Method::DELETE, &format!("/_cluster/nodes/{id}")).send().map(drop)
    }

    pub fn queries(&self) -> Result<Vec<RunningQuery>> {
        self.get("/_queries")
    }

    pub fn cancel(&self, id: &str) -> Result<()> {
        self.call(Method::DELETE, &format!("/_queries/{}", segment(id))).send().map(drop)
    }

    fn bad_reply(&self, cause: impl std::fmt::Display) -> Error {
        Error::internal(format!("cannot understand the reply from {}: {cause}; is that a Volans node?", self.url()))
    }

    fn choose_node(&self) -> &str {
        self.nodes.choose(|url| match self.at(url).with_timeout(PROBE_TIMEOUT).health() {
            Ok(()) => Health::Healthy,
            Err(error) if is_unreachable(&error) => Health::Silent,
            Err(_) => Health::Unhealthy,
        })
    }
}

/// Percent-encodes text, for one segment of a path or for a parameter.
pub fn segment(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_segment() {
        assert_eq!(segment("a/b?c=d&é +%"), "a%2Fb%3Fc%3Dd%26%C3%A9%20%2B%25");
    }
}
