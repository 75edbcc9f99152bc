//! The syntax tree of a query. Placeholders are bound while parsing, so it holds none.

use volans_shared::Value;
use volans_shared::plan::function::Relation;
use volans_shared::plan::write::{Action, JsonText};

use super::logic::Logic;
use super::projection::Projection;

#[derive(Debug)]
pub struct Query {
    pub(super) collection: Option<String>,
    pub(super) subject: Subject,
    pub(super) change: Option<Change>,
    pub(super) projection: Projection,
    pub(super) options: Options,
}

/// Which documents a query is about.
#[derive(Debug)]
pub(super) enum Subject {
    /// Each id once, in the order of the rows.
    Ids(Vec<i64>),
    Filter(Logic<Vec<Node>>),
}

/// One step of a filter's path.
#[derive(Debug, PartialEq)]
pub(super) enum Node {
    Key(String),
    /// `*`
    AnyKey,
    /// `**`
    AnyDepth,
    /// `[…]`: a member that passes.
    Brackets(Logic<Clause>),
}

/// `left operator literal`
#[derive(Debug, PartialEq)]
pub(super) struct Clause {
    pub left: Left,
    pub comparison: Comparison,
}

#[derive(Debug, PartialEq)]
pub(super) enum Left {
    /// The value of the member with this key.
    Named(String),
    /// `*`: the member's key.
    Key,
    /// `**`: the member's value.
    Value,
    /// `[* operator literal]`: the value of a member whose key passes.
    Keyed(Comparison),
}

#[derive(Debug, PartialEq)]
pub(super) struct Comparison {
    pub operator: Operator,
    pub negated: bool,
    pub literal: Value,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Relation(Relation),
    /// `in`
    OneOf,
    /// `ni`
    Contains,
    /// `~`
    StartsWith,
    /// `re`
    Matches,
}

#[derive(Debug)]
pub(super) struct Change {
    pub action: Action,
    /// What `upsert` inserts if nothing matches.
    pub otherwise: Option<JsonText>,
}

#[derive(Debug, Default)]
pub(super) struct Options {
    pub skip: Option<u64>,
    pub limit: Option<u64>,
    pub count: bool,
    pub no_index: bool,
    pub inverse: bool,
    pub order: Vec<Order>,
}

#[derive(Debug)]
pub(super) struct Order {
    pub keys: Vec<String>,
    pub descending: bool,
}

impl Options {
    /// `limit 0` sets no limit.
    pub(super) fn page(&self) -> (u64, Option<u64>) {
        (self.skip.unwrap_or(0), self.limit.filter(|limit| *limit > 0))
    }
}
