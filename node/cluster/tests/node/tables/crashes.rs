//! Cuts the power at each step of appends, transactions and compactions.

use std::collections::BTreeMap;
use std::sync::Arc;

use volans_cluster::check;
use volans_shared::table::OnConflict;

use super::*;
use crate::disks::TestDisk;
use crate::harness::eventually;

/// A transaction over three groups, appends that lead to a compaction, a run that is a file, and a transaction that
/// replaces rows in all of those.
fn writes() -> Vec<Vec<Row>> {
    let bulky = |id| {
        row(
            id,
            1,
            &String::from_iter(
                (0..80).map(|part| format!("{:x}", fastrand::Rng::with_seed(80 * id as u64 + part).u128(..))),
            ),
        )
    };
    let mut writes = vec![Vec::from_iter((0..3).map(|day| row(0, day, "first")))];
    writes.extend((1..8).map(|id| vec![row(id, 0, "small")]));
    writes.push((100..220).map(bulky).collect());
    writes.push([(0, 0), (3, 0), (100, 1), (0, 2)].map(|(id, day)| row(id, day, "last")).into());
    writes
}

fn replace(node: &Node, rows: &[Row]) -> Result<Written, TableError> {
    let options = WriteOptions { on_conflict: OnConflict::Replace, ..WriteOptions::default() };
    write_with(node, "t", options, batch_of("t", &COLUMNS, rows))
}

/// What the table holds after these writes.
fn after(writes: &[Vec<Row>]) -> Vec<Row> {
    let by_key = writes.iter().flatten().map(|row| ((row[0].units(), row[1].units()), row.clone()));
    BTreeMap::from_iter(by_key).into_values().collect()
}

/// False if the writes, and the clean stop after them, need fewer steps.
fn survives_a_cut_after(steps: u64, writes: &[Vec<Row>]) -> bool {
    let disk = Arc::new(TestDisk::default());
    let mut node = TestNode::with(|settings| settings.disk = disk.clone());
    create(&node, NewTable { shard_by: Some("at:day".parse().unwrap()), ..new_table("t", &["id", "at"]) });
    disk.cut_power_after(steps);
    // A write that is begun without power would only wait for its time to run out.
    let done = writes.iter().take_while(|rows| !disk.has_lost_power() && replace(&node, rows).is_ok()).count();
    eventually("the compaction", || disk.has_lost_power() || node.counter("compactions") > 0);
    node.stop();
    assert_eq!(check(&node.settings.data).unwrap().faults, [], "cut after {steps} steps");
    node.settings.disk = Arc::new(TestDisk::default());
    node.restart();
    let found = read(&node, "t", &COLUMNS);
    let count = (done..=writes.len().min(done + 1)).find(|&count| found == after(&writes[..count]));
    let count = count.unwrap_or_else(|| panic!("cut after {steps} steps: {} rows after {done} writes", found.len()));
    // The locks and intents of a transaction that was cut short go, and do not come back.
    let again = Vec::from_iter((0..3).map(|day| row(0, day, "again")));
    replace(&node, &again).unwrap();
    assert!(read(&node, "t", &COLUMNS) == after(&[&writes[..count], &[again]].concat()), "cut after {steps} steps");
    disk.has_lost_power()
}

#[test]
fn a_crash_at_any_step_leaves_each_write_whole_or_absent() {
    let writes = writes();
    let cut_from = |first: u64| {
        let cuts = (first..).step_by(4).take_while(|&steps| survives_a_cut_after(steps, &writes)).count();
        assert!(cuts >= 8, "only {cuts} cuts were tried");
    };
    std::thread::scope(|scope| (1..=4).for_each(|first| drop(scope.spawn(move || cut_from(first)))));
}
