//! What a plan gives back.

use serde::{Deserialize, Serialize};

use super::sketch::Estimate;
use crate::{Error, Result, Value};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    /// One for each stage that is not [`Output::Pairs`](super::Output::Pairs), in order.
    pub answers: Vec<Answer>,
    pub statistics: Statistics,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    pub shards_read: u64,
    /// The objects or documents in scope, before any filter.
    pub rows_scanned: u64,
    /// The shards in scope that hold batches which no query sees yet.
    pub unmerged_shards: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Answer {
    /// The root of the groups, which stands for all rows that passed the filter.
    Groups(Group),
    Page(Page),
    Estimate(Estimate),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub key: Value,
    /// The rows in the group. Like `metrics`, it is known for an outer group only with subtotals.
    pub rows: u64,
    pub metrics: Vec<Value>,
    pub groups: Vec<Group>,
    /// How many subgroups were kept, before the level's limit.
    pub total_groups: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Page {
    pub rows: Vec<Vec<Value>>,
    /// How many rows passed the filter, before `skip` and `limit`.
    pub total: u64,
}

impl Outcome {
    /// The last answer, which must be groups.
    pub fn into_groups(mut self) -> Result<Group> {
        match self.answers.pop() {
            Some(Answer::Groups(root)) => Ok(root),
            _ => Err(Error::internal("the plan did not end in an aggregate")),
        }
    }

    /// The last answer, which must be a page.
    pub fn into_page(mut self) -> Result<Page> {
        match self.answers.pop() {
            Some(Answer::Page(page)) => Ok(page),
            _ => Err(Error::internal("the plan did not end in a page")),
        }
    }
}

impl Statistics {
    /// Adds the work of another stage or plan.
    pub fn add(&mut self, other: Self) {
        self.shards_read += other.shards_read;
        self.rows_scanned += other.rows_scanned;
        self.unmerged_shards.extend(other.unmerged_shards);
        self.unmerged_shards.sort_unstable();
        self.unmerged_shards.dedup();
    }
}

impl Group {
    /// The groups `depth` levels down, each as its keys followed by its metrics.
    pub fn into_rows(self, depth: usize) -> Vec<Vec<Value>> {
        let mut rows = Vec::new();
        self.push_rows(depth, &mut Vec::new(), &mut rows);
        rows
    }

    fn push_rows(self, depth: usize, keys: &mut Vec<Value>, rows: &mut Vec<Vec<Value>>) {
        if keys.len() == depth {
            rows.push(keys.iter().cloned().chain(self.metrics).collect());
            return;
        }
        for mut group in self.groups {
            keys.push(std::mem::take(&mut group.key));
            group.push_rows(depth, keys, rows);
            keys.pop();
        }
    }
}
