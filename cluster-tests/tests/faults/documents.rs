//! Documents are linearizable: whatever fails, all that clients saw fits one order of their reads and writes.
#![cfg(test)]

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use porcupine_rs::{CheckResult, Model, Operation};
use volans_cluster_tests::{Cluster, PATIENCE, eventually};
use volans_shared::Result;
use volans_shared::client::{Client, Method};

const APP: &str = "/_jql/tally";
const COUNTERS: u32 = 3;
const NODES: usize = 3;
const CLIENTS_PER_NODE: usize = 2;
/// How many writes must succeed under each fault, and after it.
const WRITES_PER_PHASE: u64 = 20;

#[derive(Clone, Copy, Debug)]
enum Action {
    Read,
    /// Reads by a scan, and so through the cached blocks.
    Scan,
    StaleRead,
    Set(i64),
    Increment,
}

#[derive(Clone, Debug)]
struct Step {
    counter: u32,
    action: Action,
    /// The counter's value afterwards. `None` if the request failed, so that it may take effect at any later time.
    seen: Option<i64>,
}

#[derive(Clone, Debug)]
struct Counters;

impl Model for Counters {
    type State = i64;
    type Op = Step;
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        let of = |counter| history.iter().filter(|operation| operation.op.counter == counter).cloned().collect();
        (1..=COUNTERS).map(of).collect()
    }

    fn init() -> i64 {
        0
    }

    fn step(value: &i64, step: &Step) -> (bool, i64) {
        let next = match step.action {
            Action::Read | Action::Scan | Action::StaleRead => *value,
            Action::Set(new) => new,
            Action::Increment => value + 1,
        };
        (step.seen.is_none_or(|seen| seen == next), next)
    }
}

struct History {
    start: Instant,
    operations: Mutex<Vec<Operation<Counters>>>,
    writes: AtomicU64,
}

impl History {
    /// Makes the counters, each at 0.
    fn begin(cluster: &Cluster) -> Self {
        for counter in 1..=COUNTERS {
            request(&cluster.client(0), counter, Action::Set(0)).unwrap();
        }
        Self { start: Instant::now(), operations: Mutex::default(), writes: AtomicU64::new(0) }
    }

    fn perform(&self, client: &Client, counter: u32, action: Action) -> Result<i64> {
        let now = || self.start.elapsed().as_nanos() as i64;
        let (call_time, outcome) = (now(), request(client, counter, action));
        let return_time = if outcome.is_ok() { now() } else { i64::MAX };
        let is_write = matches!(action, Action::Set(_) | Action::Increment);
        self.writes.fetch_add(u64::from(is_write && outcome.is_ok()), Ordering::Relaxed);
        if is_write || outcome.is_ok() {
            let op = Step { counter, action, seen: outcome.clone().ok() };
            self.operations.lock().push(Operation { client_id: None, call_time, return_time, op, metadata: None });
        }
        outcome
    }

    fn await_writes(&self) {
        let goal = self.writes.load(Ordering::Relaxed) + WRITES_PER_PHASE;
        eventually("writes", || Some(self.writes.load(Ordering::Relaxed)).filter(|writes| *writes >= goal).ok_or(goal));
    }

    fn check(&self) -> CheckResult {
        porcupine_rs::check_operations_timeout(&self.operations.lock(), PATIENCE)
    }
}

fn request(client: &Client, counter: u32, action: Action) -> Result<i64> {
    let document = format!("{APP}/counters/{counter}");
    let query = |text: String| client.call(Method::POST, APP).send_bytes("text/plain", text.as_bytes());
    let reply = match action {
        Action::Read => client.call(Method::GET, &document).send(),
        Action::StaleRead => client.call(Method::GET, &document).param("stale", "true").send(),
        Action::Scan => query(format!("@counters/[name = {counter}]")),
        Action::Increment => {
            query(format!(r#"@counters/[name = {counter}] | apply [{{"op":"increment","path":"/n","value":1}}]"#))
        }
        Action::Set(value) => {
            let body = format!(r#"{{"name":{counter},"n":{value}}}"#);
            return client.call(Method::PUT, &document).send_bytes("application/json", body.as_bytes()).map(|_| value);
        }
    };
    let text = reply?.text()?;
    let document: serde_json::Value = serde_json::from_str(text.rsplit('\t').next().unwrap()).unwrap();
    Ok(document["n"].as_i64().unwrap())
}

/// After a failure it only reads until its node answers again. Each failed write doubles the checker's work.
fn run_client(history: &History, client: &Client, seed: u64, is_over: &AtomicBool) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut is_served = true;
    while !is_over.load(Ordering::Relaxed) {
        let set = Action::Set(random.i64(1..1 << 40) * 1_000_000);
        let actions = [Action::Read, Action::Scan, set, Action::Increment, Action::Increment];
        let action = actions[random.usize(..if is_served { actions.len() } else { 2 })];
        is_served = history.perform(client, random.u32(1..=COUNTERS), action).is_ok();
        if !is_served {
            thread::sleep(Duration::from_millis(50));
        }
    }
}

/// Ends the clients, also when the test fails.
struct Over<'a>(&'a AtomicBool);

impl Drop for Over<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn reads_sets_and_increments_are_linearizable_under_kills_and_partitions() {
    let mut cluster = Cluster::start(NODES);
    let (history, is_over) = (&History::begin(&cluster), &AtomicBool::new(false));
    thread::scope(|scope| {
        let _over = Over(is_over);
        for seed in 0..NODES * CLIENTS_PER_NODE {
            let client = cluster.client(seed % NODES).with_timeout(Duration::from_secs(3));
            scope.spawn(move || run_client(history, &client, seed as u64, is_over));
        }
        // Each fault meets every node, and so the collection's leader.
        for node in 0..NODES {
            cluster.network.isolate(&[node]);
            history.await_writes();
            cluster.network.heal();
            cluster.settle();
            history.await_writes();
        }
        for node in 0..NODES {
            cluster.nodes[node].kill();
            history.await_writes();
            cluster.nodes[node].start();
            cluster.settle();
            history.await_writes();
        }
    });
    for (node, counter) in (0..NODES).flat_map(|node| (1..=COUNTERS).map(move |counter| (node, counter))) {
        eventually("a last read", || history.perform(&cluster.client(node), counter, Action::Scan));
    }
    assert_eq!(history.check(), CheckResult::Ok);
}

#[test]
fn the_checker_rejects_a_stale_read_on_a_node_that_is_cut_off() {
    let cluster = Cluster::start(NODES);
    let history = History::begin(&cluster);
    history.perform(&cluster.client(2), 1, Action::Read).unwrap();
    cluster.network.isolate(&[2]);
    eventually("a write", || history.perform(&cluster.client(0), 1, Action::Set(7)));
    assert_eq!(history.perform(&cluster.client(2), 1, Action::Read).unwrap_err().http_status(), 503);
    assert_eq!(history.check(), CheckResult::Ok);

    assert_eq!(history.perform(&cluster.client(2), 1, Action::StaleRead), Ok(0));
    assert_eq!(history.check(), CheckResult::Illegal);
}
