//! The scheduler on a real node, under a clock that the tests move.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use futures::executor::block_on;
use tempfile::TempDir;
use volans_cluster::{Expiry, Node, Request, Settings};
use volans_lang::dql::schema;
use volans_shared::time;

use super::aging::State;
use super::{Task, run_due_tasks};

struct World {
    node: Node,
    settings: Settings,
    clock: Arc<AtomicI64>,
    _folder: TempDir,
}

fn at(text: &str) -> i64 {
    time::parse(text).unwrap()
}

impl World {
    /// Shard `old` has expired, `soon` expires on 3 March, and `kept` never does.
    fn new(schedules: &str) -> Self {
        let (folder, clock) = (tempfile::tempdir().unwrap(), Arc::new(AtomicI64::new(at("2025-03-01 12:00"))));
        let mut settings = Settings::new(folder.path());
        let shared = clock.clone();
        settings.clock = Arc::new(move || shared.load(Ordering::SeqCst));
        let node = Node::start(settings.clone()).unwrap();
        let text = format!(r#"{{"Logs": {{"tables": {{"Line": {{}}}}, "schedules": [{schedules}]}}}}"#);
        block_on(node.define_application("Logs", |_| schema::read(text.as_bytes()))).unwrap();
        for (shard, expiry) in [("old", Expiry::At(0)), ("soon", Expiry::At(at("2025-03-03"))), ("kept", Expiry::Never)]
        {
            block_on(node.merge("Logs", shard, expiry)).unwrap();
        }
        Self { node, settings, clock, _folder: folder }
    }

    /// Restarts the node at a later time, which it then trusts.
    fn shards_at(&mut self, time: &str) -> Vec<String> {
        self.node.stop();
        self.clock.store(at(time), Ordering::SeqCst);
        self.node = Node::start(self.settings.clone()).unwrap();
        self.shards_after_a_look()
    }

    /// Lets the scheduler look, and gives the shards that are left.
    fn shards_after_a_look(&self) -> Vec<String> {
        let now = self.node.trusted_now();
        block_on(run_due_tasks(&self.node, now - time::MINUTE, now)).unwrap();
        let shards = block_on(self.node.shards(Some("Logs"), &Request::default())).unwrap();
        shards.into_iter().map(|shard| shard.name).collect()
    }

    fn task(&self) -> Task {
        Task::new(&self.node, "Logs")
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.node.stop();
    }
}

#[test]
fn expired_shards_go_at_midnight_and_a_missed_run_is_made_up_for() {
    let mut world = World::new("");
    assert_eq!(world.shards_at("2025-03-01 23:59"), ["kept", "old", "soon"]);
    assert_eq!(world.shards_at("2025-03-02 00:00:01"), ["kept", "soon"]);
    let record = block_on(world.task().record(&Request::default())).unwrap();
    assert_eq!((record.state, record.scheduled), (State::Succeeded, Some(at("2025-03-02"))));
    assert_eq!(world.shards_at("2025-03-05 09:30"), ["kept"]);
}

#[test]
fn a_suspended_task_skips_its_turns_but_can_be_started() {
    let mut world = World::new(r#"{"type": "data-aging", "value": "30 5 * * *"}"#);
    block_on(world.task().suspend(true)).unwrap();
    assert_eq!(world.shards_at("2025-03-02 05:30").len(), 3);
    block_on(world.task().start()).unwrap();
    assert_eq!(world.shards_at("2025-03-03 05:30"), ["kept", "soon"]);
    block_on(world.task().suspend(false)).unwrap();
    assert_eq!(world.shards_at("2025-03-04 05:29"), ["kept", "soon"]);
    assert_eq!(world.shards_at("2025-03-04 05:30"), ["kept"]);
}

#[test]
fn a_run_that_died_blocks_others_until_it_is_interrupted() {
    let mut world = World::new("");
    let died = format!(r#"{{"version": 1, "state": "Started", "started": {}}}"#, at("2025-03-01 11:59"));
    assert!(block_on(world.node.swap_task_record("Logs", schema::AGING_TASK, None, Some(&died))).unwrap());
    block_on(world.task().start()).unwrap();
    assert_eq!(world.shards_at("2025-03-01 12:01").len(), 3);
    block_on(world.task().interrupt()).unwrap();
    assert_eq!(block_on(world.task().record(&Request::default())).unwrap().state, State::Interrupted);
    block_on(world.task().start()).unwrap();
    assert_eq!(world.shards_at("2025-03-01 12:02"), ["kept", "soon"]);
}

#[test]
fn a_clock_that_jumps_a_year_ahead_deletes_nothing_early() {
    let mut world = World::new("");
    assert_eq!(world.shards_at("2025-03-02 00:00:01"), ["kept", "soon"]);
    world.clock.store(at("2026-03-02 00:00:01"), Ordering::SeqCst);
    assert_eq!(world.shards_after_a_look(), ["kept", "soon"]);
    block_on(world.task().start()).unwrap();
    assert_eq!(world.shards_after_a_look(), ["kept", "soon"]);
    assert_eq!(world.shards_at("2025-03-03 00:00:01"), ["kept"]);
}

#[test]
fn a_record_from_the_future_does_not_stop_aging() {
    let mut world = World::new("");
    let future = at("2026-03-01");
    let record = format!(
        r#"{{"version": 1, "state": "Started", "started": {future}, "timetable": "0 0 * * *", "handled_until": {future}}}"#
    );
    assert!(block_on(world.node.swap_task_record("Logs", schema::AGING_TASK, None, Some(&record))).unwrap());
    assert_eq!(world.shards_at("2025-03-02 00:00:01"), ["kept", "soon"]);
}
