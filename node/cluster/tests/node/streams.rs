//! Snapshots, and results that come as streams.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use volans_cluster::{Node, Request, Snapshot};
use volans_shared::plan::{
    Cell, Expr, Filter, Grouping, Listing, Order, Output, Plan, Reducer, Scalar, Scan, Select, Shards, SortKey, Stage,
};
use volans_shared::{Collation, ErrorKind, Kind, Result, Value};

use crate::cluster::Cluster;
use crate::harness::*;

fn sales(output: Output) -> Stage {
    Stage::new(Scan::Table { name: "sales".into(), shards: Shards::All }, Filter::ALL, output)
}

fn amount() -> Scalar {
    Scalar::field("amount", Kind::Int)
}

fn snapshot(node: &Node) -> Snapshot {
    block_on(node.snapshot(APP, &Request::new(Duration::from_secs(300)))).unwrap()
}

fn numbers(row: Vec<Value>) -> Vec<i64> {
    row.iter().map(|value| value.as_int().unwrap()).collect()
}

fn rows(snapshot: &Snapshot, output: Output) -> Result<Vec<Vec<i64>>> {
    let chunks: Vec<_> = block_on(snapshot.stream(sales(output)).try_collect())?;
    Ok(chunks.iter().flat_map(|chunk| (0..chunk.rows).map(|row| numbers(chunk.row(row)))).collect())
}

fn count() -> Output {
    Output::Groups(Grouping { measures: vec![Reducer::Rows.into()], ..Grouping::default() })
}

fn by_amount(descending: bool, skip: u64, limit: Option<u64>) -> Plan {
    let amount = Expr::field("amount", Kind::Int);
    let order = vec![SortKey::new(amount.clone(), descending, Collation::Bytes)];
    let cells = vec![Cell::First(amount), Cell::First(Expr::Id), Cell::First(Expr::Shard)];
    Plan::single(APP, sales(Output::Select(Select { cells, order, skip, limit })))
}

fn assert_pages_add_up(node: &Node, plan: Plan) {
    let whole = block_on(node.run(plan.clone(), &Request::default())).unwrap().into_page().unwrap();
    let pages: Vec<_> = block_on(snapshot(node).pages(plan).try_collect()).unwrap();
    assert!(pages.len() > whole.rows.len() / 5000 && pages.iter().all(|page| page.total == whole.total));
    let rows: Vec<_> = pages.into_iter().flat_map(|page| page.rows).collect();
    assert_eq!(rows.iter().zip(&whole.rows).enumerate().find(|(_, (paged, whole))| paged != whole), None);
    assert_eq!(rows.len(), whole.rows.len());
}

#[test]
fn a_snapshot_sees_no_later_write_or_deletion() {
    let node = TestNode::shop();
    assert_eq!(rows(&snapshot(&node), count()), Ok(vec![vec![0]]));
    load(&node, "a", 0..100);
    load(&node, "b", 100..200);
    let before = snapshot(&node);
    block_on(before.include(&[&sales(count()).scan])).unwrap();
    load(&node, "a", 200..300);
    assert!(block_on(node.delete_shard(APP, "b")).unwrap());
    eventually("the logs to be purged", || node.has_purged_its_logs());
    let mut listed = rows(&before, Output::Rows(Listing { columns: vec![amount()], ..Listing::default() })).unwrap();
    listed.sort();
    assert_eq!(listed.concat(), Vec::from_iter(0..200));
    assert_eq!(before.statistics().rows_scanned, 200);
    drop(before);
    eventually("the pinned segments to go", || node.files("segment").len() == 1);
}

#[test]
fn the_coordinator_ends_a_query_whose_reader_has_stalled() {
    let node = TestNode::shop();
    load(&node, "a", 0..20_000);
    let request = Request::default();
    let snapshot = block_on(node.snapshot(APP, &request)).unwrap();
    let mut pages = snapshot.pages(by_amount(false, 0, None));
    assert!(block_on(pages.next()).unwrap().is_ok());
    assert!(block_on(node.delete_shard(APP, "a")).unwrap());
    request.cancel();
    eventually("its pins and memory to go", || node.files("segment").is_empty() && node.query_memory().used() == 0);
    assert_eq!(block_on(pages.try_collect::<Vec<_>>()).unwrap_err().kind, ErrorKind::Cancelled);
}

#[test]
fn pages_add_up_to_the_whole_answer() {
    let node = TestNode::shop();
    assert_pages_add_up(&node, by_amount(false, 0, None));
    (0..3).for_each(|shard| load(&node, &format!("s{shard}"), shard * 1000..shard * 1000 + 4000));
    for (descending, skip, limit) in
        [(false, 0, None), (true, 700, Some(6000)), (false, 20_000, None), (true, 0, Some(0))]
    {
        assert_pages_add_up(&node, by_amount(descending, skip, limit));
    }
    let unordered = Select { cells: vec![Cell::First(Expr::Id)], ..Select::default() };
    assert_pages_add_up(&node, Plan::single(APP, sales(Output::Select(unordered))));
}

#[test]
fn nodes_that_each_hold_some_shards_stream_one_result_and_merge_many_groups_by_partition() {
    const KEYS: i64 = 70_000;
    let first = TestNode::with(|settings| settings.replicas = 1);
    define(&first).unwrap();
    let cluster = Cluster::grown_from(first, 2);
    let node = &cluster.nodes[0];
    (0..4).for_each(|shard| load(node, &format!("small{shard}"), shard * 100..shard * 100 + 2000));
    assert_pages_add_up(node, by_amount(true, 10, None));
    let listing = |order, limit| Output::Rows(Listing { columns: vec![amount()], order, limit });
    assert_eq!(rows(&snapshot(node), count()), Ok(vec![vec![8000]]));
    assert_eq!(rows(&snapshot(node), listing(Vec::new(), Some(5000))).unwrap().len(), 5000);
    let descending = |by| Order { by, descending: true, nulls_last: true };
    assert_eq!(rows(&snapshot(node), listing(vec![descending(amount())], Some(2))), Ok(vec![vec![2299], vec![2298]]));

    let partitions = || cluster.nodes.iter().map(|node| node.counter("partitions_merged")).collect::<Vec<_>>();
    let grouping = Grouping { keys: vec![amount()], measures: vec![Reducer::Rows.into()], ..Grouping::default() };
    assert_eq!(rows(&snapshot(node), Output::Groups(grouping.clone())).unwrap().len(), 2300);
    assert_eq!(partitions(), [0, 0]);

    load(node, "large", 0..KEYS);
    let mut groups = rows(&snapshot(node), Output::Groups(grouping.clone())).unwrap();
    groups.sort();
    let sales_of = |key| 1 + (0..4).filter(|shard| (shard * 100..shard * 100 + 2000).contains(&key)).count() as i64;
    assert!(groups.into_iter().eq((0..KEYS).map(|key| vec![key, sales_of(key)])));
    let order = vec![descending(Scalar::Column(1)), descending(Scalar::Column(0))];
    let top = Output::Groups(Grouping { order, limit: Some(2), ..grouping });
    assert_eq!(rows(&snapshot(&cluster.nodes[1]), top), Ok(vec![vec![1999, 5], vec![1998, 5]]));
    assert_eq!(partitions(), [2, 2]);
}
