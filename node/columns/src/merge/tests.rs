//! Holds merging to a model made of maps, over random histories of batches and merges.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::{Collation, ErrorKind, Kind, Value};

use super::merge;
use crate::{Batch, BatchBuilder, Ids, Segment, Source};

fn schema() -> Schema {
    let link = |name: &str, table: &str, inverse: &str| Field {
        name: name.into(),
        shape: Shape::Link { table: table.into(), inverse: inverse.into() },
        group: None,
    };
    let table = |name: &str, fields| Table { name: name.into(), fields, ..Table::default() };
    let scalars = [Field::scalar("n", ScalarType::Long, false), Field::scalar("tags", ScalarType::Text, true)];
    let a = [
        &scalars[..],
        &[link("b", "B", "a"), link("peer", "A", "peer"), link("up", "A", "down"), link("down", "A", "up")],
    ];
    let b = vec![Field::scalar("t", ScalarType::Text, false), link("a", "A", "b")];
    Schema { tables: vec![table("A", a.concat()), table("B", b)], ..Schema::default() }
}

/// By table and ID, each field's values as text.
type Model = BTreeMap<(String, String), BTreeMap<String, BTreeSet<String>>>;

/// Makes a random batch, and applies it to the model.
fn random_batch(rng: &mut Rng, schema: &Schema, model: &mut Model) -> Batch {
    let (mut builder, overwrite) = (BatchBuilder::new(schema), rng.u8(..4) > 0);
    let random_id = |rng: &mut Rng| ["1", "10", "2", "a", "A", "é", ""][rng.usize(..7)].to_owned();
    let mut deleted = Vec::new();
    for _ in 0..rng.usize(..6) {
        let at = rng.usize(..2);
        let (table, id) = (&schema.tables[at], random_id(rng));
        let key = (table.name.clone(), id.clone());
        if rng.u8(..7) == 0 {
            builder.table(at).push_text(1, "dropped with its object");
            builder.table(at).delete(&id);
            deleted.push(key);
            continue;
        }
        model.entry(key.clone()).or_default();
        for _ in 0..rng.usize(..4) {
            let number = rng.usize(..table.fields.len());
            let field = &table.fields[number];
            let value = if field.name == "n" { Value::Int(rng.i64(-3..300)) } else { random_id(rng).into() };
            builder.table(at).push_value(number, &value);
            let held = model.get_mut(&key).unwrap().entry(field.name.clone()).or_default();
            match &field.shape {
                Shape::Scalar { many: false, .. } if !overwrite && !held.is_empty() => continue,
                Shape::Scalar { many: false, .. } => held.clear(),
                _ => {}
            }
            held.insert(value.to_string());
            if let Shape::Link { table, inverse } = &field.shape {
                let far = model.entry((table.clone(), value.to_string())).or_default();
                far.entry(inverse.clone()).or_default().insert(id.clone());
            }
        }
        builder.table(at).add(&id);
    }
    for (gone_table, gone) in deleted {
        model.remove(&(gone_table.clone(), gone.clone()));
        for ((table, _), fields) in model.iter_mut() {
            for (name, values) in fields.iter_mut() {
                let shape = &schema.table(table).unwrap().field(name).unwrap().shape;
                if matches!(shape, Shape::Link { table, .. } if *table == gone_table) {
                    values.remove(&gone);
                }
            }
            fields.retain(|_, values| !values.is_empty());
        }
    }
    Batch::decode(&builder.finish(overwrite).encode().unwrap()).unwrap()
}

fn read(segment: &Segment, schema: &Schema) -> Model {
    let ids = |table: &str| match segment.ids(table).unwrap() {
        Ids::InOrder(domain) => domain,
        Ids::Column(_) => unreachable!("a segment is in ID order"),
    };
    let mut model = Model::new();
    for table in &schema.tables {
        for row in 1..=segment.rows(&table.name) {
            let object = model.entry((table.name.clone(), ids(&table.name).value(row as u64).to_string())).or_default();
            for field in &table.fields {
                let (column, far) = match &field.shape {
                    Shape::Link { table: far, .. } => (segment.link(&table.name, &field.name, far), Some(ids(far))),
                    _ => (segment.field(&table.name, &field.name), None),
                };
                let Some(column) = column.unwrap() else { continue };
                assert!(column.vector.row(row).is_sorted_by(|a, b| a < b));
                for code in column.vector.row(row) {
                    let value = far.as_ref().unwrap_or(&column.domain).value(code);
                    object.entry(field.name.clone()).or_default().insert(value.to_string());
                }
            }
        }
    }
    model
}

