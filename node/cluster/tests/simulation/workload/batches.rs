//! A shard that takes batches and merges them, as Doradus's clients do.

use volans_cluster::{Node, Request};
use volans_columns::BatchBuilder;
use volans_shared::plan::{Aggregate, Expr, Filter, Metric, Output, Plan, Scan, Shards, Stage};
use volans_shared::schema::{Field, ScalarType, Schema, Table};
use volans_shared::{Kind, Result, Value};

use crate::history::{Action, Reply, Rows};

const APP: &str = "batches";
const TABLE: &str = "rows";

fn schema() -> Schema {
    let fields = ["key", "value"].map(|name| Field::scalar(name, ScalarType::Long, false)).into();
    Schema {
        name: APP.into(),
        tables: vec![Table { name: TABLE.into(), fields, ..Table::default() }],
        ..Schema::default()
    }
}

pub(super) async fn set_up(node: &Node) -> Result<()> {
    node.define_application(APP, |_| Ok(schema())).await.map(drop)
}

pub(super) fn choose_write(unique: i64) -> Action {
    Action::Put(Rows::from([(unique, 1), (-unique, 1)]))
}

pub(super) async fn perform(node: &Node, shard: &str, action: &Action) -> Result<Reply> {
    let Action::Put(rows) = action else { return read(node, shard).await };
    let mut builder = BatchBuilder::new(&schema());
    for (&key, &value) in rows {
        builder.table(0).push_int(0, key);
        builder.table(0).push_int(1, value);
        builder.table(0).add(&key.to_string());
    }
    node.add_batch(APP, shard, builder.finish(true), None).await?;
    node.merge_in_turn(APP, shard).await.map(|()| Reply::Done)
}

/// A key that is stored twice shows as a wrong value.
async fn read(node: &Node, shard: &str) -> Result<Reply> {
    let sum = Metric::Sum(Expr::field("value", Kind::Int));
    let output = Output::Aggregate(Aggregate::new(vec![Expr::field("key", Kind::Int)], vec![sum]));
    let plan = Plan::single(
        APP,
        Stage::new(Scan::Table { name: TABLE.into(), shards: Shards::named(shard) }, Filter::ALL, output),
    );
    let root = node.run(plan, &Request::default()).await?.into_groups()?;
    let number =
        |value: &Value| if let Value::Int(number) = value { *number } else { panic!("{value:?} is no number") };
    Ok(Reply::Rows(root.groups.iter().map(|group| (number(&group.key), number(&group.metrics[0]))).collect::<Rows>()))
}
