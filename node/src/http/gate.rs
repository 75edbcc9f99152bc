//! What every request passes, whatever its route: the checks of origin and token, a net for panics, and the count.

use std::panic::AssertUnwindSafe;
use std::time::Instant;

use actix_web::body::{BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::error::InternalError;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::middleware::Next;
use actix_web::web::Data;
use actix_web::{HttpMessage, HttpRequest, HttpResponse, ResponseError};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::FutureExt;
use futures::future::OptionFuture;
use volans_shared::Result;

use super::{Failure, State, failure, origin};
use crate::access::Caller;

pub(crate) async fn gate(
    state: Data<State>,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let started = Instant::now();
    let _in_flight = state.metrics.in_flight();
    let mut response = match origin::check_origin(request.request(), &state.config.allow_origin) {
        Err(error) => request.error_response(Failure::from(error)),
        Ok(None) => admit(&state, request, next).await?,
        Ok(Some(origin)) => {
            let asked = request.headers().clone();
            let mut response = if origin::is_preflight(request.request()) {
                request.into_response(HttpResponse::NoContent())
            } else {
                admit(&state, request, next).await?
            };
            origin::share_with(origin, &asked, response.headers_mut());
            response
        }
    };
    if response.status() == StatusCode::METHOD_NOT_ALLOWED && response.response().body().size().is_eof() {
        // actix gives no reason.
        let reason = wrong_method(response.request());
        response = response.map_body(|_, _| BoxBody::new(reason));
    }
    response = count_reply(&state, response);
    // Replies quote users' text, which a browser must never take for a page or a script.
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    let (request, status, elapsed) = (response.request(), response.status(), started.elapsed());
    state.metrics.count(status, elapsed);
    // The query string is left out: it holds what users search for.
    tracing::debug!(method = %request.method(), path = logged_path(request), status = status.as_u16(), ?elapsed, "request");
    Ok(response)
}

fn count_reply(state: &State, response: ServiceResponse) -> ServiceResponse {
    let (request, response) = response.into_parts();
    let (head, body) = response.into_parts();
    let response = match state.replies.count(body) {
        Ok(body) => head.set_body(body),
        Err(error) => {
            Failure::from(error.context("the request was carried out, and its reply dropped")).error_response()
        }
    };
    ServiceResponse::new(request, response)
}

pub(super) fn wrong_method(request: &HttpRequest) -> String {
    format!("{} does not take {}", request.path(), request.method())
}

/// The path without an application's key, which is the last part of one of Doradus's.
fn logged_path(request: &HttpRequest) -> &str {
    let path = request.match_info().as_str();
    let key = path.match_indices('/').nth(2).filter(|_| path.trim_start_matches('/').starts_with("_application"));
    key.map_or(path, |(start, _)| &path[..start])
}

async fn admit(state: &State, request: ServiceRequest, next: Next<BoxBody>) -> actix_web::Result<ServiceResponse> {
    let user = match identify(state, &request).await {
        Ok(caller) => caller.filter(|caller| caller.user().is_some()),
        Err(error) => return Ok(request.error_response(Failure::from(error))),
    };
    let removal = OptionFuture::from(user.map(|user| state.access.revoked(&user)));
    let error = tokio::select! {
        biased;
        Some(error) = removal => error,
        handled = AssertUnwindSafe(next.call(request)).catch_unwind() => match handled {
            Ok(response) => return response,
            Err(_) => {
                state.metrics.count_panic();
                failure::panicked()
            }
        },
    };
    // The request went with the handler, so this response travels as an error.
    Err(InternalError::from_response("aborted", Failure::from(error).error_response()).into())
}

/// A handler's [`Context`](super::Context) exists only for a request whose caller was identified here.
async fn identify(state: &State, request: &ServiceRequest) -> Result<Option<Caller>> {
    if request.app_config().local_addr().ip().is_loopback() && state.access.admits_strangers() {
        origin::check_host(request.request(), &state.config.allow_origin)?;
    }
    if request.path() == "/_health" {
        return Ok(None);
    }
    let caller = state.access.identify(shown_token(request.headers()).as_deref()).await?;
    request.extensions_mut().insert(caller.clone());
    Ok(Some(caller))
}

fn shown_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    if let Some(token) = headers.get("x-access-token") {
        return Some(token.as_bytes().to_vec());
    }
    let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.trim().into()),
        "basic" => {
            let user_and_password = BASE64_STANDARD.decode(value.trim()).ok()?;
            user_and_password.splitn(2, |&byte| byte == b':').nth(1).map(<[u8]>::to_vec)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use actix_web::middleware::from_fn;
    use actix_web::{App, test, web};
    use volans_cluster::{Node, Settings};

    use super::*;
    use crate::access::{Access, Tokens};
    use crate::config::Config;
    use crate::http::routes;

    #[actix_web::test]
    async fn a_panic_fails_its_own_request_alone() {
        let folder = tempfile::tempdir().unwrap();
        let (config, settings) = (Config::private(folder.path()).unwrap(), Settings::new(folder.path()));
        let node = web::block(|| Node::start(settings)).await.unwrap().unwrap();
        let access = Access::new(Tokens::load(&config, "", false).unwrap(), node.clone());
        let app = App::new().app_data(Data::new(State::new(node.clone(), config, access))).wrap(from_fn(gate));
        let faulty = web::get().to(async || -> String { panic!("on purpose") });
        let app = test::init_service(app.route("/faulty", faulty).configure(routes)).await;
        let get = |path| test::TestRequest::get().uri(path).to_request();

        let failure = test::try_call_service(&app, get("/faulty")).await.unwrap_err();
        assert_eq!(failure.error_response().status(), 500);
        assert_eq!(test::call_service(&app, get("/_catalog")).await.status(), 200);
        web::block(move || node.stop()).await.unwrap();
    }
}
