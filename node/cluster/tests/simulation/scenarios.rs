//! Particular faults, each with what the cluster promises under it. All times are simulated.

use std::rc::Rc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep};
use volans_shared::Result;

use crate::history::Action;
use crate::workload::tables::{self, Part};
use crate::workload::{Workload, documents};
use crate::world::{Machine, World, millis, simulate, until};

/// More than there are groups, so that each group holds some.
const COLLECTIONS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];
const TIME_TO_ADAPT: Duration = Duration::from_secs(15);

async fn put(machine: &Machine, collection: &str, value: i64, padding_bytes: usize) -> Result<()> {
    machine.call(async |node| documents::put(node, collection, value, padding_bytes).await.map(drop)).await
}

async fn get(machine: &Machine, collection: &str) -> Result<Option<i64>> {
    machine.call(async |node| documents::get(node, collection).await).await
}

/// Writes to every collection, trying until each has taken it.
pub(crate) async fn put_all(machine: &Machine, value: i64) {
    let write = |collection| until("a write", async move || put(machine, collection, value, 0).await.is_ok());
    join_all(COLLECTIONS.map(write)).await;
}

pub(crate) async fn assert_all_are(machine: &Machine, value: i64) {
    for collection in COLLECTIONS {
        assert_eq!(get(machine, collection).await, Ok(Some(value)), "{collection}");
    }
}

/// Every write and every read succeeds at its first try, through each node in turn.
async fn assert_serves(world: &World, padding_bytes: usize) {
    let machines = world.machines();
    for (value, machine) in (10..).zip(&machines) {
        let writes = join_all(COLLECTIONS.map(|collection| put(machine, collection, value, padding_bytes))).await;
        assert_eq!(writes.into_iter().collect::<Result<()>>(), Ok(()));
        assert_all_are(&world.any_machine(), value).await;
    }
}

/// A cluster of three with every collection in it, once its leaders are where it prefers them.
async fn steady_cluster(world: &World) -> Vec<Rc<Machine>> {
    let machines = world.cluster_of(3).await;
    put_all(&machines[0], 1).await;
    sleep(Duration::from_secs(6)).await;
    machines
}

/// Crashes the catalog's leader, and returns how long it takes until every collection has taken a write.
async fn failover_time(world: &World) -> Duration {
    let leads = |machine: &Rc<Machine>| machine.node().is_some_and(|node| node.leads_cluster());
    let (leader, began) = (world.machines().into_iter().find(leads).unwrap(), Instant::now());
    leader.crash();
    put_all(&world.others_than(&leader)[0], 2).await;
    leader.release();
    began.elapsed()
}

#[test]
fn failover_takes_under_three_seconds_on_a_fast_network() {
    for seed in 0..4 {
        simulate(seed, async |world| {
            steady_cluster(&world).await;
            let took = failover_time(&world).await;
            assert!(took < Duration::from_secs(3), "{took:?}");
        });
    }
}

#[test]
fn far_nodes_serve_and_fail_over_quickly_again_once_they_are_near() {
    for round_trip in [300, 2000].map(Duration::from_millis) {
        simulate(0, async move |world| {
            steady_cluster(&world).await;
            world.network.faults.lock().delay = round_trip / 2;
            sleep(TIME_TO_ADAPT + 20 * round_trip).await;
            assert_serves(&world, 0).await;
            world.settle().await;
            world.network.faults.lock().delay = Duration::ZERO;
            sleep(TIME_TO_ADAPT).await;
            let took = failover_time(&world).await;
            assert!(took < Duration::from_secs(3), "{took:?}");
        });
    }
}

#[test]
fn slow_disks_serve_and_elect() {
    for sync_time in [300, 1000].map(Duration::from_millis) {
        simulate(0, async move |world| {
            let machines = steady_cluster(&world).await;
            machines.iter().for_each(|machine| machine.change_disk_faults(|faults| faults.sync_time = sync_time));
            for _ in 0..3 {
                put_all(&machines[0], 1).await;
            }
            assert_serves(&world, 40_000).await;
            let took = failover_time(&world).await;
            assert!(took < 60 * sync_time, "{took:?}");
        });
    }
}

#[test]
fn a_write_that_takes_over_a_minute_to_send_arrives_and_the_status_shows_the_wait() {
    simulate(0, async |world| {
        let machines = steady_cluster(&world).await;
        world.network.faults.lock().bytes_per_second = Some(5000);
        let watch = async {
            until("the status to show it", async || world.settled_status().await.is_none()).await;
            sleep(Duration::from_secs(30)).await;
            assert!(world.settled_status().await.is_none());
        };
        let began = Instant::now();
        let (written, ()) = tokio::join!(biased; put(&machines[0], "a", 2, 350_000), watch);
        assert!(written.is_ok() && began.elapsed() > Duration::from_secs(65), "{written:?}");
        world.settle().await;
        put_all(&machines[1], 3).await;
    });
}

