//! Random clusters under random faults.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::future::join_all;
use parking_lot::Mutex;

use crate::faults::{self, Fault};
use crate::replicas;
use crate::workload::{Workload, tables};
use crate::world::{World, try_simulate, until};

/// One seed, as in `7`, or a range, as in `0..1000`. A single seed prints its history.
const SEEDS_VARIABLE: &str = "VOLANS_SEEDS";
const DEFAULT_SEEDS: Range<u64> = 0..24;
const FAULTS_PER_SEED: usize = 12;
const CLIENTS: usize = 8;

/// Returns the faults that were injected, and how many calls were answered.
async fn story(world: Rc<World>) -> (Vec<Fault>, usize) {
    for _ in 0..fastrand::choice([3, 3, 3, 4, 4, 5]).unwrap() {
        world.add_machine(None);
    }
    // In the other seeds, the faults meet a cluster that is still forming.
    if fastrand::u8(..4) > 0 {
        world.settle().await;
    }
    let workload = Workload::set_up(&world).await;
    // With this much data, shards move between groups as nodes come and go.
    if fastrand::u8(..16) == 0 {
        until("the bulk to be stored", async || world.any_machine().call(tables::fill).await.is_ok()).await;
    }
    let nemesis = async {
        let injected = faults::inject(&world, FAULTS_PER_SEED).await;
        workload.is_over.set(true);
        injected
    };
    let (injected, _) = tokio::join!(biased; nemesis, join_all((0..CLIENTS).map(|_| workload.run_client())));
    world.settle().await;
    workload.assert_progress().await;
    workload.history.assert_linearizable();
    replicas::assert_equal(&world).await;
    (injected, workload.history.answered_calls())
}

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = std::env::var(SEEDS_VARIABLE) else { return DEFAULT_SEEDS };
    let number = |text: &str| text.parse().unwrap_or_else(|_| panic!("{SEEDS_VARIABLE} is a seed, or FIRST..END"));
    text.split_once("..").map_or_else(|| number(&text)..number(&text) + 1, |(first, end)| number(first)..number(end))
}

#[derive(Default)]
struct Totals {
    faults: BTreeMap<Fault, usize>,
    calls: usize,
    failed_seeds: Vec<u64>,
}

#[test]
fn every_history_is_linearizable_and_every_cluster_recovers() {
    let seeds = chosen_seeds();
    let (next, totals) = (AtomicU64::new(seeds.start), Mutex::new(Totals::default()));
    let run_seeds = || {
        for seed in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&seed| seed < seeds.end)
        {
            let outcome = try_simulate(seed, story);
            if seeds.end - seeds.start == 1 {
                println!("{}", outcome.trace.join("\n"));
            }
            let mut totals = totals.lock();
            match outcome.result {
                Ok((faults, calls)) => {
                    faults.into_iter().for_each(|fault| *totals.faults.entry(fault).or_default() += 1);
                    totals.calls += calls;
                }
                Err(failure) => {
                    println!("{SEEDS_VARIABLE}={seed} failed: {failure}");
                    totals.failed_seeds.push(seed);
                }
            }
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(run_seeds))));
    let Totals { faults, calls, failed_seeds } = totals.into_inner();
    println!("seeds {seeds:?}: {calls} calls answered under {} faults: {faults:?}", faults.values().sum::<usize>());
    assert!(failed_seeds.is_empty(), "these seeds failed: {failed_seeds:?}");
}

#[test]
fn a_seed_gives_the_same_history_again() {
    let [first, again, other] = [1000, 1000, 1001].map(|seed| try_simulate(seed, story).trace);
    assert!(first.len() > 100 && first != other);
    assert_eq!(first.iter().zip(&again).find(|(first, again)| first != again), None);
    assert_eq!(first.len(), again.len());
}
