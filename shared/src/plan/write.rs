//! How a collection's documents are found and changed.
//!
//! A [`Write`] travels through the Raft log, and every replica applies it for itself: whole, or not at all.

mod convert;
mod json_text;

use serde::{Deserialize, Serialize};

pub use convert::{leading_float, leading_integer, scalar_text};
pub use json_text::{JsonText, strict_json};

use super::{Cell, Expr, Filter, Output, Scan, Select, SortKey, Stage};
use crate::Value;

/// How a scan reaches a collection's documents.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Access {
    /// All that may pass the filter, through an index where one serves it.
    #[default]
    All,
    /// Like `All`, but reading may stop once the page is full, so that the page's total means nothing.
    Leading,
    /// Every document, with no index.
    Unindexed,
    /// Those with these ids, in this order.
    Ids(Vec<i64>),
}

/// A change to one collection. Those that add something create the collection.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Write {
    /// Stores the documents under the next ids, in order.
    Insert(Vec<JsonText>),
    /// Stores a document under an id, in place of any that has it.
    Put {
        id: i64,
        document: JsonText,
    },
    Edit(Box<Edit>),
    /// Does nothing if the index exists.
    AddIndex(Index),
    RemoveIndex {
        keys: Vec<String>,
        kind: IndexKind,
    },
}

/// Changes the documents that a query finds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edit {
    pub selection: Selection,
    pub action: Action,
    /// Inserted if the selection is empty.
    pub otherwise: Option<JsonText>,
    /// Whether the reply lists the documents, or only counts them.
    pub returning: bool,
}

/// A page of a collection's documents.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub access: Access,
    pub filter: Filter,
    pub order: Vec<SortKey>,
    pub skip: u64,
    pub limit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Action {
    Delete,
    Patch(Patch),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Patch {
    /// RFC 7386.
    Merge(Value),
    /// RFC 6902, with three more operations.
    Operations(Vec<Operation>),
}

/// One step of a patch. A path is a JSON pointer's keys, unescaped.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Operation {
    pub path: Vec<String>,
    pub verb: Verb,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Verb {
    Add(Value),
    Remove,
    Replace(Value),
    Move {
        from: Vec<String>,
    },
    Copy {
        from: Vec<String>,
    },
    Test(Value),
    /// Adds to the number that is there.
    Increment(Value),
    /// Like `Add`, and makes the objects that are missing on the way.
    AddCreate(Value),
    /// Exchanges the two values; with none at the path, it is a move.
    Swap {
        from: Vec<String>,
    },
}

/// An index is known by its path and its kind.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Index {
    pub keys: Vec<String>,
    pub kind: IndexKind,
    /// No two documents may have scalars at the path that are equal once converted to `kind`.
    pub unique: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum IndexKind {
    Text,
    Integer,
    Float,
}

/// What a [`Write`] did.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Written {
    /// How many documents were stored or deleted.
    pub count: u64,
    /// The id of the first document that was not there before. The others follow it.
    pub inserted: Option<i64>,
    /// For a `returning` edit, the documents by id: as they now are, or as they were before they were deleted.
    pub documents: Vec<(i64, String)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CollectionStatus {
    pub documents: u64,
    /// The highest id that was ever stored.
    pub last_id: i64,
    /// The size of the documents as JSON.
    pub bytes: u64,
    /// Each index, with the number of scalars in it.
    pub indexes: Vec<(Index, u64)>,
}

/// How a stage would read a collection.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    /// The indexes that could serve, each with the number of scalars in it.
    pub candidates: Vec<(Index, u64)>,
    /// The position in `candidates` of the one that does.
    pub chosen: Option<usize>,
    /// Whether the documents are read in the page's order, and only until it is full.
    pub ordered: bool,
    /// How many documents are read.
    pub documents: u64,
}

impl Write {
    /// Whether it may create its collection.
    pub fn creates(&self) -> bool {
        match self {
            Self::Insert(documents) => !documents.is_empty(),
            Self::Put { .. } | Self::AddIndex(_) => true,
            Self::Edit(edit) => edit.otherwise.is_some(),
            Self::RemoveIndex { .. } => false,
        }
    }
}

impl Selection {
    /// Those of these documents that exist.
    pub fn ids(ids: Vec<i64>) -> Self {
        Self { access: Access::Ids(ids), filter: Filter::ALL, order: Vec::new(), skip: 0, limit: None }
    }

    /// The stage that gives these cells of each document.
    pub fn stage(self, collection: &str, cells: Vec<Expr>) -> Stage {
        let cells = cells.into_iter().map(Cell::First).collect();
        let select = Select { cells, order: self.order, skip: self.skip, limit: self.limit };
        Stage::new(
            Scan::Collection { name: collection.to_owned(), access: self.access },
            self.filter,
            Output::Select(select),
        )
    }
}

/// The position in a list that a key names: digits, with no zero in front.
pub fn position(key: &str) -> Option<usize> {
    key.parse().ok().filter(|_| key == "0" || !key.starts_with(['0', '+']))
}

/// What a value holds at a path.
pub fn find<'a>(value: &'a Value, keys: &[String]) -> Option<&'a Value> {
    keys.iter().try_fold(value, |value, key| match value {
        Value::List(items) => items.get(position(key)?),
        _ => value.get(key),
    })
}

/// A path as a JSON pointer.
pub fn pointer(keys: &[String]) -> String {
    keys.iter().map(|key| format!("/{}", key.replace('~', "~0").replace('/', "~1"))).collect()
}
