//! A node on a temporary folder, with one application: `shop`, whose table `sales` has an `amount`.

use std::net::{SocketAddr, UdpSocket};
use std::ops::{Deref, Range};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub(crate) use futures::executor::block_on;
use tempfile::TempDir;
use volans_cluster::transport::Secret;
use volans_cluster::{Expiry, Node, PeerSettings, Request, Settings};
use volans_columns::{Batch, BatchBuilder};
use volans_shared::plan::{Aggregate, Expr, Filter, Metric, Output, Plan, Scan, Shards, Stage};
use volans_shared::schema::{Field, ScalarType, Schema, Table};
use volans_shared::{Kind, Result, Value};

pub(crate) const APP: &str = "shop";

pub(crate) struct TestNode {
    node: Node,
    pub(crate) settings: Settings,
    _folder: TempDir,
}

impl TestNode {
    pub(crate) fn with(adjust: impl FnOnce(&mut Settings)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut settings = Settings::new(folder.path());
        adjust(&mut settings);
        Self { node: Node::start(settings.clone()).unwrap(), settings, _folder: folder }
    }

    pub(crate) fn empty() -> Self {
        Self::with(|_| {})
    }

    pub(crate) fn shop() -> Self {
        let node = Self::empty();
        define(&node).unwrap();
        node
    }

    pub(crate) fn restart(&mut self) {
        self.node.stop();
        self.node = Node::start(self.settings.clone()).unwrap();
    }

    /// The data files with this extension.
    pub(crate) fn files(&self, extension: &str) -> Vec<PathBuf> {
        files_in(&self.settings.data)
            .into_iter()
            .filter(|file| file.extension().is_some_and(|end| end == extension))
            .collect()
    }

    pub(crate) fn has_purged_its_logs(&self) -> bool {
        let page = self.metrics();
        page.lines().filter(|line| line.starts_with("volans_raft_log_entries{")).all(|line| line.ends_with(" 0"))
    }

    /// A counter of the metrics page.
    pub(crate) fn counter(&self, name: &str) -> u64 {
        let page = self.metrics();
        page.lines().find_map(|line| line.strip_prefix(&format!("volans_{name}_total "))).unwrap().parse().unwrap()
    }
}

impl Deref for TestNode {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl Drop for TestNode {
    fn drop(&mut self) {
        self.node.stop();
    }
}

pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    entries.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// Settings for a free port of the loopback address.
pub(crate) fn peer_settings(secret: &Secret, join: Option<&TestNode>) -> Option<PeerSettings> {
    // Below those that the system hands out, so that nothing takes it while its node is down.
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| std::process::id().wrapping_mul(101).into());
    let next = || SocketAddr::from(([127, 0, 0, 1], 10_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 20_000) as u16));
    let listen = std::iter::repeat_with(next).take(20_000).find(|address| UdpSocket::bind(address).is_ok()).unwrap();
    let join = join.map(|member| member.settings.peers.as_ref().unwrap().listen.to_string());
    Some(PeerSettings { listen, advertise: None, secret: secret.clone(), join })
}

pub(crate) fn schema(amount: ScalarType) -> Schema {
    let sales =
        Table { name: "sales".into(), fields: vec![Field::scalar("amount", amount, false)], ..Table::default() };
    Schema { name: APP.into(), tables: vec![sales], ..Schema::default() }
}

pub(crate) fn define(node: &Node) -> Result<()> {
    block_on(node.define_application(APP, |_| Ok(schema(ScalarType::Long)))).map(drop)
}

/// A sale for each number, with that amount. The IDs do not compress, so 5,000 make a large log entry.
pub(crate) fn batch(amounts: Range<i64>) -> Batch {
    let mut builder = BatchBuilder::new(&schema(ScalarType::Long));
    for amount in amounts {
        builder.table(0).push_int(0, amount);
        builder.table(0).add(&format!("{:x}", fastrand::Rng::with_seed(amount as u64).u128(..)));
    }
    builder.finish(true)
}

pub(crate) fn add(node: &Node, shard: &str, amounts: Range<i64>) -> Result<()> {
    block_on(node.add_batch(APP, shard, batch(amounts), None))
}

pub(crate) fn merge(node: &Node, shard: &str) -> Result<()> {
    block_on(node.merge(APP, shard, Expiry::Keep))
}

pub(crate) fn load(node: &Node, shard: &str, amounts: Range<i64>) {
    add(node, shard, amounts).and_then(|()| merge(node, shard)).unwrap();
}

pub(crate) fn totals_plan(shards: Shards) -> Plan {
    let metrics = vec![Metric::Rows, Metric::Sum(Expr::field("amount", Kind::Int))];
    let output = Output::Aggregate(Aggregate::new(Vec::new(), metrics));
    Plan::single(APP, Stage::new(Scan::Table { name: "sales".into(), shards }, Filter::ALL, output))
}

/// The count and the sum of the sales in some shards.
pub(crate) fn totals_with(node: &Node, shards: Shards, request: &Request) -> Result<(i64, i64)> {
    let root = block_on(node.run(totals_plan(shards), request))?.into_groups()?;
    let number = |value: &Value| if let Value::Int(number) = value { *number } else { 0 };
    Ok((number(&root.metrics[0]), number(&root.metrics[1])))
}

pub(crate) fn totals(node: &Node) -> Result<(i64, i64)> {
    totals_with(node, Shards::All, &Request::default())
}

pub(crate) fn totals_of(amounts: Range<i64>) -> Result<(i64, i64)> {
    Ok((amounts.end - amounts.start, amounts.sum()))
}

pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Overwrites the stored bytes of a segment or a batch, and leaves its length.
pub(crate) fn damage(file: &Path) {
    let mut bytes = std::fs::read(file).unwrap();
    bytes.iter_mut().skip(600).step_by(7).for_each(|byte| *byte ^= 0x55);
    std::fs::write(file, bytes).unwrap();
}
