//! The body of a refusal.

use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind};

/// An [`Error`] as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorReply {
    error: String,
    kind: ErrorKind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    parameter: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    position: Option<usize>,
}

impl From<Error> for ErrorReply {
    fn from(Error { kind, message, parameter, position }: Error) -> Self {
        Self { error: message, kind, parameter, position }
    }
}

impl From<ErrorReply> for Error {
    fn from(ErrorReply { error, kind, parameter, position }: ErrorReply) -> Self {
        Self { kind, message: error, parameter, position }
    }
}
