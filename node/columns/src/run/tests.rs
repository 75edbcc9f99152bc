//! Holds the building of runs, and the search for IDs in them, to a model made of maps.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use volans_shared::Value;
use volans_shared::schema::{Field, ScalarType, Schema, Table};
use volans_shared::table::OnConflict;

use super::{Frame, RowNumber, RunBuilder, RunError, StoredTable};
use crate::{BatchBuilder, Dictionary, Segment};

#[derive(Clone, Debug, Default, PartialEq)]
struct Row {
    number: Option<i64>,
    tags: BTreeSet<String>,
}

fn frame(rows: &[(String, Row)]) -> Frame {
    let fields = vec![Field::scalar("number", ScalarType::Long, false), Field::scalar("tags", ScalarType::Text, true)];
    let table = Table { name: "T".into(), fields, ..Table::default() };
    let mut batch = BatchBuilder::new(&Schema { tables: vec![table], ..Schema::default() });
    for (id, row) in rows {
        batch.table(0).push_value(0, &row.number.into());
        row.tags.iter().for_each(|tag| batch.table(0).push_text(1, tag));
        batch.table(0).add(id);
    }
    Frame::of_batch(&batch.finish(true)).unwrap().unwrap()
}

fn open(bytes: Vec<u8>) -> StoredTable {
    StoredTable::new(Arc::new(Segment::open(Box::new(bytes)).unwrap()), "T")
}

fn read(run: &StoredTable) -> Vec<(String, Row)> {
    let ((ids, codes), all) = (run.id_texts().unwrap(), Vec::from_iter(1..=run.rows()));
    let column = |name| run.values(name, &all).unwrap().unwrap_or_else(|| vec![Value::Null; all.len()]);
    let (numbers, tags) = (column("number"), column("tags"));
    let row =
        |at: usize| Row { number: numbers[at].as_int(), tags: tags[at].items().iter().map(Value::to_string).collect() };
    (0..all.len()).map(|at| (ids.get(codes.get(at + 1) as usize).to_owned(), row(at))).collect()
}

fn random_id(rng: &mut Rng, is_numbered: bool, spread: u32) -> String {
    let number = rng.u32(..spread);
    if is_numbered { RowNumber::new(u64::from(9999 + number % 2), number).to_string() } else { format!("k{number}") }
}

fn random_rows(rng: &mut Rng) -> Vec<(String, Row)> {
    let is_numbered = rng.bool();
    let row = |rng: &mut Rng| {
        let tags = (0..rng.usize(..3)).map(|_| ["a", "A", "b"][rng.usize(..3)].to_owned()).collect();
        (random_id(rng, is_numbered, 12), Row { number: rng.bool().then(|| rng.i64(-5..5)), tags })
    };
    (0..rng.usize(1..5)).map(|_| row(rng)).collect()
}

#[test]
fn a_run_holds_what_the_model_does_under_each_rule() {
    let rules = [OnConflict::Refuse, OnConflict::Skip, OnConflict::Replace, OnConflict::Merge];
    for seed in 0..1000 {
        let (mut rng, rule) = (Rng::with_seed(seed), rules[seed as usize % 4]);
        let inputs = Vec::from_iter((0..rng.usize(1..4)).map(|_| random_rows(&mut rng)));
        let (mut model, mut first_repeat) = (BTreeMap::<String, Row>::new(), None);
        for (position, (id, row)) in (1..).zip(inputs.concat()) {
            let Some(old) = model.get_mut(&id) else {
                model.insert(id, row);
                continue;
            };
            first_repeat.get_or_insert(RunError::Duplicate { id, row: position });
            match rule {
                OnConflict::Replace => *old = row,
                OnConflict::Merge => *old = Row { number: row.number.or(old.number), tags: &old.tags | &row.tags },
                OnConflict::Refuse | OnConflict::Skip => {}
            }
        }
        let frames = Vec::from_iter(inputs.iter().map(|rows| frame(rows)));
        let mut builder = RunBuilder::new("T");
        frames.iter().for_each(|frame| builder.add(frame));
        let expected = match first_repeat.filter(|_| rule == OnConflict::Refuse) {
            Some(repeat) => Err(repeat),
            None => Ok(Vec::from_iter(model)),
        };
        assert_eq!(builder.build(Some(rule)).map(|built| read(&open(built.bytes))), expected, "seed {seed}");
    }
}

#[test]
fn a_search_finds_just_the_ids_that_are_there() {
    let mut rng = Rng::with_seed(2);
    for is_numbered in [false, true] {
        let stored = BTreeSet::from_iter((0..9000).map(|_| random_id(&mut rng, is_numbered, 20_000)));
        let frame = frame(&Vec::from_iter(stored.iter().map(|id| (id.clone(), Row::default()))));
        let mut builder = RunBuilder::new("T");
        builder.add(&frame);
        let built = builder.build(None).unwrap();
        assert_eq!(built.is_numbered, is_numbered);
        let (run, rows) = (open(built.bytes), BTreeMap::from_iter(stored.iter().map(String::as_str).zip(1..)));
        for count in [0, 1, 1, 3, 40, 6000] {
            let wanted = Vec::from_iter((0..count).map(|_| random_id(&mut rng, is_numbered, 21_000)));
            let wanted = Dictionary::of_ids(&Vec::from_iter(wanted.iter().map(String::as_str).chain(["", "~"])));
            let expected = (1..).zip(wanted.iter()).filter_map(|(code, id)| Some((code, *rows.get(id)?)));
            assert_eq!(run.find(&wanted).unwrap(), Vec::from_iter(expected));
        }
    }
}

#[test]
fn rows_that_are_older_than_a_column_get_its_backfill() {
    let row = |id: &str, number| (id.to_owned(), Row { number, ..Row::default() });
    let (old, mut new, backfill) = (frame(&[row("a", None)]), frame(&[row("b", None)]), Value::Int(7));
    new.ensure("number");
    let mut builder = RunBuilder::new("T");
    builder.add(&old);
    builder.add(&new);
    builder.backfill("number", &backfill);
    assert_eq!(read(&open(builder.build(None).unwrap().bytes)), [row("a", Some(7)), row("b", None)]);
}
