//! Raft groups over QUIC. This crate orders commands for a [`StateMachine`], and knows nothing of what they mean.
//!
//! Each layer uses only those above it in this table.
//!
//! | To see how | read |
//! | --- | --- |
//! | blocking work is run, on threads or in a simulation | [`task`] |
//! | frames travel between nodes | [`transport`] |
//! | timeouts follow the measured network and disks | `pace.rs` |
//! | nodes call each other, notice silence, and detect a restored folder | [`peers`] |
//! | openraft is given a log, a state machine and a network | `group` |
//!
//! A whole cluster can run on one thread from a seed, because everything that varies comes in from outside: time from
//! tokio's clock, randomness from `fastrand`'s generator of the thread, the network as a [`transport::Transport`], the
//! disk as a [`volans_store::Disk`], and threads as a [`task::Executor`].

mod damage;
mod group;
mod pace;
pub mod peers;
pub mod task;
pub mod transport;

pub use damage::Damage;
pub use group::{
    Applied, Change, Consensus, Declined, Entry, Follower, Group, Proposal, StateMachine, Status, Step, Target,
    check_log, create_group, purged_index,
};
pub use peers::{Incoming, Peers};

pub type NodeId = u64;
pub type GroupId = u64;
