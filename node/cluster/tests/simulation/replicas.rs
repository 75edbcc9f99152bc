//! Checks that all replicas of each group hold the same, and that every folder is sound.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use volans_store::{Folder, RealDisk, Rows, read_rows};

use crate::world::World;

/// Long enough for every replica to have made its state durable.
const CHECKPOINT: Duration = Duration::from_millis(1200);
/// Background work, such as a compaction, may be under way when the folders are copied.
const ATTEMPTS: usize = 10;

/// To be called once the clients and the faults have ended.
pub(crate) async fn assert_equal(world: &World) {
    let mut difference = None;
    for _ in 0..ATTEMPTS {
        world.settle().await;
        sleep(CHECKPOINT).await;
        difference = find_difference(world).await;
        if difference.is_none() {
            break;
        }
    }
    assert_eq!(difference, None);
}

async fn find_difference(world: &World) -> Option<String> {
    let status = world.settle().await;
    let mut first_seen: BTreeMap<u64, (u64, Vec<Rows>)> = BTreeMap::new();
    for machine in world.machines() {
        let (node, copy) = (machine.node().unwrap().id(), machine.disk().copy());
        assert_eq!(volans_cluster::check(&copy.folder()).unwrap().faults, [], "the folder of node {node}");
        let folder = Folder::open(&copy.folder(), Arc::new(RealDisk)).unwrap();
        // Every node holds the catalog, which is group 0.
        for group in status.groups.iter().filter(|group| group.id == 0 || group.voters.contains(&node)) {
            let rows = rows_of(&folder, group.id);
            let (other, expected) = first_seen.entry(group.id).or_insert_with(|| (node, rows.clone()));
            if rows != *expected {
                let tables = rows.iter().zip(expected).find(|(one, two)| one != two);
                return Some(format!("nodes {node} and {other} differ in group {}: {tables:?}", group.id));
            }
        }
    }
    None
}

fn rows_of(folder: &Folder, group: u64) -> Vec<Rows> {
    let ((_, state, _), mut tables) = (folder.open_group(group, 1 << 20).unwrap(), Vec::new());
    let keep = |rows: Rows| {
        tables.extend((!rows.rows.is_empty()).then_some(rows));
        Ok(())
    };
    read_rows(&state.begin_read().unwrap(), "", keep).unwrap();
    tables
}
