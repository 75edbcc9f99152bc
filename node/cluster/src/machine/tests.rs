//! The state machine by itself, given entries that no group has ordered.

use std::sync::Arc;

use tempfile::TempDir;
use volans_raft::{Entry, StateMachine};
use volans_shared::plan::write::{Action, Edit, JsonText, Selection, Write};
use volans_shared::{ErrorKind, Result};
use volans_store::documents::Reader;
use volans_store::{Folder, RealDisk, Rows, collection_table, read_rows, write_rows};

use super::{Command, Machine, RequestId, Submission};
use crate::base::{DiskSpace, Output};
use crate::collection::WRITE;

const NOTES: u64 = 7;

fn machine() -> (Machine, TempDir) {
    let root = tempfile::tempdir().unwrap();
    let folder = Arc::new(Folder::open(root.path(), Arc::new(RealDisk)).unwrap());
    let (_, state, files) = folder.open_group(1, 1 << 20).unwrap();
    (Machine::open(state, files, DiskSpace::new(folder, 1)).unwrap(), root)
}

/// Applies the next entry, as request `number` of a node.
fn apply(machine: &Machine, number: u64, command: Command, payload: Vec<u8>) -> Result<Result<Output>> {
    let (id, index) = (RequestId { node: 1, run: 1, number, oldest_awaited: 1 }, machine.applied().index() + 1);
    Ok(machine.apply(vec![Entry::of(index, Submission { id, command }, payload.into())])?.remove(0))
}

fn put(machine: &Machine, number: u64, id: i64, text: &str) -> Result<Result<Output>> {
    let write = Write::Put { id, document: JsonText::parse(text.as_bytes()).unwrap() };
    apply(machine, number, Command::Documents(NOTES), WRITE.encode(&write).unwrap())
}

fn delete(id: i64) -> Vec<u8> {
    let edit = Edit { selection: Selection::ids(vec![id]), action: Action::Delete, otherwise: None, returning: false };
    WRITE.encode(&Write::Edit(Box::new(edit))).unwrap()
}

fn document(machine: &Machine, id: i64) -> Option<String> {
    machine.read(|rows| Reader::read(rows, NOTES)?.unwrap().document(id)).unwrap()
}

fn damage_documents(machine: &Machine) {
    let (table, rows) = (collection_table(NOTES, ""), machine.file.begin_read().unwrap());
    let damage = |mut run: Rows| {
        let (_, last) = run.rows.last_mut().unwrap();
        *last = [&last[..], b" "].concat().into();
        machine.file.write(|transaction| write_rows(transaction, &table, &run))
    };
    read_rows(&rows, &table, damage).unwrap();
}

#[test]
fn a_local_failure_stops_the_replica_and_is_no_result() {
    let (machine, _root) = machine();
    put(&machine, 1, 1, "{}").unwrap().unwrap();
    damage_documents(&machine);
    assert_eq!(put(&machine, 2, 1, r#"{"n":2}"#).unwrap_err().kind, ErrorKind::Damaged);
    assert_eq!(machine.applied().index(), 1);
    assert!(put(&machine, 2, 2, "{}").unwrap().is_ok(), "no refusal of request 2 was recorded");
    assert_eq!(put(&machine, 3, -1, "{}").unwrap().unwrap_err().kind, ErrorKind::Invalid);
}

#[test]
fn an_edit_that_read_an_old_document_is_turned_down_and_may_be_proposed_again() {
    let (machine, _root) = machine();
    let evaluate = || {
        let budget = volans_engine::Budget::unlimited();
        machine.read(|rows| machine.collections.evaluate_edit(rows, NOTES, &delete(1), &budget, 1 << 20)).unwrap()
    };
    put(&machine, 1, 1, "{}").unwrap().unwrap();
    let outdated = evaluate();
    put(&machine, 2, 1, r#"{"n":2}"#).unwrap().unwrap();
    assert_eq!(apply(&machine, 3, Command::EditDocuments(NOTES), outdated), Ok(Ok(Output::Unchanged)));
    let current = evaluate();
    put(&machine, 4, 2, "{}").unwrap().unwrap();
    assert!(matches!(apply(&machine, 3, Command::EditDocuments(NOTES), current), Ok(Ok(Output::Bytes(_)))));
    assert_eq!(document(&machine, 1), None);
}

#[test]
fn an_edit_that_a_log_of_format_1_holds_unevaluated_is_replayed() {
    let (machine, _root) = machine();
    (1..=2).for_each(|id| drop(put(&machine, id as u64, id, "{}").unwrap().unwrap()));
    apply(&machine, 3, Command::Documents(NOTES), delete(1)).unwrap().unwrap();
    assert_eq!([document(&machine, 1), document(&machine, 2)], [None, Some("{}".into())]);
}

#[test]
fn a_snapshot_does_not_spread_a_damaged_document() {
    let ((leader, _first), (follower, _second)) = (machine(), machine());
    put(&leader, 1, 1, "{}").unwrap().unwrap();
    follower.install(leader.snapshot().unwrap().1).unwrap();
    damage_documents(&leader);
    assert_eq!(follower.install(leader.snapshot().unwrap().1).unwrap_err().message, "document 1 fails its checksum");
    assert_eq!(document(&follower, 1), Some("{}".into()));
}
