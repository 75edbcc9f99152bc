//! What to try when a query names data that is not there, or cannot reach it.

use volans_shared::api::{Application, Language, QueryRequest};
use volans_shared::client::{Client, is_unreachable};
use volans_shared::plan::Shards;
use volans_shared::{Error, ErrorKind};

const NAMES_SHOWN: usize = 12;

/// The error, with the next step in the command line's own terms.
pub(super) fn on(mut error: Error, client: &Client, request: &QueryRequest) -> Error {
    let advice = match error.kind {
        ErrorKind::Unavailable if !is_unreachable(&error) && !request.stale && error.message.contains("quorum") => {
            Some("see `volans cluster status`, or read what is left with --stale".to_owned())
        }
        ErrorKind::NotFound => other_targets(client, request),
        ErrorKind::Invalid if request.language == Language::Dql => other_targets(client, request),
        _ => None,
    };
    if let Some(advice) = advice.filter(|_| !error.message.contains("did you mean")) {
        error.message = format!("{}; {advice}", error.message);
    }
    error
}

/// What there is to query, unless the request names one of them.
fn other_targets(client: &Client, request: &QueryRequest) -> Option<String> {
    let mut catalog = client.catalog().ok()?;
    if catalog.iter().any(|app| app.schema.name == request.app) {
        catalog.retain(|app| app.schema.name == request.app);
    }
    let targets: Vec<String> = catalog.iter().flat_map(targets).collect();
    if request.name.as_ref().is_some_and(|name| targets.contains(&format!("{}.{name}", request.app))) {
        return None;
    }
    Some(if targets.is_empty() {
        "load a file with `volans import`".to_owned()
    } else {
        format!("you can query {}", listed(&targets))
    })
}

fn targets(app: &Application) -> impl Iterator<Item = String> {
    let names = app.schema.tables.iter().map(|table| &table.name).chain(&app.collections);
    names.map(|name| format!("{}.{name}", app.schema.name))
}

/// A shard that does not exist reads as an empty one, which would hide a slip in `--shards` or `--range`.
pub(super) fn missing_shards(client: &Client, request: &QueryRequest) -> Option<String> {
    let scope = volans_lang::target::shards(request.shards.as_deref(), request.range.as_deref()).ok()?;
    // Listing shards takes a quorum.
    if matches!(scope, Shards::All) || request.stale {
        return None;
    }
    let known: Vec<String> = client.shards(Some(&request.app)).ok()?.into_iter().map(|shard| shard.name).collect();
    let missing = match &scope {
        Shards::Named(names) => names.iter().find(|name| !known.contains(name))?,
        _ if known.iter().any(|name| scope.contains(name)) => return None,
        _ => "in that range",
    };
    let others = if known.is_empty() { "none".to_owned() } else { listed(&known) };
    Some(format!("{} has no shard {missing}; it has {others}", request.app))
}

fn listed(names: &[String]) -> String {
    match names.split_at_checked(NAMES_SHOWN) {
        Some((shown, rest @ [_, ..])) => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => names.join(", "),
    }
}
