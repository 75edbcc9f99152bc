//! A small made-up database behind the [`Backend`] trait. It gives the replies that a test queues, and records what
//! it is asked.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use serde_json::json;
use volans_shared::api::{
    Application, ClusterReport, ClusterStatus, Column, ColumnType, GroupStatus, NodeLoad, NodeStatus, QueryReply,
    QueryRequest, ReplicaStatus, RunningQuery, ShardStatus,
};
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::time::DAY;
use volans_shared::{Error, Result, Value};

use crate::backend::{Backend, Change, Shard, Task};
use crate::catalog::Catalog;
use crate::{Pages, Query};

/// 2030-01-01.
pub(crate) const START: i64 = 1_893_456_000_000;

#[derive(Default)]
pub(crate) struct Sample(Mutex<State>);

#[derive(Default)]
pub(crate) struct State {
    pub apps: Vec<Application>,
    pub cluster: ClusterStatus,
    pub shards: Vec<ShardStatus>,
    pub replies: VecDeque<Result<QueryReply>>,
    pub asked: Vec<QueryRequest>,
    pub changes: Vec<Change>,
}

impl Sample {
    pub(crate) fn filled() -> Self {
        Self(Mutex::new(State { apps: applications(), cluster: cluster(), shards: shards(), ..State::default() }))
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl Backend for Sample {
    fn address(&self) -> String {
        format!("db{}:1123", self.state().cluster.node)
    }

    fn cluster(&self) -> Result<ClusterReport> {
        let mut report = ClusterReport::default();
        (report.status, report.replicas) = (self.state().cluster.clone(), 3);
        report.zones = [("1", "east"), ("2", "west"), ("3", "west")].map(|(id, zone)| (id.into(), zone.into())).into();
        Ok(report)
    }

    fn catalog(&self) -> Result<Vec<Application>> {
        Ok(self.state().apps.clone())
    }

    fn shards(&self) -> Result<Vec<Shard>> {
        let shard = |status: &ShardStatus| match status.name.as_str() {
            "2029-10" => {
                let retained_until = Some(START + 7 * DAY);
                Shard { status: status.clone(), runs: 9, tail_rows: 120, compactions: 1, retained_until }
            }
            _ => Shard { status: status.clone(), ..Shard::default() },
        };
        Ok(self.state().shards.iter().map(shard).collect())
    }

    fn queries(&self) -> Result<Vec<RunningQuery>> {
        let (id, app, language, text) = ("2-17".into(), "Mail".into(), "dql".into(), "m=DISTINCT(Subject)".into());
        Ok(vec![RunningQuery { id, node: 2, app, language, text, elapsed_ms: 4200, live: false }])
    }

    fn tasks(&self) -> Result<Vec<Task>> {
        let (name, schedule, state) = ("Mail/*/data-aging".into(), "0 0 * * *".into(), "Undefined".into());
        Ok(vec![Task { name, schedule, state, ..Task::default() }])
    }

    fn query(&self, request: &QueryRequest) -> Result<QueryReply> {
        // Only the look at a collection's fields goes without an id.
        if request.id.is_none() {
            return Ok(QueryReply { columns: ticket_fields(), ..QueryReply::default() });
        }
        let mut state = self.state();
        state.asked.push(request.clone());
        state.replies.pop_front().unwrap_or_else(|| Err(Error::internal("the test queued no reply")))
    }

    fn pages(&self, request: &QueryRequest) -> Result<Pages<'static>> {
        let reply = self.query(&QueryRequest { id: Some("export".into()), ..request.clone() });
        Ok(Box::new(std::iter::once(reply)))
    }

    fn write_parquet(&self, _: Pages<'_>, _: std::fs::File) -> Result<()> {
        Err(Error::invalid("the sample writes no Parquet"))
    }

    fn change(&self, change: &Change) -> Result<()> {
        self.state().changes.push(change.clone());
        Ok(())
    }

    fn follow(&self, _: &Query, _: &mut dyn FnMut(Option<QueryReply>) -> bool) -> Result<()> {
        Err(Error::invalid("a test hands windows to the console itself"))
    }
}

fn applications() -> Vec<Application> {
    let link = |name: &str, table: &str, inverse: &str| Field {
        name: name.into(),
        shape: Shape::Link { table: table.into(), inverse: inverse.into() },
        group: None,
    };
    let message = vec![
        Field::scalar("Subject", ScalarType::Text, false),
        Field::scalar("SendDate", ScalarType::Timestamp, false),
        Field::scalar("Size", ScalarType::Integer, false),
        Field::scalar("Tags", ScalarType::Text, true),
        link("Sender", "Person", "Sent"),
    ];
    let text = |name| Field::scalar(name, ScalarType::Text, false);
    let person = vec![text("Name"), text("Department"), link("Sent", "Message", "Sender")];
    let tables = [("Message", message), ("Person", person)].map(|(name, fields)| Table {
        name: name.into(),
        fields,
        ..Table::default()
    });
    let schema = Schema { name: "Mail".into(), tables: tables.into(), ..Schema::default() };
    vec![Application { schema, collections: vec!["tickets".into()] }]
}

fn ticket_fields() -> Vec<Column> {
    ["customer.name", "customer.plan", "status"]
        .map(|name| Column { name: name.into(), ty: ColumnType::Text, key: false })
        .into()
}

pub(crate) fn catalog() -> Catalog {
    Catalog {
        apps: Some(applications()),
        samples: [(("Mail".into(), "tickets".into()), ticket_fields())].into(),
        ..Catalog::default()
    }
}

fn cluster() -> ClusterStatus {
    let load = NodeLoad { memory_bytes: 300 << 20, disk_bytes: 2 << 30, ..NodeLoad::default() };
    let node = |id| NodeStatus {
        id,
        http: format!("db{id}:1123"),
        up: true,
        load: Some(load.clone()),
        ..NodeStatus::default()
    };
    let group = |id| {
        let replicas = (1..=3).map(|node| ReplicaStatus { node, lag: Some(if (id, node) == (2, 2) { 40 } else { 0 }) });
        GroupStatus { id, leader: Some(id % 3 + 1), voters: vec![1, 2, 3], replicas: replicas.collect() }
    };
    ClusterStatus { settled: true, node: 1, nodes: (1..=3).map(node).collect(), groups: (0..5).map(group).collect() }
}

fn shards() -> Vec<ShardStatus> {
    let shard = |month: u64| ShardStatus {
        app: "Mail".into(),
        name: format!("2029-{month:02}"),
        objects: 80_000 + month * 1234,
        bytes: month * 700_000,
        unmerged_batches: if month == 12 { 3 } else { 0 },
        merged: true,
        merging: month == 11,
        expires: (month == 9).then_some(START + 30 * DAY),
        group: month % 4 + 1,
    };
    (9..=12).map(shard).collect()
}

/// A reply whose first `keys` columns are groups' keys.
pub(crate) fn reply(names: &[&str], keys: usize, rows: serde_json::Value) -> QueryReply {
    let rows = Value::from_json(rows.to_string().as_bytes()).unwrap();
    let rows = rows.items().iter().map(|row| row.items().to_vec()).collect();
    let table = QueryReply::table(names.iter().map(|name| (*name).to_owned()).collect(), keys, rows);
    QueryReply { rows_scanned: 1_000_000, shards_read: 12, elapsed_ms: 3.25, ..table }
}

pub(crate) fn messages() -> QueryReply {
    let rows = json!([
        ["m1", "Lunch", 1200, "2029-12-01 09:30:00", ["food", "urgent"]],
        ["m2", "会議の件", 88, "2029-12-02 10:00:00", null],
        ["m3", "\u{1b}[2Jgone\n", null, "2029-12-03 11:15:00", null],
        ["m4", "=1+1", 56000, "2029-12-04 12:45:00", ["sums"]],
    ]);
    reply(&["_ID", "Subject", "Size", "SendDate", "Tags"], 0, rows)
}

pub(crate) fn departments() -> QueryReply {
    let rows = json!([["Sales", 412_000], ["Support", 260_500], ["Design", 31_007], [null, 900]]);
    reply(&["Sender.Department", "COUNT(*)"], 1, rows)
}
