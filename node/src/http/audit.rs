//! The log of who destroyed data, or changed users or members.

use volans_shared::{ErrorKind, Result};

use super::Context;

/// Is logged when it is dropped, since a write goes on even if its client leaves and its handler is dropped.
struct Entry<'a> {
    context: &'a Context,
    action: &'a str,
    name: &'a str,
    /// `None` for a change that was refused.
    outcome: Option<&'static str>,
}

impl Context {
    /// Makes a change, and logs it unless it is refused.
    pub(super) async fn audited<T>(
        &self,
        action: &str,
        name: &str,
        change: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let mut entry = Entry { context: self, action, name, outcome: Some("unknown") };
        let result = change.await;
        match result.as_ref().map_err(|error| error.kind) {
            Ok(_) => entry.outcome = Some("done"),
            Err(ErrorKind::Unavailable | ErrorKind::Internal | ErrorKind::Cancelled) => {}
            Err(_) => entry.outcome = None,
        }
        result
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        if let Self { context, action, name, outcome: Some(outcome) } = *self {
            let (who, from) = (context.caller.to_string(), context.peer.map(|peer| peer.ip().to_string()));
            tracing::info!(target: "volans::audit", who, from, app = context.app(), action, name, outcome);
        }
    }
}
