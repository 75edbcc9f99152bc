//! Evaluates an edit, which is a write to the documents that a query finds.
//!
//! Finding and patching them can cost any amount of time and memory, so the group's leader does it before the log,
//! under the request's budget. The log entry carries the outcome and a description of what was read. Applying it checks
//! that nothing of that has changed, as in optimistic concurrency control.

use std::sync::Arc;

use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use volans_columns::Source;
use volans_engine::{Budget, patch};
use volans_shared::plan::write::{Access, Action, Edit, JsonText, Selection, Write};
use volans_shared::plan::{Answer, Expr};
use volans_shared::wire::Format;
use volans_shared::{Error, ErrorKind, Result, Value};
use volans_store::documents::{Collection, Reader, Rows, Writer};
use volans_store::redb::ReadTransaction;

use super::blocks::{Blocks, CachedBlock};
use super::scan::{self, Reading};
use super::{Collections, WRITE};

pub(super) const EDIT: Format = Format { name: "an edit of a collection", version: 2 };
const BLOCKS_AT_ONCE: usize = 16;
/// An edit of up to this many named ids depends on those documents alone, so writes to others do not clash with it.
const MOST_NAMED_IDS: usize = 64;
/// What each changed document costs besides its text.
const CHANGE_BYTES: usize = 32;

#[derive(Serialize, Deserialize)]
pub(super) struct EvaluatedEdit {
    pub(super) read: ReadSet,
    /// An error is a refusal.
    pub(super) effect: Result<Effect>,
    pub(super) returning: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum ReadSet {
    /// The whole collection, at this version.
    Version(u64),
    /// These ids, each with the SHA-256 of its document if it had one.
    Documents(Vec<(i64, Option<Vec<u8>>)>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Effect {
    /// Stores a document under the next id.
    Insert(JsonText),
    /// Replaces or deletes documents.
    Change(Vec<(i64, Option<JsonText>)>),
}

impl Collections {
    /// Gives the payload of the log entry. The documents that it stores and returns may take `most_bytes`.
    pub(crate) fn evaluate_edit(
        &self,
        transaction: &ReadTransaction,
        id: u64,
        write: &[u8],
        budget: &Budget,
        most_bytes: usize,
    ) -> Result<Vec<u8>> {
        let Write::Edit(edit) = WRITE.decode(write)? else { return Err(Error::internal("the write is no edit")) };
        let returning = edit.returning;
        let Some(reader) = Reader::read(transaction, id)? else {
            let effect = Ok(edit.otherwise.map_or(Effect::Change(Vec::new()), Effect::Insert));
            return EDIT.encode(&EvaluatedEdit { read: ReadSet::Version(0), effect, returning });
        };
        let read = match &edit.selection.access {
            Access::Ids(ids) if ids.len() <= MOST_NAMED_IDS => {
                ReadSet::Documents(ids.iter().map(|&id| Ok((id, hash(&reader, id)?))).collect::<Result<_>>()?)
            }
            _ => ReadSet::Version(reader.version()),
        };
        let evaluation = Evaluation { blocks: &self.blocks, id, budget, most_bytes };
        EDIT.encode(&EvaluatedEdit { read, effect: separate_refusal(evaluation.effect(&reader, *edit))?, returning })
    }
}

impl ReadSet {
    pub(super) fn is_current(&self, collection: &Writer<'_>) -> Result<bool> {
        match self {
            Self::Version(version) => Ok(collection.version() == *version),
            Self::Documents(hashes) => {
                hashes.iter().try_fold(true, |all, (id, read)| Ok(all && hash(collection, *id)? == *read))
            }
        }
    }
}

fn hash(collection: &Collection<impl Rows>, id: i64) -> Result<Option<Vec<u8>>> {
    Ok(collection.document(id)?.map(|text| digest(&SHA256, text.as_bytes()).as_ref().to_vec()))
}

/// The outer error is a failure of this replica, and the inner one a refusal of the edit.
pub(super) fn separate_refusal<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Damaged | ErrorKind::Internal) => {
            Err(error)
        }
        result => Ok(result),
    }
}

pub(super) struct Evaluation<'a> {
    pub(super) blocks: &'a Blocks,
    /// The collection's id.
    pub(super) id: u64,
    pub(super) budget: &'a Budget,
    pub(super) most_bytes: usize,
}

impl Evaluation<'_> {
    pub(super) fn effect(&self, collection: &Collection<impl Rows>, edit: Edit) -> Result<Effect> {
        let ids = self.select(collection, edit.selection)?;
        if let Some(document) = edit.otherwise.filter(|_| ids.is_empty()) {
            return Ok(Effect::Insert(document));
        }
        let (mut changes, mut bytes) = (Vec::new(), 0);
        for id in ids {
            self.budget.check()?;
            let absent = || Error::damaged(format!("document {id} is indexed, but absent"));
            let old = collection.document(id)?.ok_or_else(absent)?;
            let new = match &edit.action {
                Action::Delete => None,
                Action::Patch(change) => {
                    let patched = patch::apply(change, Value::from_json(old.as_bytes())?);
                    let patched = patched.and_then(|new| JsonText::of(&new));
                    Some(patched.map_err(|error| error.context(format_args!("cannot patch document {id}")))?)
                }
            };
            let stored = new.as_ref().map(|new| new.as_str().len());
            bytes += stored.unwrap_or(0) + if edit.returning { stored.unwrap_or(old.len()) } else { 0 };
            self.require_room(bytes, changes.len())?;
            changes.push((id, new));
        }
        Ok(Effect::Change(changes))
    }

    fn require_room(&self, text_bytes: usize, changes: usize) -> Result<()> {
        if text_bytes.max(changes * CHANGE_BYTES) <= self.most_bytes {
            return Ok(());
        }
        Err(Error::limit(format!(
            "a write may store and return at most {} MiB of documents: change fewer at a time, or only count them",
            self.most_bytes >> 20
        )))
    }

    /// All ids are found before any document changes, so none is met twice.
    fn select(&self, collection: &Collection<impl Rows>, selection: Selection) -> Result<Vec<i64>> {
        let stage = selection.stage("", vec![Expr::Id]);
        let answer = match scan::choose(collection, &stage)?.1 {
            Reading::Some(sources) => scan::answer(&stage, [Ok(sources)], self.budget)?,
            Reading::All => {
                let blocks = self.blocks.of(self.id, collection)?;
                let load = |block: &CachedBlock| Ok(block.load(collection)? as Arc<dyn Source>);
                let groups = blocks.chunks(BLOCKS_AT_ONCE).map(|group| group.iter().map(load).collect());
                scan::answer(&stage, groups, self.budget)?
            }
        };
        let Answer::Page(page) = answer else { return Err(Error::internal("a selection gave no page")) };
        Ok(page.rows.iter().filter_map(|row| row.first()?.as_int()).collect())
    }
}
