//! The data folders and backups that releases have written, in `tests/formats`, must open whole ever after.

use std::fs;
use std::path::{Path, PathBuf};

use volans_cluster::{Expiry, Node, Request, check};
use volans_columns::{Batch, BatchBuilder};
use volans_shared::plan::write::{Index, IndexKind, JsonText, Write};
use volans_shared::plan::{Cell, Expr, Filter, Link, Output, Plan, Scan, Select, Shards, Stage};
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::table::{Marker, NewColumn, NewTable, OnConflict, Refusal, TableChange, WriteOptions};
use volans_shared::{ErrorKind, Kind, Value};

use crate::backup::{backup, restore};
use crate::harness::{APP, TestNode, block_on, files_in};
use crate::tables::{self, COLUMNS, Row, row};

const ZOO: &str = "zoo";
const CURRENT_FORMAT: &str = "2";
/// Enough for the columns to take their codecs, rather than the plain form of tiny ones.
const ANIMALS: i64 = 600;

/// Cargo runs tests in their crate's folder.
fn fixtures() -> PathBuf {
    PathBuf::from("tests/formats")
}

fn schema() -> Schema {
    let link = |name: &str, table: &str, inverse: &str| Field {
        name: name.into(),
        shape: Shape::Link { table: table.into(), inverse: inverse.into() },
        group: None,
    };
    let animals = vec![
        Field::scalar("name", ScalarType::Text, false),
        Field::scalar("legs", ScalarType::Long, false),
        Field::scalar("weight", ScalarType::Double, false),
        Field::scalar("born", ScalarType::Timestamp, false),
        Field::scalar("tame", ScalarType::Boolean, false),
        Field::scalar("foods", ScalarType::Text, true),
        link("keeper", "keepers", "animals"),
    ];
    let table = |name: &str, fields| Table { name: name.into(), fields, ..Table::default() };
    let tables = vec![table("animals", animals), table("keepers", vec![link("animals", "animals", "keeper")])];
    Schema { name: ZOO.into(), key: Some("gate".into()), tables, ..Schema::default() }
}

/// An animal's values, field by field.
fn animal(number: i64) -> Vec<Vec<Value>> {
    let text = Value::Text;
    vec![
        vec![text(format!("Ånimal {}", number * 7 % 50))],
        Vec::from_iter((number % 5 != 0).then_some(Value::Int(number % 9 - 2))),
        vec![Value::Float(number as f64 * 0.37)],
        vec![Value::Timestamp(1_600_000_000_000 + number * 86_400_000)],
        vec![Value::Bool(number % 3 == 0)],
        (0..number % 3).map(|food| text(format!("food {food}"))).collect(),
        vec![text(format!("keeper {}", number % 4))],
    ]
}

fn animals(numbers: std::ops::Range<i64>) -> Batch {
    let mut builder = BatchBuilder::new(&schema());
    for number in numbers {
        for (field, values) in animal(number).iter().enumerate() {
            values.iter().for_each(|value| builder.table(0).push_value(field, value));
        }
        builder.table(0).add(&format!("{number:04}"));
    }
    builder.finish(true)
}

fn index() -> Index {
    Index { keys: vec!["ticket".into()], kind: IndexKind::Integer, unique: true }
}

