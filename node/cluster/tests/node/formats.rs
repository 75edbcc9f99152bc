//! The data folders and backups that releases have written, in `tests/formats`, must open whole ever after.

use std::fs;
use std::path::{Path, PathBuf};

use volans_cluster::{Expiry, Node, Request, check};
use volans_columns::{Batch, BatchBuilder};
use volans_shared::plan::write::{Index, IndexKind, JsonText, Write};
use volans_shared::plan::{Cell, Expr, Filter, Link, Output, Plan, Scan, Select, Shards, Stage};
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::{ErrorKind, Kind, Value};

use crate::backup::{backup, restore};
use crate::harness::{TestNode, block_on, files_in};

const ZOO: &str = "zoo";
const CURRENT_FORMAT: &str = "1";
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
    assert_eq!(block_on(node.shards(None, &request)).unwrap()[0].expires, Some(4_000_000_000_000));
    assert_animals(node, ANIMALS);
    block_on(node.merge(ZOO, "park", Expiry::Keep)).unwrap();
    assert_animals(node, ANIMALS + 10);
    assert_eq!(block_on(node.document(ZOO, "visits", 2, &request)).unwrap().unwrap(), r#"{"ticket":2,"saw":["owl"]}"#);
    assert_eq!(block_on(node.collection_status(ZOO, "visits", &request)).unwrap().indexes, [(index(), 2)]);
    assert_eq!(block_on(node.write_documents(ZOO, "visits", visit(1))).unwrap_err().kind, ErrorKind::Conflict);
    assert_eq!(block_on(node.write_documents(ZOO, "visits", visit(3))).unwrap().inserted, Some(3));
}

fn copy_folder(from: &Path, to: &Path) {
    for file in files_in(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}

#[test]
fn every_released_format_opens_whole() {
    assert!(fixtures().join(CURRENT_FORMAT).exists());
    for format in fs::read_dir(fixtures()).unwrap().map(|entry| entry.unwrap().path()) {
        assert_stocked(&TestNode::with(|settings| {
            copy_folder(&format.join("data"), &settings.data);
            assert_eq!(check(&settings.data).unwrap().faults, []);
        }));
        let node = TestNode::empty();
        restore(&node, &fs::read(format.join("backup")).unwrap(), None).unwrap();
        assert_stocked(&node);
    }
}

#[test]
#[ignore = "run once for each new format, to add its fixture"]
fn write_fixture() {
    let (node, fixture) = (TestNode::empty(), fixtures().join(CURRENT_FORMAT));
    block_on(stock(&node)).unwrap();
    let backup = backup(&node);
    node.stop();
    fs::remove_dir_all(&fixture).ok();
    copy_folder(&node.settings.data, &fixture.join("data"));
    fs::write(fixture.join("backup"), backup).unwrap();
}