#[test]
fn a_folder_that_was_put_back_from_a_copy_never_votes() {
    simulate(0, async |world| {
        let machines = steady_cluster(&world).await;
        let [restored, lost, absent] = [0, 1, 2].map(|at| &machines[at]);
        restored.stop().await;
        let copy = restored.disk().copy();
        restored.release();
        world.settle().await;
        absent.stop().await;
        put_all(lost, 2).await;
        lost.crash();
        restored.replace_disk(copy);
        absent.release();

        sleep(Duration::from_secs(10)).await;
        for machine in [restored, absent] {
            assert!(get(machine, "a").await.is_err(), "the only copy of the write is down");
        }
        let health = restored.call(async |node| node.health().await).await;
        assert!(health.unwrap_err().message.contains("older copy"));
        lost.release();
        until("the sound nodes to serve", async || get(absent, "a").await.is_ok()).await;
        sleep(Duration::from_secs(5)).await;
        assert_all_are(absent, 2).await;
    });
}

#[test]
fn a_node_starts_on_a_full_disk_and_deleting_a_collection_makes_room() {
    simulate(0, async |world| {
        let machine = &world.cluster_of(1).await[0];
        put_all(machine, 1).await;
        put(machine, "large", 1, 4 << 20).await.unwrap();
        sleep(Duration::from_secs(2)).await;
        machine.crash();
        let capacity = machine.disk().used_bytes();
        machine.change_disk_faults(|faults| faults.capacity = Some(capacity));
        machine.release();

        world.settle().await;
        assert_all_are(machine, 1).await;
        assert!(put(machine, "a", 2, 0).await.unwrap_err().message.contains("is full"));
        let before = machine.disk().used_bytes();
        // Its group has other collections too.
        machine.call(async |node| documents::remove(node, "large").await).await.unwrap();
        until("the space to come back", async || machine.disk().used_bytes() + (3 << 20) < before).await;
        assert_all_are(machine, 1).await;
    });
}

#[test]
fn losing_one_zone_of_three_loses_no_group() {
    simulate(0, async |world| {
        // They join in the worst order: the first three would hold every group in two zones.
        let zones = ["east", "east", "west", "west", "north", "north"];
        let machines = zones.map(|zone| world.add_machine(Some(zone)));
        world.settle().await;
        put_all(&machines[0], 0).await;
        for (value, zone) in (1..).zip(machines.chunks(2)) {
            zone.iter().for_each(|machine| machine.crash());
            let survivor = machines.iter().find(|machine| machine.node().is_some()).unwrap();
            put_all(survivor, value).await;
            assert_all_are(survivor, value).await;
            zone.iter().for_each(|machine| machine.release());
            world.settle().await;
        }
    });
}

#[test]
fn new_nodes_take_their_share_of_the_disk_use() {
    simulate(0, async |world| {
        let machines = world.cluster_of(3).await;
        for collection in &COLLECTIONS[..4] {
            put(&machines[0], collection, 1, 4 << 20).await.unwrap();
        }
        world.cluster_of(3).await;
        until("the disks to be used evenly", async || are_disks_even(&world)).await;
    });
}

/// Twelve replicas with data cannot be shared evenly by five nodes.
#[test]
fn shards_move_between_groups_under_writes_and_crashes() {
    simulate(0, async |world| {
        let (machines, workload) = (world.cluster_of(3).await, Workload::set_up(&world).await);
        let rows = machines[0].call(tables::fill).await.unwrap();
        let count = async |action: Action| {
            let machine = world.any_machine();
            let call = machine.call(async |node| tables::perform(node, Part::Counters, &action).await);
            machine.node().is_some() && workload.history.record(&world, "counters", action.clone(), call).await
        };
        assert!(count(Action::Put(tables::COUNTER_KEYS.map(|key| (key, 0)).collect())).await);
        // Every shard is updated now and then, and so is whichever moves.
        let keep_counting = async {
            while !workload.is_over.get() {
                count(Action::Add([(fastrand::i64(tables::COUNTER_KEYS), 1)].into())).await;
                sleep(millis(0..100)).await;
            }
        };
        let grow = async {
            world.cluster_of(2).await;
            for machine in world.machines() {
                machine.change_disk_faults(|faults| faults.steps_to_crash = Some(fastrand::u32(200..600)));
            }
            until("the disks to be used evenly", async || are_disks_even(&world)).await;
            workload.is_over.set(true);
        };
        tokio::join!(biased; grow, keep_counting, workload.run_client());
        world.machines().iter().for_each(|machine| machine.change_disk_faults(|faults| faults.steps_to_crash = None));
        world.settle().await;
        workload.assert_progress().await;
        assert!(count(Action::Read).await);
        workload.history.assert_linearizable();
        assert_eq!(machines[0].call(async |node| tables::read(node, Part::Bulk).await).await, Ok(rows));
    });
}

fn are_disks_even(world: &World) -> bool {
    let used = Vec::from_iter(world.machines().iter().map(|machine| machine.disk().used_bytes()));
    4 * used.iter().max().unwrap() < 5 * used.iter().min().unwrap()
}