#[test]
fn merging_equals_the_model() {
    let schema = schema();
    for seed in 0..300 {
        let (mut rng, mut model, mut segment) = (Rng::with_seed(seed), Model::new(), None);
        for _ in 0..4 {
            let batches: Vec<Batch> =
                (0..rng.usize(..4)).map(|_| random_batch(&mut rng, &schema, &mut model)).collect();
            let merged = Segment::open(Box::new(merge(segment.as_ref(), &batches).unwrap())).unwrap();
            assert_eq!(read(&merged, &schema), model, "seed {seed}");
            segment = Some(merged);
        }
    }
}

fn one_value(ty: ScalarType, id: &str, value: Value) -> Batch {
    let table = Table { name: "T".into(), fields: vec![Field::scalar("v", ty, false)], ..Table::default() };
    let mut builder = BatchBuilder::new(&Schema { tables: vec![table], ..Schema::default() });
    builder.table(0).push_value(0, &value);
    builder.table(0).add(id);
    builder.finish(true)
}

#[test]
fn a_widened_field_keeps_its_old_values() {
    let batches = [one_value(ScalarType::Long, "a", 7.into()), one_value(ScalarType::Double, "b", 1.5.into())];
    let segment = Segment::open(Box::new(merge(None, &batches).unwrap())).unwrap();
    let column = segment.field("T", "v").unwrap().unwrap();
    assert_eq!(column.domain.kind(), Some(Kind::Float));
    assert!(column.coded().value(1).compare(&7.into(), Collation::Bytes).is_eq());
}

#[test]
fn every_damaged_byte_is_noticed() {
    let bytes = merge(None, &[one_value(ScalarType::Text, "a", "x".into())]).unwrap();
    for at in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x10;
        let error = Segment::open(Box::new(damaged)).and_then(|segment| segment.verify()).unwrap_err();
        assert_eq!(error.kind, ErrorKind::Damaged, "byte {at}");
    }
}

#[test]
fn arrays_keep_their_order_repeats_and_nulls_and_are_replaced_whole() {
    let table = Table { name: "T".into(), fields: vec![Field::array("a", ScalarType::Long)], ..Table::default() };
    let schema = Schema { tables: vec![table], ..Schema::default() };
    let merged = |old: Option<&Segment>, objects: &[(&str, &str)]| {
        let mut builder = BatchBuilder::new(&schema);
        for (id, json) in objects {
            builder.table(0).push_value(0, &Value::from_json(json.as_bytes()).unwrap());
            builder.table(0).add(id);
        }
        let batch = Batch::decode(&builder.finish(true).encode().unwrap()).unwrap();
        Segment::open(Box::new(merge(old, &[batch]).unwrap())).unwrap()
    };
    let arrays = |segment: &Segment| {
        let column = segment.field("T", "a").unwrap().unwrap();
        let items = |range: std::ops::Range<usize>| Value::List(range.map(|at| column.coded().value(at)).collect());
        Value::List((1..=segment.rows("T")).map(|row| column.vector.array(row).map(items).into()).collect()).to_json()
    };
    let empty = merged(None, &[("c", "[]")]);
    assert_eq!(arrays(&empty), "[[]]");
    let first = merged(Some(&empty), &[("e", "[9]"), ("b", "[3,null,1,3]"), ("d", "[null]"), ("e", "[2,1]")]);
    assert_eq!(arrays(&first), "[[3,null,1,3],[],[null],[2,1]]");
    let moved = merged(Some(&first), &[("a", "null")]);
    assert_eq!(arrays(&moved), "[null,[3,null,1,3],[],[null],[2,1]]");
    assert_eq!(arrays(&merged(Some(&moved), &[("b", "[]"), ("e", "null")])), "[null,[],[],[null],[2,1]]");
}
