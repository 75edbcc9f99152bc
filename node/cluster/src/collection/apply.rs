//! Applies a write on one replica. Nothing here may depend on the replica: not its clock, its caches or its load.
//!
//! The outer error of each function is a failure of this replica. The inner one is a refusal, which changes nothing.

use volans_engine::Budget;
use volans_shared::plan::write::{Edit, JsonText, Write, Written};
use volans_shared::{Error, Result};
use volans_store::documents::{Change, Writer};
use volans_store::redb::WriteTransaction;

use super::edit::{EDIT, Effect, EvaluatedEdit, Evaluation, separate_refusal};
use super::{Collections, REPLY, WRITE};
use crate::base::Output;
use crate::base::compute::new_pool;

/// The limit under which the edits in a log of format 1 were first applied.
const FORMAT_1_EDITED_BYTES: usize = 512 << 20;

impl Collections {
    pub(crate) fn apply_write(&self, transaction: &WriteTransaction, id: u64, write: &[u8]) -> Result<Result<Output>> {
        let writer = &mut Writer::write(transaction, id)?;
        reply(match WRITE.decode(write)? {
            Write::AddIndex(index) => writer.add_index(index)?.map(|()| Written::default()),
            Write::RemoveIndex { keys, kind } => writer.remove_index(&keys, kind)?.map(|()| Written::default()),
            Write::Insert(documents) => insert(writer, documents)?,
            Write::Put { id, document } => put(writer, id, document)?,
            Write::Edit(edit) => self.replay_edit(writer, id, *edit)?,
        })
    }

    /// Gives `Unchanged` if what the edit read has changed since.
    pub(crate) fn apply_edit(&self, transaction: &WriteTransaction, id: u64, edit: &[u8]) -> Result<Result<Output>> {
        let writer = &mut Writer::write(transaction, id)?;
        let EvaluatedEdit { read, effect, returning } = EDIT.decode(edit)?;
        if !read.is_current(writer)? {
            return Ok(Ok(Output::Unchanged));
        }
        reply(carry_out(writer, effect, returning)?)
    }

    /// Logs of format 1 hold edits unevaluated. Every replica must find the same documents, so there is no budget.
    fn replay_edit(&self, writer: &mut Writer<'_>, id: u64, edit: Edit) -> Result<Result<Written>> {
        let (returning, budget) = (edit.returning, &Budget::unlimited());
        let evaluation = Evaluation { blocks: &self.blocks, id, budget, most_bytes: FORMAT_1_EDITED_BYTES };
        let effect = separate_refusal(new_pool("replay")?.install(|| evaluation.effect(writer, edit)))?;
        carry_out(writer, effect, returning)
    }
}

fn reply(written: Result<Written>) -> Result<Result<Output>> {
    match written {
        Ok(written) => Ok(Ok(Output::Bytes(REPLY.encode(&written)?.into()))),
        Err(refusal) => Ok(Err(refusal)),
    }
}

fn insert(writer: &mut Writer<'_>, documents: Vec<JsonText>) -> Result<Result<Written>> {
    let before = writer.last_id();
    let Some(last) = before.checked_add_unsigned(documents.len() as u64) else {
        return Ok(Err(Error::limit("the collection has used up its ids, which end at 2^63 - 1")));
    };
    let changes = (before..last).zip(documents).map(|(id, document)| Change { id: id + 1, document: Some(document) });
    store(writer, changes.collect(), Written { inserted: (before < last).then(|| before + 1), ..Written::default() })
}

fn put(writer: &mut Writer<'_>, id: i64, document: JsonText) -> Result<Result<Written>> {
    if id < 1 {
        return Ok(Err(Error::invalid(format!("a document's id is a positive integer, not {id}"))));
    }
    let inserted = writer.document(id)?.is_none().then_some(id);
    store(writer, vec![Change { id, document: Some(document) }], Written { inserted, ..Written::default() })
}

fn carry_out(writer: &mut Writer<'_>, effect: Result<Effect>, returning: bool) -> Result<Result<Written>> {
    match effect {
        Err(refusal) => Ok(Err(refusal)),
        Ok(Effect::Insert(document)) => {
            let text = returning.then(|| document.as_str().to_owned());
            let with_text =
                |written: Written| Written { documents: Vec::from_iter(written.inserted.zip(text)), ..written };
            Ok(insert(writer, vec![document])?.map(with_text))
        }
        Ok(Effect::Change(changes)) if changes.is_empty() => Ok(Ok(Written::default())),
        Ok(Effect::Change(changes)) => {
            let mut documents = Vec::new();
            for (id, new) in changes.iter().filter(|_| returning) {
                let new = new.as_ref().map(|new| new.as_str().to_owned());
                documents.extend(if new.is_some() { new } else { writer.document(*id)? }.map(|text| (*id, text)));
            }
            let changes = changes.into_iter().map(|(id, document)| Change { id, document }).collect();
            store(writer, changes, Written { documents, ..Written::default() })
        }
    }
}

fn store(writer: &mut Writer<'_>, changes: Vec<Change>, written: Written) -> Result<Result<Written>> {
    let count = changes.len() as u64;
    Ok(writer.change(changes)?.map(|()| Written { count, ..written }))
}
