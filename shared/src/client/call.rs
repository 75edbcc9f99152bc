//! One request, and its reply.

use std::fmt::Display;
use std::io::{self, Read};

use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{HeaderMap, Method, Request, Response, StatusCode};
use ureq::{AsSendBody, Body, BodyReader, SendBody, Timeout};

use super::{Client, segment};
use crate::api::{ErrorReply, Window};
use crate::{Error, ErrorKind, Result};

/// The parameter that is blamed when a node gives no reply.
const URL: &str = "url";

type Sent = Result<Response<Body>, ureq::Error>;

/// Whether the node gave no whole reply, as against refusing. A write may or may not have happened.
pub fn is_unreachable(error: &Error) -> bool {
    error.kind == ErrorKind::Unavailable && error.parameter.as_deref() == Some(URL)
}

#[must_use]
pub struct Call<'a> {
    client: &'a Client,
    method: Method,
    /// The path, with its parameters.
    target: String,
    headers: Vec<(String, String)>,
}

/// A successful reply, whose body is read as it arrives.
pub struct Reply {
    client: Client,
    headers: HeaderMap,
    body: BodyReader<'static>,
}

impl<'a> Call<'a> {
    pub(super) fn new(client: &'a Client, method: Method, path: &str) -> Self {
        let call = Self { client, method, target: path.to_owned(), headers: Vec::new() };
        let call = call.header("Accept", "application/json");
        match &client.token {
            Some(token) => call.header("Authorization", format!("Bearer {token}")),
            None => call,
        }
    }

    pub fn param(mut self, name: &str, value: impl Display) -> Self {
        let separator = if self.target.contains('?') { '&' } else { '?' };
        self.target = format!("{}{separator}{}={}", self.target, segment(name), segment(&value.to_string()));
        self
    }

    /// Takes the place of an earlier header of that name.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.retain(|(known, _)| !known.eq_ignore_ascii_case(name));
        self.headers.push((name.to_owned(), value.to_string()));
        self
    }

    pub fn send(self) -> Result<Reply> {
        let has_body = [Method::POST, Method::PUT, Method::PATCH].contains(&self.method);
        let is_repeatable = self.method.is_safe();
        self.run(is_repeatable, |call, url| if has_body { call.send_to(url, "") } else { call.send_to(url, ()) })
    }

    pub fn send_json(self, body: &impl Serialize) -> Result<Reply> {
        self.send_bytes("application/json", &serde_json::to_vec(body).map_err(Error::internal)?)
    }

    pub fn send_bytes(self, content_type: &str, body: &[u8]) -> Result<Reply> {
        self.header("Content-Type", content_type).run(false, |call, url| call.send_to(url, body))
    }

    pub fn send_stream(self, content_type: &str, body: &mut dyn Read) -> Result<Reply> {
        self.header("Content-Type", content_type).run(false, |call, url| call.send_to(url, SendBody::from_reader(body)))
    }

    /// Tries the client's nodes in turn, for as long as that cannot apply a write twice.
    fn run(self, is_repeatable: bool, mut send: impl FnMut(&Self, &str) -> Sent) -> Result<Reply> {
        let client = self.client;
        let mut url = client.choose_node();
        let mut sent = send(&self, url);
        for _ in 1..client.nodes.all().len() {
            if sent.as_ref().is_ok_and(|response| response.status() != StatusCode::SERVICE_UNAVAILABLE) {
                break;
            }
            client.nodes.distrust();
            if !(is_repeatable || sent.as_ref().is_err_and(never_connected)) || client.choose_node() == url {
                break;
            }
            url = client.url();
            sent = send(&self, url);
        }
        let (head, body) = sent.map_err(|error| failure(client, error))?.into_parts();
        let reply = Reply { client: client.clone(), headers: head.headers, body: body.into_reader() };
        if head.status.is_success() { Ok(reply) } else { Err(refusal(head.status.as_u16(), &reply.text()?)) }
    }

    fn send_to(&self, url: &str, body: impl AsSendBody) -> Sent {
        let Self { client, method, target, headers } = self;
        let request = Request::builder().method(method).uri(format!("{url}{target}"));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let request = client.agent.configure_request(request.body(body)?).allow_non_standard_methods(true);
        client.agent.run(request.timeout_global(client.timeout).build())
    }
}

fn never_connected(error: &ureq::Error) -> bool {
    match error {
        ureq::Error::Io(cause) => cause.kind() == io::ErrorKind::ConnectionRefused,
        ureq::Error::Timeout(phase) => matches!(phase, Timeout::Resolve | Timeout::Connect),
        ureq::Error::HostNotFound | ureq::Error::ConnectionFailed => true,
        _ => false,
    }
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn json<T: DeserializeOwned>(mut self) -> Result<T> {
        serde_json::from_slice(&self.rest()?).map_err(|error| self.client.bad_reply(error))
    }

    pub fn text(mut self) -> Result<String> {
        String::from_utf8(self.rest()?).map_err(|error| self.client.bad_reply(error))
    }

    fn rest(&mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.body.read_to_end(&mut bytes).map_err(|error| failure(&self.client, error.into()))?;
        Ok(bytes)
    }
}

impl Read for Reply {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.body.read(buffer)
    }
}

fn failure(client: &Client, error: ureq::Error) -> Error {
    let url = client.url();
    let is_tls = |error: &io::Error| error.get_ref().is_some_and(|cause| cause.is::<rustls::Error>());
    let error = match &error {
        ureq::Error::Http(_) | ureq::Error::BadUri(_) => {
            Error::invalid(format!("cannot call {url}: {error}; a node's URL looks like http://127.0.0.1:1123"))
        }
        ureq::Error::Io(cause) if is_tls(cause) => Error::new(
            ErrorKind::Forbidden,
            format!("TLS with {url} failed: {cause}; check --ca-file, --client-cert and the URL's host"),
        ),
        ureq::Error::Io(cause) => {
            Error::unavailable(format!("no reply from {url}: {cause}; check that a node is running there"))
        }
        _ => Error::unavailable(format!("no reply from {url}: {error}")),
    };
    match client.nodes.all() {
        [_] => error.in_parameter(URL),
        all => error.context(format_args!("calling {}", all.join(", "))).in_parameter(URL),
    }
}

/// Volans's own routes send the error whole; those of other protocols send their own text.
fn refusal(status: u16, body: &str) -> Error {
    if let Ok(reply) = serde_json::from_str::<ErrorReply>(body) {
        return reply.into();
    }
    if let Some(error) = serde_json::from_str::<Window>(body).ok().and_then(|result| result.error()) {
        return error;
    }
    let kind = match status {
        401 => ErrorKind::Unauthorized,
        403 => ErrorKind::Forbidden,
        404 => ErrorKind::NotFound,
        409 => ErrorKind::Conflict,
        413 => ErrorKind::Limit,
        502..=504 => ErrorKind::Unavailable,
        500.. => ErrorKind::Internal,
        _ => ErrorKind::Invalid,
    };
    match body.trim() {
        "" => Error::new(kind, format!("the node answered with status {status}")),
        message => Error::new(kind, message),
    }
}
