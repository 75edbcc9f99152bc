//! Keeps other sites' pages from using a visitor's browser to reach this node.

use std::net::IpAddr;

use actix_web::HttpRequest;
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use volans_shared::{Error, ErrorKind, Result};

/// Refuses a request from a page that is neither this node's own nor from one of the `allowed` origins.
/// For one of those, it gives the origin, which the response must repeat.
pub(super) fn check_origin(request: &HttpRequest, allowed: &[String]) -> Result<Option<HeaderValue>> {
    let Some(value) = request.headers().get(header::ORIGIN) else {
        // Images and scripts are fetched with no Origin. A link that a person follows shows the other site nothing.
        let foreign = matches!(text(request, "sec-fetch-site"), Some("cross-site" | "same-site"));
        let followed = request.method() == Method::GET && text(request, "sec-fetch-dest") == Some("document");
        return if foreign && !followed { Err(refusal("a page of another site")) } else { Ok(None) };
    };
    let origin = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
    if allowed.contains(&origin) {
        return Ok(Some(value.clone()));
    }
    match (origin.split_once("://"), authority(request)) {
        (Some((_, theirs)), Some(ours)) if theirs.eq_ignore_ascii_case(ours) => Ok(None),
        _ => Err(refusal(&format!("a page of {origin}"))),
    }
}

/// A site can point its own name at 127.0.0.1, and then counts as the same origin. So where only loopback guards the
/// node, it must be called by a loopback name, or by that of an `allowed` origin.
pub(super) fn check_host(request: &HttpRequest, allowed: &[String]) -> Result<()> {
    let Some(name) = authority(request).map(host) else { return Ok(()) };
    let is_loopback = name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let mut known = allowed.iter().filter_map(|origin| origin.split_once("://"));
    if is_loopback || known.any(|(_, authority)| host(authority).eq_ignore_ascii_case(name)) {
        return Ok(());
    }
    Err(refusal(&format!("a request for the host {name}")))
}

/// Whether a browser is asking what it may send. It shows no token in doing so.
pub(super) fn is_preflight(request: &HttpRequest) -> bool {
    request.method() == Method::OPTIONS && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
}

/// Lets the page of an allowed origin send what it asks to, and read the response.
pub(super) fn share_with(origin: HeaderValue, request: &HeaderMap, response: &mut HeaderMap) {
    response.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    response.append(header::VARY, HeaderValue::from_static("Origin"));
    for (asked, granted) in [
        (header::ACCESS_CONTROL_REQUEST_METHOD, header::ACCESS_CONTROL_ALLOW_METHODS),
        (header::ACCESS_CONTROL_REQUEST_HEADERS, header::ACCESS_CONTROL_ALLOW_HEADERS),
    ] {
        if let Some(value) = request.get(asked) {
            response.insert(granted, value.clone());
        }
    }
}

fn refusal(what: &str) -> Error {
    Error::new(ErrorKind::Forbidden, format!("{what} is refused: name the site in --allow-origin to admit it"))
}

fn text<'a>(request: &'a HttpRequest, name: &str) -> Option<&'a str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Not actix's `connection_info`, which believes `X-Forwarded-Host`: a page can set that.
fn authority(request: &HttpRequest) -> Option<&str> {
    text(request, "host").or(request.uri().authority().map(|authority| authority.as_str()))
}

fn host(authority: &str) -> &str {
    match authority.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next().unwrap_or_default(),
        None => authority.split(':').next().unwrap_or_default(),
    }
}
