//! Crashes at every step, and full disks.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::{Mutex, RwLock, RwLockWriteGuard};
use volans_cluster::{Disk, Node, Request, Settings, check};
use volans_shared::plan::Shards;
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::{ErrorKind, Result};
use volans_store::redb::{BackendError, Builder, Database, DatabaseError, StorageBackend};

use crate::cluster::Cluster;
use crate::harness::*;

/// A disk whose databases lose what they have not synced, and whose power can be cut at a chosen step.
#[derive(Default)]
pub(crate) struct TestDisk {
    power: Arc<Power>,
    is_full: AtomicBool,
    segments: RwLock<()>,
}

#[derive(Debug, Default)]
struct Power {
    steps: AtomicU64,
    /// Zero for never.
    cut_at: AtomicU64,
}

impl Power {
    fn step(&self) -> io::Result<()> {
        self.steps.fetch_add(1, SeqCst);
        if self.is_cut() { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn is_cut(&self) -> bool {
        (1..=self.steps.load(SeqCst)).contains(&self.cut_at.load(SeqCst))
    }
}

impl TestDisk {
    /// No segment is written while this is held.
    pub(crate) fn stall_segments(&self) -> RwLockWriteGuard<'_, ()> {
        self.segments.write()
    }

    pub(crate) fn has_lost_power(&self) -> bool {
        self.power.is_cut()
    }

    pub(crate) fn cut_power_after(&self, steps: u64) {
        self.power.cut_at.store(self.power.steps.load(SeqCst) + steps, SeqCst);
    }
}

impl Disk for TestDisk {
    fn create_database(&self, builder: &Builder, path: &Path) -> Result<Database, DatabaseError> {
        if path.parent().is_some_and(|folder| folder.ends_with("data")) {
            drop(self.segments.read());
        }
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let contents = Mutex::new(Contents { bytes, unsynced: Vec::new() });
        builder.create_with_backend(Volatile { file, contents, power: self.power.clone() })
    }

    fn before_change(&self, _: &Path) -> io::Result<()> {
        self.power.step()
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        Ok(if self.is_full.load(SeqCst) { 4096 } else { 1 << 40 })
    }
}

/// Writes reach the file only at a sync. A sync during which the power is cut keeps some of them.
#[derive(Debug)]
struct Volatile {
    file: File,
    contents: Mutex<Contents>,
    power: Arc<Power>,
}

#[derive(Debug)]
struct Contents {
    bytes: Vec<u8>,
    unsynced: Vec<std::ops::Range<usize>>,
}

impl StorageBackend for Volatile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.contents.lock().bytes.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let contents = self.contents.lock();
        let bytes = contents.bytes.get(offset as usize..offset as usize + out.len());
        out.copy_from_slice(bytes.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let bytes = &mut self.contents.lock().bytes;
        bytes.extend_from_slice(&vec![0; (len as usize).saturating_sub(bytes.len())]);
        bytes.truncate(len as usize);
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let (mut contents, range) = (self.contents.lock(), offset as usize..offset as usize + data.len());
        contents.bytes[range.clone()].copy_from_slice(data);
        contents.unsynced.push(range);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let Contents { bytes, unsynced } = &mut *self.contents.lock();
        if self.power.is_cut() {
            return Ok(self.power.step()?);
        }
        let outcome = self.power.step();
        let mut luck = fastrand::Rng::with_seed(self.power.steps.load(SeqCst));
        let len = bytes.len() as u64;
        self.file.set_len(if outcome.is_ok() { len } else { len.max(self.file.metadata()?.len()) })?;
        for range in unsynced.drain(..).filter(|range| range.end <= bytes.len() && (outcome.is_ok() || luck.bool())) {
            self.file.write_all_at(&bytes[range.clone()], range.start as u64)?;
        }
        Ok(outcome?)
    }
}

/// What a node holds, as its user can tell: the sales that show in shards `a` and `b`, and those that would once merged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Holdings {
    shown: [i64; 2],
    stored: [i64; 2],
    documents: u64,
}

type Step = (fn(&Node) -> Result<()>, Holdings);

