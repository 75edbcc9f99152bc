//! A Volans node: Raft groups, actors and placement behind one handle, the [`Node`].
//!
//! This crate is offered to other programs: the public calls of [`Node`] keep working from release to release.
//!
//! Local mode is a cluster of one. Group 0 holds the catalog; a few data groups hold the shards and collections, which
//! they know only by ids that are never reused.
//!
//! Each layer uses only those above it in this table, and `tests/node/layers.rs` holds them to that.
//!
//! | Layer | What it does |
//! | --- | --- |
//! | `base` | ids, settings and requests; the node's threads, memory and counters |
//! | `catalog` | the members, where each group lives, and the applications |
//! | `shard` | a shard's replicated state, and its immutable versions |
//! | `collection` | reads and writes of documents on one replica |
//! | `machine` | applies log entries, and publishes the state |
//! | `calls` | what nodes ask of each other |
//! | `replica` | joins a Raft group to a machine |
//! | `routing` | finds a group's leader, and makes reads linearizable |
//! | `owner` | the actors of shards and collections |
//! | `membership` | places groups on nodes, moves and replaces replicas, and reports on them |
//! | `query` | the coordinator, snapshots, and scattering reads |
//! | `live` | queries over records as they arrive |
//! | `write` | schemas, batches, merges and documents, up to the log |
//! | `backup` | backup and restore |
//! | `check` | verifies a folder that no node is using |
//! | `node` | wires the layers together, and offers their calls |

mod backup;
mod base;
mod calls;
mod catalog;
mod check;
mod collection;
pub mod live;
mod machine;
mod membership;
mod node;
mod owner;
mod query;
mod replica;
mod routing;
mod shard;
mod write;

pub use backup::{AddedBackup, BackedUp, BackupCheck, BackupFolder, verify_backup};
pub use base::memory::{MemoryPool, Reservation};
pub use base::{Clock, PeerSettings, Request, Settings};
pub use check::{Checked, check};
pub use node::Node;
pub use query::{Coordinator, Fingerprint, RunCounts, ShardReport, Snapshot, Tracked};
pub use shard::Expiry;
pub use volans_raft::transport;
pub use volans_store::Disk;
pub use write::{Load, Writer};
