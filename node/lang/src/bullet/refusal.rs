//! Bullet's errors, which say what to do next apart from what went wrong.

use volans_shared::api::Window;
use volans_shared::{Error, ErrorKind, Json, Value};

use crate::json::object;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub error: Error,
    resolution: String,
}

impl Refusal {
    pub fn new(error: Error, resolution: impl Into<String>) -> Self {
        Self { error, resolution: resolution.into() }
    }

    /// A result with no records, and the error in its `meta`.
    pub fn result(&self) -> Window {
        let resolutions = Value::List(vec![self.resolution.as_str().into()]);
        let kind = serde_json::to_value(self.error.kind).ok().and_then(|kind| kind.as_str().map(Value::from));
        let message = self.error.message.as_str().into();
        let error = object([("error", message), ("resolutions", resolutions), ("kind", kind.into())]);
        Window { records: Vec::new(), meta: Json(object([("errors", Value::List(vec![error]))])) }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let resolution = match error.kind {
            ErrorKind::Invalid | ErrorKind::NotFound | ErrorKind::Conflict => "Correct the request, and send it again.",
            ErrorKind::Limit => "Ask for less, or raise the limit that the error names.",
            ErrorKind::Unauthorized | ErrorKind::Forbidden => "Send a token that allows this request.",
            ErrorKind::Cancelled => "Start the query again if it is still wanted.",
            ErrorKind::Unavailable | ErrorKind::Damaged => "Try again; /_cluster shows which nodes are down.",
            ErrorKind::Internal => "Report this as a fault of Volans.",
        };
        Self::new(error, resolution)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        // In the words that a client reads off the result, and with the place that the result leaves out.
        let message = refusal.result().error().map_or(refusal.error.message, |error| error.message);
        Self { message, ..refusal.error }
    }
}
