//! What a coordinator and a listener's node say to each other on their stream.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use volans_engine::Partial;
use volans_raft::transport::Stream;
use volans_shared::plan::{Page, Stage};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};

const FORMAT: Format = Format { name: "a message of a live query", version: 1 };

/// What a listener is to do.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Subscription {
    pub(super) query: String,
    pub(super) coordinator: u64,
    pub(super) application: String,
    pub(super) stage: Stage,
    /// Only new documents count, and only those above an id that is still to be told.
    pub(super) has_floor: bool,
}

/// From the node that opened the stream.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    /// Opens a stream that asks only for [`Report::Queries`].
    Census,
    /// Opens a listener's stream.
    Listen(Box<Subscription>),
    /// The last id that the query reads from storage.
    Floor(i64),
    Collect,
    /// Answers [`Report::Matches`].
    Verdict(Verdict),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    /// The queries that this node coordinates.
    Queries(Vec<String>),
    Listening,
    /// The sketch of what has arrived since it was last collected, or why the stage failed.
    Collected(Result<Option<Partial>>),
    /// The first rows that passed the filter, and how many did in all.
    Matches(Page),
}

/// What the coordinator made of some matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Verdict {
    /// So many are dealt with. If that is not all, a window needs rows that were not sent.
    Took(u64),
    /// No row is wanted for this long.
    Rest(Duration),
}

impl Verdict {
    /// The query has ended, and its listeners are about to go.
    pub(super) const ENOUGH: Self = Self::Rest(Duration::from_secs(3600));
}

pub(super) async fn send(stream: &mut Stream, message: &impl Serialize) -> Result<()> {
    stream.send(FORMAT.encode(message)?.into()).await
}

/// Dropping the future loses nothing.
pub(super) async fn receive<T: DeserializeOwned>(stream: &mut Stream) -> Result<T> {
    FORMAT.decode(&stream.receive().await?.ok_or_else(|| Error::unavailable("the peer has left the live query"))?)
}

pub(super) fn out_of_turn() -> Error {
    Error::internal("a peer's message about a live query came out of turn")
}
