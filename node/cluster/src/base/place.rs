//! Where a shard or a collection lives, and how errors name it.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::GroupId;

const NAMES_SHOWN: usize = 12;

/// What an application holds its data in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Holding {
    Shard,
    Collection,
}

/// The id of a shard or a collection, which is never reused, and the group that stores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub(crate) id: u64,
    pub(crate) group: GroupId,
}

/// A shard or a collection that a request is about. Groups know only ids, so the name travels along for errors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) kind: Holding,
    pub(crate) name: Arc<str>,
    pub(crate) place: Place,
    /// For a scan of a shard.
    pub(crate) table: Option<TableInShard>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TableInShard {
    pub(crate) name: Arc<str>,
    /// Of its partition, if the catalog lists one in the shard.
    pub(crate) generation: Option<u64>,
}

impl Target {
    pub(crate) fn new(kind: Holding, name: &str, place: Place) -> Self {
        Self { kind, name: name.into(), place, table: None }
    }

    /// For example, `shard a`.
    pub(crate) fn describe(&self) -> String {
        self.kind.describe([&*self.name])
    }
}

impl Holding {
    /// For example, `shards a, b and 7 more`.
    pub(crate) fn describe<'a>(self, names: impl IntoIterator<Item = &'a str>) -> String {
        let names = Vec::from_iter(BTreeSet::from_iter(names));
        let noun = if self == Self::Shard { "shard" } else { "collection" };
        let (shown, rest) = names.split_at(names.len().min(NAMES_SHOWN));
        let rest = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
        format!("{noun}{} {}{rest}", if names.len() == 1 { "" } else { "s" }, shown.join(", "))
    }
}
