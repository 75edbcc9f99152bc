//! Applies a write on one replica. Nothing here may depend on the replica: not its clock, its caches or its load.

use std::sync::Arc;

use volans_columns::Source;
use volans_engine::patch;
use volans_shared::plan::write::{Action, Edit, JsonText, Selection, Write, Written};
use volans_shared::plan::{Answer, Expr};
use volans_shared::{Error, ErrorKind, Result, Value};
use volans_store::documents::{Change, Writer};

use super::blocks::CachedBlock;
use super::scan::{self, Reading};

/// An edit holds all of its new documents until it knows that none is refused.
const MAX_EDITED_BYTES: usize = 512 << 20;
const BLOCKS_AT_ONCE: usize = 16;

type BlocksOf<'a> = dyn Fn(&Writer<'_>) -> Result<Vec<CachedBlock>> + 'a;

/// The outer error is a fault of this replica, and the inner one a refusal.
pub(super) fn write(writer: &mut Writer<'_>, write: Write, blocks: &BlocksOf<'_>) -> Result<Result<Written>> {
    let prepared = match write {
        Write::AddIndex(index) => return Ok(writer.add_index(index)?.map(|()| Written::default())),
        Write::RemoveIndex { keys, kind } => return Ok(writer.remove_index(&keys, kind)?.map(|()| Written::default())),
        Write::Insert(documents) => insert(writer, documents),
        Write::Put { id, document } => put(writer, id, document),
        Write::Edit(request) => edit(writer, *request, blocks),
    };
    match prepared {
        Ok((changes, written)) => {
            let count = changes.len() as u64;
            Ok(writer.change(changes)?.map(|()| Written { count, ..written }))
        }
        Err(fault) if matches!(fault.kind, ErrorKind::Unavailable | ErrorKind::Damaged | ErrorKind::Internal) => {
            Err(fault)
        }
        Err(refusal) => Ok(Err(refusal)),
    }
}

/// What a write is going to do, and what it then replies.
type Prepared = (Vec<Change>, Written);

fn insert(writer: &Writer<'_>, documents: Vec<JsonText>) -> Result<Prepared> {
    let before = writer.last_id();
    let last = before.checked_add_unsigned(documents.len() as u64);
    let last = last.ok_or_else(|| Error::limit("the collection has used up its ids, which end at 2^63 - 1"))?;
    let changes = (before..last).zip(documents).map(|(id, document)| Change { id: id + 1, document: Some(document) });
    Ok((changes.collect(), Written { inserted: (before < last).then(|| before + 1), ..Written::default() }))
}

fn put(writer: &Writer<'_>, id: i64, document: JsonText) -> Result<Prepared> {
    if id < 1 {
        return Err(Error::invalid(format!("a document's id is a positive integer, not {id}")));
    }
    let inserted = writer.document(id)?.is_none().then_some(id);
    Ok((vec![Change { id, document: Some(document) }], Written { inserted, ..Written::default() }))
}

fn edit(writer: &Writer<'_>, edit: Edit, blocks: &BlocksOf<'_>) -> Result<Prepared> {
    let ids = select(writer, edit.selection, blocks)?;
    if let Some(document) = edit.otherwise.filter(|_| ids.is_empty()) {
        let text = document.as_str().to_owned();
        let (changes, written) = insert(writer, vec![document])?;
        let documents = written.inserted.filter(|_| edit.returning).map(|id| (id, text)).into_iter().collect();
        return Ok((changes, Written { documents, ..written }));
    }
    let (mut changes, mut written, mut bytes) = (Vec::new(), Written::default(), 0);
    for id in ids {
        let old =
            writer.document(id)?.ok_or_else(|| Error::damaged(format!("document {id} is indexed, but absent")))?;
        let new = match &edit.action {
            Action::Delete => None,
            Action::Patch(change) => {
                let patched =
                    patch::apply(change, Value::from_json(old.as_bytes())?).and_then(|new| JsonText::of(&new));
                Some(patched.map_err(|error| error.context(format_args!("cannot patch document {id}")))?)
            }
        };
        bytes += new.as_ref().map_or(0, |new| new.as_str().len());
        if edit.returning {
            let shown = new.as_ref().map_or(old, |new| new.as_str().to_owned());
            bytes += shown.len();
            written.documents.push((id, shown));
        }
        if bytes > MAX_EDITED_BYTES {
            let (most, advice) = (MAX_EDITED_BYTES >> 20, "change fewer at a time, or only count them");
            return Err(Error::limit(format!(
                "a write may store and return at most {most} MiB of documents: {advice}"
            )));
        }
        changes.push(Change { id, document: new });
    }
    Ok((changes, written))
}

/// All ids are found before any document changes, so none is met twice.
fn select(writer: &Writer<'_>, selection: Selection, blocks: &BlocksOf<'_>) -> Result<Vec<i64>> {
    let stage = selection.stage("", vec![Expr::Id]);
    let answer = match scan::choose(writer, &stage)?.1 {
        Reading::Some(sources) => scan::answer(&stage, [Ok(sources)])?,
        Reading::All => {
            let load = |block: &CachedBlock| Ok(block.load(writer)? as Arc<dyn Source>);
            scan::answer(&stage, blocks(writer)?.chunks(BLOCKS_AT_ONCE).map(|group| group.iter().map(load).collect()))?
        }
    };
    let Answer::Page(page) = answer else { return Err(Error::internal("a selection gave no page")) };
    Ok(page.rows.iter().filter_map(|row| row.first()?.as_int()).collect())
}