/// Documents, batches, merges, an import and a delete, each with what the node holds after it.
fn story() -> Vec<Step> {
    let import = |node: &Node| {
        let load = block_on(node.begin_load())?;
        block_on(node.add_batch(APP, "a", batch(3010..3020), Some(&load)))?;
        block_on(node.add_batch(APP, "b", batch(0..7), Some(&load)))?;
        block_on(load.complete())
    };
    let insert = |node: &Node| {
        let documents = vec![JsonText::parse(br#"{"open": true}"#)?; 3];
        block_on(node.write_documents(APP, "notes", Write::Insert(documents))).map(drop)
    };
    let holding = |shown, stored| Holdings { shown, stored, documents: 3 };
    vec![
        (insert, holding([0, 0], [0, 0])),
        (|node| add(node, "a", 0..10), holding([0, 0], [10, 0])),
        (|node| add(node, "a", 10..3010), holding([0, 0], [3010, 0])),
        (|node| merge(node, "a"), holding([3010, 0], [3010, 0])),
        (import, holding([3010, 0], [3020, 7])),
        (|node| merge(node, "b"), holding([3010, 7], [3020, 7])),
        (|node| merge(node, "a"), holding([3020, 7], [3020, 7])),
        (|node| block_on(node.delete_shard(APP, "b")).map(drop), holding([3020, 0], [3020, 0])),
    ]
}

fn observe(node: &Node) -> Holdings {
    let count = |shard| {
        let found = totals_with(node, Shards::named(shard), &Request::default());
        assert_eq!(found, totals_of(0..found.clone().unwrap().0), "shard {shard} is whole");
        found.unwrap().0
    };
    let is_merging = || block_on(node.shards(None, &Request::default())).unwrap().iter().any(|shard| shard.merging);
    eventually("a begun merge to finish by itself", || !is_merging());
    let shown = ["a", "b"].map(count);
    ["a", "b"].into_iter().for_each(|shard| merge(node, shard).unwrap());
    let documents = block_on(node.collection_status(APP, "notes", &Request::default())).unwrap().documents;
    Holdings { shown, stored: ["a", "b"].map(count), documents }
}

/// Tells the story with the power cut at one step. False if the story, and the clean stop after it, needs fewer.
fn survives_a_cut_after(steps: u64) -> bool {
    let disk = Arc::new(TestDisk::default());
    let mut node = TestNode::with(|settings| settings.disk = disk.clone());
    define(&node).unwrap();
    disk.cut_power_after(steps);
    let mut possible = vec![Holdings::default()];
    for (step, after) in story() {
        possible.push(after);
        if step(&node).is_err() {
            break;
        }
        possible = vec![after];
    }
    node.stop();
    node.settings.disk = Arc::new(TestDisk::default());
    node.restart();
    let found = observe(&node);
    assert!(possible.contains(&found), "cut after {steps} steps: {found:?} is none of {possible:?}");
    disk.power.is_cut()
}

/// Each thread takes every fourth step, so that they run side by side.
fn cut_from(first: u64) {
    let cuts = (first..).step_by(4).take_while(|&steps| survives_a_cut_after(steps)).count();
    assert!(cuts >= 15, "only {cuts} cuts were tried");
}

#[test]
fn a_crash_at_any_step_loses_nothing_and_shows_no_half() {
    std::thread::scope(|scope| (1..=4).for_each(|first| drop(scope.spawn(move || cut_from(first)))));
}

#[test]
fn a_crash_during_the_first_start_leaves_a_usable_folder() {
    for steps in (1..).step_by(3) {
        let (folder, disk) = (tempfile::tempdir().unwrap(), Arc::new(TestDisk::default()));
        disk.cut_power_after(steps);
        let start = |disk| Node::start(Settings { disk, ..Settings::new(folder.path()) });
        let first = start(disk.clone()).inspect(Node::stop);
        let node =
            start(Arc::new(TestDisk::default())).unwrap_or_else(|error| panic!("cut after {steps} steps: {error}"));
        define(&node).unwrap();
        load(&node, "a", 0..3);
        assert_eq!(totals(&node), totals_of(0..3));
        node.stop();
        if first.is_ok() {
            return assert!(steps > 20);
        }
    }
}

#[test]
fn a_large_merge_that_ends_the_process_twice_is_given_up_and_keeps_its_batches() {
    let mut node = TestNode::with(|settings| settings.memory = 1 << 20);
    define(&node).unwrap();
    add(&node, "a", 0..5000).unwrap();
    for attempt in 1..=2 {
        let disk = Arc::new(TestDisk::default());
        let stall = disk.stall_segments();
        node.settings.disk = disk.clone();
        node.restart();
        let marker = std::thread::scope(|scope| {
            if attempt == 1 {
                scope.spawn(|| merge(&node, "a").unwrap_err());
            }
            eventually("the merge", || !node.files("attempt").is_empty());
            let marker = node.files("attempt").remove(0);
            disk.cut_power_after(1);
            drop(stall);
            node.stop();
            marker
        });
        // The merge's thread outlives the node, and removes its marker. A killed process would have left it.
        eventually("the merge to fail", || !marker.exists());
        File::create(marker).unwrap();
    }
    node.settings.disk = Arc::new(TestDisk::default());
    node.restart();
    eventually("it to be given up", || !block_on(node.shards(None, &Request::default())).unwrap()[0].merging);
    assert_eq!(totals(&node), totals_of(0..0));
    merge(&node, "a").unwrap();
    assert_eq!(totals(&node), totals_of(0..5000));
}

#[test]
fn a_follower_that_keeps_crashing_while_it_installs_snapshots_ends_whole() {
    let mut cluster = Cluster::grown_from(TestNode::shop(), 3);
    cluster.nodes[2].stop();
    eventually("a new leader", || add(&cluster.nodes[0], "a", 0..3000).is_ok());
    merge(&cluster.nodes[0], "a").unwrap();
    add(&cluster.nodes[0], "a", 3000..3010).unwrap();
    eventually("the logs to be purged", || cluster.nodes[..2].iter().all(TestNode::has_purged_its_logs));
    let follower = &mut cluster.nodes[2];
    let has_segment =
        |node: &Node| totals_with(node, Shards::All, &Request::default().stale(true)) == totals_of(0..3000);
    for steps in 1.. {
        let disk = Arc::new(TestDisk::default());
        follower.settings.disk = disk.clone();
        follower.restart();
        disk.cut_power_after(steps);
        eventually("a crash or the snapshot", || disk.power.is_cut() || has_segment(follower));
        let is_done = has_segment(follower);
        follower.stop();
        assert_eq!(check(&follower.settings.data).unwrap().faults, [], "cut after {steps} steps");
        if is_done {
            assert!(steps > 3, "the snapshot was never interrupted");
            break;
        }
    }
    follower.settings.disk = Arc::new(TestDisk::default());
    follower.restart();
    cluster.settle();
    merge(&cluster.nodes[2], "a").unwrap();
    cluster.assert_all_show(0..3010);
}

#[test]
fn a_full_disk_refuses_writes_serves_reads_and_recovers() {
    let disk = Arc::new(TestDisk::default());
    let node = TestNode::with(|settings| settings.disk = disk.clone());
    define(&node).unwrap();
    load(&node, "a", 0..10);
    load(&node, "old", 90..99);
    disk.is_full.store(true, SeqCst);
    let refusal = add(&node, "a", 10..20).unwrap_err();
    assert!(refusal.kind == ErrorKind::Unavailable && refusal.message.contains("is full"), "{refusal}");
    assert_eq!(block_on(node.delete_shard(APP, "old")), Ok(true), "deleting makes room");
    assert_eq!(totals(&node), totals_of(0..10));
    disk.is_full.store(false, SeqCst);
    load(&node, "a", 10..20);
    assert_eq!(totals(&node), totals_of(0..20));
}

#[test]
fn a_disk_that_fills_in_the_middle_of_a_write_recovers_too() {
    let disk = Arc::new(TestDisk::default());
    let node = TestNode::with(|settings| settings.disk = disk.clone());
    define(&node).unwrap();
    load(&node, "a", 0..10);
    disk.cut_power_after(1);
    assert_eq!(add(&node, "a", 10..20).unwrap_err().kind, ErrorKind::Unavailable);
    disk.is_full.store(true, SeqCst);
    assert_eq!(totals(&node), totals_of(0..10));
    disk.power.cut_at.store(0, SeqCst);
    disk.is_full.store(false, SeqCst);
    eventually("writes to resume", || add(&node, "a", 10..20).and_then(|()| merge(&node, "a")).is_ok());
    assert_eq!(totals(&node), totals_of(0..20));
}
