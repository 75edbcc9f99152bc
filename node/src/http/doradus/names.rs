//! Names in a path. Doradus's Java client writes a space there as `+`, as it does in a query string.

use actix_web::HttpRequest;
use actix_web::web::Query;
use volans_shared::Result;

use super::call::Call;
use crate::http::Context;

/// The path's segment `name` with each raw `+` as a space, if it has one. An escaped `%2B` stays a plus.
pub(super) fn with_spaces(http: &HttpRequest, name: &str) -> Option<String> {
    let raw = http.match_info().get(name).filter(|raw| raw.contains('+'))?;
    let as_query = Query::<Vec<(String, String)>>::from_query(&format!("name={}", raw.replace('&', "%26")));
    as_query.ok()?.0.pop().map(|(_, spaced)| spaced)
}

/// The shard that the path names. One whose name really holds the plus comes first.
pub(super) async fn shard(context: &Context, call: &Call, app: &str, as_written: &str) -> Result<String> {
    Ok(match &call.spaced_shard {
        Some(spaced) if !context.node().has_shard(app, as_written, context.request()).await? => spaced.clone(),
        _ => as_written.to_owned(),
    })
}
