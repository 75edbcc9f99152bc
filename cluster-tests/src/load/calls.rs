//! The requests that a load makes. Every record holds the number of the write that brought it.

use serde_json::{Value, json};
use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::client::{Client, Method};
use volans_shared::{Error, Result};

use super::Seen;

pub const APP: &str = "Trial";

/// Creates the application, with its table `Event`.
pub fn define(client: &Client) -> Result<()> {
    let fields = json!({"shard": {"type": "TEXT"}, "write": {"type": "LONG"}, "noise": {"type": "TEXT"}});
    let schema = json!({APP: {"tables": {"Event": {"fields": fields}}}});
    client.call(Method::POST, "/_applications").send_json(&schema).map(drop)
}

/// Each record has 16 random bytes, so that a large batch stays large when it is compressed.
pub fn add_batch(client: &Client, shard: &str, write: u64, records: u64) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(write);
    let record = |at| {
        let (id, noise) = (format!("{write}-{at}"), format!("{:032x}", random.u128(..)));
        json!({"doc": {"_table": "Event", "_ID": id, "shard": shard, "write": write, "noise": noise}})
    };
    let batch = json!({"batch": {"docs": (0..records).map(record).collect::<Vec<_>>()}});
    client.call(Method::POST, &format!("/{APP}/{shard}")).send_json(&batch).map(drop)
}

pub fn merge(client: &Client, shard: &str) -> Result<()> {
    client.call(Method::POST, &format!("/{APP}/_shards/{shard}")).send().map(drop)
}

/// An aggregate over `Event`, in all shards or in those of a list.
pub fn aggregate(client: &Client, query: Value, shards: Option<&str>, stale: bool) -> Result<QueryReply> {
    let (name, shards) = (Some("Event".to_owned()), shards.map(str::to_owned));
    client.query(&QueryRequest { app: APP.to_owned(), query, name, shards, stale, ..QueryRequest::default() })
}

/// What one query over these shards shows of each.
pub fn read_shards(client: &Client, shards: &[&str], stale: bool) -> Result<Vec<Seen>> {
    let query = json!({"metrics": "COUNT(*)", "groups": "shard,write", "limit": 0});
    let mut seen = vec![Seen::new(); shards.len()];
    for row in aggregate(client, query, Some(&shards.join(",")), stale)?.rows {
        let shard = shards.iter().position(|shard| row[0].0.as_text() == Some(shard));
        let (Some(shard), Some(write), Some(records)) = (shard, row[1].0.as_int(), row[2].0.as_int()) else {
            return Err(Error::internal(format!("a row that was never written: {row:?}")));
        };
        seen[shard].insert(write as u64, records as u64);
    }
    Ok(seen)
}

/// The collection gives the document a new id, so a write that is applied twice shows twice.
pub(super) fn insert(client: &Client, collection: &str, write: u64) -> Result<()> {
    client.call(Method::POST, &format!("/_jql/{APP}/{collection}")).send_json(&json!({"write": write})).map(drop)
}

pub fn read_collection(client: &Client, collection: &str, stale: bool) -> Result<Seen> {
    let call = client.call(Method::POST, &format!("/_jql/{APP}")).param("stale", stale);
    let rows = call.send_bytes("text/plain", format!("@{collection}/*").as_bytes())?.text()?;
    let mut seen = Seen::new();
    for row in rows.lines().filter(|row| !row.is_empty()) {
        let document = row.split_once('\t').and_then(|(_, document)| serde_json::from_str::<Value>(document).ok());
        let write = document.and_then(|document| document["write"].as_u64());
        *seen
            .entry(write.ok_or_else(|| Error::internal(format!("a row that was never written: {row}")))?)
            .or_default() += 1;
    }
    Ok(seen)
}
