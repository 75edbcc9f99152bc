//! A Volans node: Raft groups, actors and placement behind one handle, the [`Node`].
//!
//! Local mode is a cluster of one. Group 0 holds the [catalog](catalog); a few data groups hold the shards and
//! collections, which they know only by ids that are never reused.
//!
//! | To see how | read |
//! | --- | --- |
//! | a request becomes commands and questions | `api` |
//! | a write finds its leader, and a read is made linearizable | `node/route.rs` |
//! | a query is scattered and gathered | `query` |
//! | entries are applied, and segments built and repaired | `replica` |
//! | openraft is given a log, a state machine and a network | `raft` |
//! | groups are placed, and moved as nodes come and go | `catalog/balance.rs`, `replica/leader.rs`, `node/keeper.rs` |
//! | data is backed up and restored, and a folder verified | `backup`, `check.rs` |
//! | nodes talk | `peers`, over [`transport`] |

mod api;
mod backup;
mod catalog;
mod check;
mod collections;
mod compute;
pub mod live;
mod node;
mod peers;
mod query;
mod raft;
mod replica;
mod request;
mod settings;
pub mod transport;

pub use api::{Load, Tracked};
pub use backup::BackupCheck;
pub(crate) use catalog::Place;
pub use check::{Checked, check};
pub use node::Node;
pub use query::Coordinator;
pub use replica::Expiry;
pub use request::Request;
pub use settings::{Clock, PeerSettings, Settings};
pub use volans_store::Disk;

pub(crate) type NodeId = u64;
pub(crate) type GroupId = u64;
