//! The start and end of an HTTP connection.
//!
//! Dropping a handler cancels its work. Under HTTP/1, actix drops it when the client leaves. Under HTTP/2 it runs each
//! handler as a task of its own and never does, so a handler here ends with its connection.

use std::any::Any;
use std::net::Shutdown;

use actix_http::Request;
use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::dev::{Extensions, Service, ServiceResponse};
use actix_web::error::ErrorRequestTimeout;
use actix_web::rt::net::TcpStream;
use socket2::SockRef;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::descriptors;

/// Lives as long as its connection.
struct Open {
    closed: CancellationToken,
    _on_drop: DropGuard,
}

pub(super) fn on_connect(stream: &dyn Any, data: &mut Extensions) {
    let encrypted = || Some(stream.downcast_ref::<TlsStream<TcpStream>>()?.get_ref().0);
    if let Some(socket) = stream.downcast_ref::<TcpStream>().or_else(encrypted)
        && descriptors::is_reserved(socket)
    {
        SockRef::from(socket).shutdown(Shutdown::Both).ok();
    }
    let closed = CancellationToken::new();
    data.insert(Open { _on_drop: closed.clone().drop_guard(), closed });
}

/// Handles the request until its connection closes.
pub(super) fn while_open<S>(
    mut request: Request,
    app: &S,
) -> impl Future<Output = actix_web::Result<ServiceResponse>> + use<S>
where
    S: Service<Request, Response = ServiceResponse, Error = actix_web::Error>,
{
    // The request gives up its share of the connection's data, which it would otherwise keep alive.
    let closed = request.take_conn_data().and_then(|data| Some(data.get::<Open>()?.closed.clone()));
    let response = app.call(request);
    async move {
        let response = closed.unwrap_or_default().run_until_cancelled(response).await;
        response.unwrap_or_else(|| Err(ErrorRequestTimeout("the client left")))
    }
}