fn visit(ticket: u8) -> Write {
    Write::Insert(vec![JsonText::parse(format!(r#"{{"ticket":{ticket},"saw":["owl"]}}"#).as_bytes()).unwrap()])
}

async fn stock(node: &Node) -> volans_shared::Result<()> {
    node.define_application(ZOO, |_| Ok(schema())).await?;
    node.add_batch(ZOO, "park", animals(0..ANIMALS), None).await?;
    node.merge(ZOO, "park", Expiry::At(4_000_000_000_000)).await?;
    node.add_batch(ZOO, "park", animals(ANIMALS..ANIMALS + 10), None).await?;
    for write in [Write::AddIndex(index()), visit(1), visit(2)] {
        node.write_documents(ZOO, "visits", write).await?;
    }
    node.swap_task_record(ZOO, "aging", None, Some("done")).await.map(drop)
}

fn assert_animals(node: &Node, count: i64) {
    let kinds = [Kind::Text, Kind::Int, Kind::Float, Kind::Timestamp, Kind::Bool, Kind::Text];
    let fields =
        schema().tables.remove(0).fields.into_iter().zip(kinds).map(|(field, kind)| Expr::field(field.name, kind));
    let cells = fields.chain([Expr::Id.behind(Link::new("keeper", "keepers"))]).map(Cell::All).collect();
    let scan = Scan::Table { name: "animals".into(), shards: Shards::All };
    let plan = Plan::single(ZOO, Stage::new(scan, Filter::ALL, Output::Select(Select { cells, ..Select::default() })));
    let rows = block_on(node.run(plan, &Request::default())).unwrap().into_page().unwrap().rows;
    let expected = |number| animal(number).into_iter().map(Value::List).collect::<Vec<_>>();
    assert_eq!(rows, (0..count).map(expected).collect::<Vec<_>>());
}

fn assert_stocked(node: &Node) {
    let request = Request::default();
    assert_eq!(block_on(node.application(ZOO, &request)).unwrap().unwrap().schema, schema());
    assert_eq!(block_on(node.task_records(ZOO, &request)).unwrap()["aging"], "done");
    assert_eq!(block_on(node.shards(Some(ZOO), &request)).unwrap()[0].expires, Some(4_000_000_000_000));
    assert_animals(node, ANIMALS);
    block_on(node.merge(ZOO, "park", Expiry::Keep)).unwrap();
    assert_animals(node, ANIMALS + 10);
    assert_eq!(block_on(node.document(ZOO, "visits", 2, &request)).unwrap().unwrap(), r#"{"ticket":2,"saw":["owl"]}"#);
    assert_eq!(block_on(node.collection_status(ZOO, "visits", &request)).unwrap().indexes, [(index(), 2)]);
    assert_eq!(block_on(node.write_documents(ZOO, "visits", visit(1))).unwrap_err().kind, ErrorKind::Conflict);
    assert_eq!(block_on(node.write_documents(ZOO, "visits", visit(3))).unwrap().inserted, Some(3));
}

/// A key's row, as the first write gives it. The notes do not compress, so that the run is a file.
fn logged(id: i64) -> Row {
    row(
        id,
        id % 2,
        &String::from_iter((0..8).map(|part| format!("{:x}", fastrand::Rng::with_seed(8 * id as u64 + part).u128(..)))),
    )
}

const LOGGED: i64 = 2400;

/// What format 2 has added: runs, masks and a tail, numbered rows, a marker, and columns that have ids.
fn stock_tables(node: &Node) {
    tables::create(
        node,
        NewTable { shard_by: Some("at:day".parse().unwrap()), ..tables::new_table("log", &["id", "at"]) },
    );
    tables::insert(node, "log", &Vec::from_iter((0..LOGGED).map(logged))).unwrap();
    let replace = WriteOptions { on_conflict: OnConflict::Replace, ..WriteOptions::default() };
    let mut writer = block_on(node.begin_write(APP, "log", replace, None, &Request::default())).unwrap();
    block_on(writer.push(tables::batch_of("log", &COLUMNS, &[row(0, 0, "replaced")]))).unwrap();
    writer.mark(Marker { source: "file".into(), expected: None, position: vec![7], is_transient: false });
    block_on(writer.commit()).unwrap();
    tables::create(node, tables::new_table("draft", &[]));
    tables::insert(node, "draft", &[row(5, 0, "five")]).unwrap();
    let shelf = NewColumn::new("shelf", tables::scalar(ScalarType::Text));
    tables::alter(node, "draft", TableChange::AddColumn { column: shelf, backfill: "A1".into() }).unwrap();
    tables::alter(node, "draft", TableChange::Rename("notes".into())).unwrap();
}

fn assert_tables(node: &Node) {
    let expected = Vec::from_iter([row(0, 0, "replaced")].into_iter().chain((1..LOGGED).map(logged)));
    assert!(tables::read(node, "log", &COLUMNS) == expected);
    assert_eq!(tables::refusal(tables::insert(node, "log", &[logged(9)])).0, Some(Refusal::DuplicateKey));
    assert_eq!(block_on(node.marker(APP, "log", "file", &Request::default())), Ok(Some(vec![7])));
    tables::insert(node, "notes", &[row(4, 0, "four")]).unwrap();
    let by_id = tables::read(node, "notes", &["_ID", "note", "shelf"]);
    assert!(
        by_id.iter().map(|row| &row[1..]).eq([["five".into(), "A1".into()], ["four".into(), Value::Null]]),
        "{by_id:?}"
    );
}

fn copy_folder(from: &Path, to: &Path) {
    for file in files_in(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}

/// Opens a fixture's folder, and restores its backup.
fn assert_opens_whole(fixture: &Path) {
    let opened = TestNode::with(|settings| {
        copy_folder(&fixture.join("data"), &settings.data);
        assert_eq!(check(&settings.data).unwrap().faults, []);
    });
    let label = fs::read_to_string(opened.settings.data.join("volans.json")).unwrap();
    assert_eq!(label.trim(), format!(r#"{{"format": {CURRENT_FORMAT}}}"#));
    let restored = TestNode::empty();
    restore(&restored, &fs::read(fixture.join("backup")).unwrap(), None).unwrap();
    for node in [opened, restored] {
        assert_stocked(&node);
        if !fixture.ends_with("1") {
            assert_tables(&node);
        }
    }
}

#[test]
fn every_released_format_opens_whole() {
    assert!(fixtures().join("1").exists() && fixtures().join(CURRENT_FORMAT).exists());
    fs::read_dir(fixtures()).unwrap().for_each(|entry| assert_opens_whole(&entry.unwrap().path()));
}

/// With `VOLANS_KEEP_FIXTURE` set, what it writes becomes the fixture of the current format.
#[test]
fn the_current_format_opens_whole() {
    let (node, scratch) = (TestNode::empty(), tempfile::tempdir().unwrap());
    let parent = if std::env::var_os("VOLANS_KEEP_FIXTURE").is_some() { fixtures() } else { scratch.path().to_owned() };
    let fixture = parent.join(CURRENT_FORMAT);
    block_on(stock(&node)).unwrap();
    stock_tables(&node);
    let backup = backup(&node);
    node.stop();
    fs::remove_dir_all(&fixture).ok();
    copy_folder(&node.settings.data, &fixture.join("data"));
    fs::remove_file(fixture.join("data/ballast")).ok();
    fs::write(fixture.join("backup"), backup).unwrap();
    assert_opens_whole(&fixture);
}
