//! Faults around a node: a file that was put back from a copy, a peer port that fails, and a catalog that grows.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use volans_cluster::transport::{Quic, Secret, Transport};
use volans_cluster::{Disk, Node, Request, Settings, check};
use volans_shared::ErrorKind;
use volans_shared::schema::ScalarType;
use volans_store::redb::backends::FileBackend;
use volans_store::redb::{BackendError, Builder, Database, DatabaseError, StorageBackend};

use crate::harness::*;

#[test]
fn a_state_that_is_older_than_its_log_is_named_by_the_check_and_by_the_start() {
    let mut node = TestNode::shop();
    node.stop();
    let file = node.settings.data.join("groups/1/state.redb");
    let old = fs::read(&file).unwrap();
    node.restart();
    load(&node, "a", 0..10);
    node.stop();
    fs::write(file, old).unwrap();
    let names_it = |message: &str| message.contains("groups/1/state.redb is older than its log");
    assert!(check(&node.settings.data).unwrap().faults.iter().any(|fault| names_it(&fault.message)));
    let refusal = Node::start(node.settings.clone()).err().unwrap();
    assert!(refusal.kind == ErrorKind::Damaged && names_it(&refusal.message), "{refusal}");
}

#[test]
fn a_node_whose_peer_port_fails_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    tokio::task::LocalSet::new().block_on(&runtime, async {
        let secret = Secret::parse(&Secret::generate().unwrap()).unwrap();
        let port = Arc::new(Quic::bind(([127, 0, 0, 1], 0).into(), &secret).unwrap());
        let node = Node::open(Settings::new(folder.path()), None, Some(port.clone())).await.unwrap();
        assert_eq!(node.health().await, Ok(()));
        port.close().await;
        let failure = node.failed().await;
        assert!(failure.message.contains("the peer port has failed"), "{failure}");
        assert_eq!(node.health().await, Err(failure));
        node.close().await;
    });
}

/// Counts the bytes that are written to the state files.
#[derive(Default)]
struct CountingDisk(Arc<AtomicU64>);

#[derive(Debug)]
struct Counted(FileBackend, Arc<AtomicU64>);

impl Disk for CountingDisk {
    fn create_database(&self, builder: &Builder, path: &Path) -> Result<Database, DatabaseError> {
        let file = fs::File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        let count = if path.ends_with("state.redb") { self.0.clone() } else { Arc::default() };
        builder.create_with_backend(Counted(FileBackend::new(file), count))
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        Ok(1 << 40)
    }
}

impl StorageBackend for Counted {
    fn len(&self) -> Result<u64, BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(offset, out)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.1.fetch_add(data.len() as u64, Ordering::SeqCst);
        self.0.write(offset, data)
    }
}

#[test]
fn a_change_to_a_large_catalog_writes_a_small_part_of_it() {
    const APPLICATIONS: usize = 200;
    const BYTES_EACH: usize = 20_000;
    let disk = Arc::new(CountingDisk::default());
    let mut node = TestNode::with(|settings| settings.disk = disk.clone());
    let define = |node: &Node, number: usize| {
        let mut large = schema(ScalarType::Long);
        large.options.insert("note".into(), "x".repeat(BYTES_EACH));
        block_on(node.define_application(&format!("app{number}"), |_| Ok(large.clone()))).unwrap();
    };
    (0..APPLICATIONS).for_each(|number| define(&node, number));
    eventually("a checkpoint", || node.has_purged_its_logs());
    let before = disk.0.load(Ordering::SeqCst);
    define(&node, APPLICATIONS);
    eventually("a checkpoint", || node.has_purged_its_logs());
    let written = (disk.0.load(Ordering::SeqCst) - before) as usize;
    assert!((BYTES_EACH..APPLICATIONS * BYTES_EACH / 4).contains(&written), "{written}");
    node.restart();
    assert_eq!(block_on(node.applications(&Request::default())).unwrap().len(), APPLICATIONS + 1);
}
