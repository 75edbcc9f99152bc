//! How an error becomes a response.

use actix_web::http::StatusCode;
use actix_web::http::header::{self, ContentType};
use actix_web::{HttpResponse, HttpResponseBuilder, ResponseError};
use volans_shared::api::ErrorReply;
use volans_shared::{Error, ErrorKind};

/// An error that is sent whole, as JSON.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct Failure(#[from] Error);

/// An error that is sent as its message alone, for protocols that expect text.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct PlainFailure(#[from] Error);

impl ResponseError for Failure {
    fn error_response(&self) -> HttpResponse {
        error_response(&self.0).json(ErrorReply::from(self.0.clone()))
    }
}

impl ResponseError for PlainFailure {
    fn error_response(&self) -> HttpResponse {
        error_response(&self.0).content_type(ContentType::plaintext()).body(self.0.message.clone())
    }
}

/// The status and headers that go with an error. Logs it if the client is not the one to mend it.
pub(super) fn error_response(error: &Error) -> HttpResponseBuilder {
    let status = StatusCode::from_u16(error.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    if matches!(error.kind, ErrorKind::Internal | ErrorKind::Damaged) {
        tracing::error!(error = error.message, "a request failed");
    }
    let mut response = HttpResponse::build(status);
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.insert_header((header::RETRY_AFTER, "1"));
    }
    if status == StatusCode::UNAUTHORIZED {
        // Basic makes a browser ask for the token, as a password.
        response.append_header((header::WWW_AUTHENTICATE, "Bearer"));
        response.append_header((header::WWW_AUTHENTICATE, "Basic realm=\"Volans\""));
    }
    response
}

pub(super) fn panicked() -> Error {
    Error::internal("this request met a bug in Volans; the node goes on, and its log has the details to report")
}
