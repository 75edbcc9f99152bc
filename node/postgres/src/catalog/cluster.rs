//! The rows of Volans's own system tables: what `volans tables` and `volans cluster status` show.

use volans_cluster::Request;
use volans_shared::api::{GroupStatus, NodeStatus, RunningQuery, ShardStatus};
use volans_shared::table::{Database, TableSize};
use volans_shared::time;
use volans_sql::error::Result;

use super::objects::{Objects, wait};
use super::table::{Row, row};

pub(super) fn rows(table: &str, objects: &Objects) -> Result<Vec<Row>> {
    let (node, request) = (&objects.node, Request::default());
    let databases = objects.catalog.databases();
    let may_read = |app: &String| objects.may_read(app);
    Ok(match table {
        "volans_groups" => wait(node.status()).groups.iter().map(group).collect(),
        "volans_nodes" => {
            let zones = node.zones();
            wait(node.status()).nodes.iter().map(|one| member(one, zones.get(&one.id))).collect()
        }
        "volans_queries" => wait(node.running_queries()).iter().filter(|one| may_read(&one.app)).map(query).collect(),
        "volans_shards" => {
            wait(node.shards(None, &request))?.iter().filter(|one| may_read(&one.app)).map(shard).collect()
        }
        "volans_tables" => {
            let mut rows = Vec::new();
            for name in databases.iter().filter(|name| may_read(name)) {
                if let Some(database) = wait(node.database(name, &request))? {
                    rows.extend(tables(&database, objects)?);
                }
            }
            rows
        }
        _ => Vec::new(),
    })
}

fn tables(database: &Database, objects: &Objects) -> Result<Vec<Row>> {
    let sizes = objects.sizes_in(&database.name)?;
    let stored = |name: &String, kind: &str| {
        let TableSize { rows, bytes, shards, runs } = sizes.get(name).copied().unwrap_or_default();
        row![
            database = database.name,
            name = name,
            kind = kind,
            rows = rows,
            bytes = bytes,
            shards = shards,
            runs = runs
        ]
    };
    let tables = database.tables.iter().map(|table| {
        let options = row![placement = table.placement.to_string(), keep = table.keep.map(|keep| keep.to_string())];
        [stored(&table.name, "table"), options].concat()
    });
    let collections = database.collections.iter().map(|name| stored(name, "collection"));
    let views = database.views.keys().map(|name| row![database = database.name, name = name, kind = "view"]);
    Ok(tables.chain(collections).chain(views).collect())
}

fn group(group: &GroupStatus) -> Row {
    // Unknown while any replica does not answer.
    let max_lag = group.replicas.iter().try_fold(0, |most, replica| Some(replica.lag?.max(most)));
    row![id = group.id, leader = group.leader, voters = group.voters, max_lag = max_lag]
}

fn member(node: &NodeStatus, zone: Option<&String>) -> Row {
    let load = node.load.iter().flat_map(|load| {
        row![
            memory_bytes = load.memory_bytes,
            disk_bytes = load.disk_bytes,
            objects_written = load.objects_written,
            queries = load.queries,
        ]
    });
    let mut row =
        row![id = node.id, http = node.http, peer = node.peer, zone = zone, up = node.up, draining = node.draining];
    row.extend(load);
    row
}

fn query(query: &RunningQuery) -> Row {
    row![
        id = query.id,
        node = query.node,
        database = query.app,
        language = query.language,
        query = query.text,
        elapsed_ms = query.elapsed_ms,
        live = query.live,
    ]
}

fn shard(shard: &ShardStatus) -> Row {
    row![
        database = shard.app,
        name = shard.name,
        rows = shard.objects,
        bytes = shard.bytes,
        unmerged_batches = shard.unmerged_batches,
        expires = shard.expires.map(time::format),
        group_id = shard.group,
    ]
}
