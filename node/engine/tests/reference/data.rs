//! Random shards, each both as plain rows and as the source that the executor reads.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use volans_columns::{BatchBuilder, Documents, Segment, Source, merge};
use volans_engine::Part;
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::time::{DAY, MINUTE};
use volans_shared::{Collation, Value};

/// Tables A and B both have these. Their values are small dyadic numbers, so that sums of floats are exact.
pub(crate) const SCALARS: [(&str, ScalarType, bool); 9] = [
    ("small", ScalarType::Long, false),
    ("wide", ScalarType::Long, false),
    ("numbers", ScalarType::Long, true),
    ("float", ScalarType::Double, false),
    ("flag", ScalarType::Boolean, false),
    ("time", ScalarType::Timestamp, false),
    ("text", ScalarType::Text, false),
    ("tags", ScalarType::Text, true),
    ("key", ScalarType::Text, false),
];

/// Each link's table and name, the table that it leads to, and its inverse. Both directions are listed.
pub(crate) const LINKS: [(&str, &str, &str, &str); 6] = [
    ("A", "owner", "B", "owned"),
    ("A", "readers", "B", "read"),
    ("A", "up", "A", "down"),
    ("B", "owned", "A", "owner"),
    ("B", "read", "A", "readers"),
    ("A", "down", "A", "up"),
];

#[derive(Clone, Default)]
pub(crate) struct Row {
    pub(crate) id: Value,
    /// Ascending. A document's paths have one value each.
    pub(crate) fields: BTreeMap<&'static str, Vec<Value>>,
    /// Positions in the far table, ascending.
    pub(crate) links: BTreeMap<&'static str, Vec<usize>>,
}

pub(crate) struct Shard {
    pub(crate) name: String,
    pub(crate) tables: BTreeMap<&'static str, Vec<Row>>,
    source: Arc<dyn Source>,
}

fn id(number: usize) -> String {
    format!("{}{number}", ["a", "B", "A"][number % 3])
}

pub(crate) fn value(rng: &mut Rng, field: &str) -> Value {
    const WORDS: [&str; 8] = ["ab", "AB", "Ab c", "b", "c ab", "É", "é-b", "Z"];
    match field {
        "small" | "numbers" => Value::Int(rng.i64(-2..5) * 3),
        "wide" => Value::Int(rng.i64(-3..4) << [0, 12, 20, 40][rng.usize(..4)]),
        "float" => Value::Float(f64::from(rng.i8(-6..6)) / 2.0),
        "flag" => Value::Bool(rng.bool()),
        "time" => {
            Value::Timestamp(rng.i64(-40..400) * DAY + rng.i64(0..1440) * MINUTE + [0, 0, 0, 0, 1][rng.usize(..5)])
        }
        "key" => id(rng.usize(..12)).into(),
        _ => WORDS[rng.usize(..WORDS.len())].into(),
    }
}

impl Shard {
    pub(crate) fn random(rng: &mut Rng, name: String, most_rows: usize, is_documents: bool) -> Self {
        let rows = if most_rows > 50 { rng.usize(most_rows / 2..most_rows) } else { rng.usize(..most_rows) };
        if is_documents {
            let rows: Vec<Row> = (0..rows).map(|at| document(rng, at)).collect();
            let mut block = Documents::cacheable();
            for row in &rows {
                let members = row.fields.iter().map(|(name, values)| (name.to_string(), values[0].clone()));
                block.push(row.id.as_int().unwrap(), &Value::Object(members.collect()).to_json());
            }
            return Self { name, tables: [("A", rows)].into(), source: Arc::new(block) };
        }
        let mut tables: BTreeMap<_, _> = [("A", objects(rng, rows)), ("B", objects(rng, rows / 3 + 1))].into();
        for (at, &(near, field, far, inverse)) in LINKS[..3].iter().enumerate() {
            // Now and then a shard lacks a link, or has lists where others have single values.
            let most = if rng.u8(..8) == 0 { rng.usize(..3) } else { [1, 2, 1][at] };
            for row in 0..tables[near].len() {
                for _ in 0..rng.usize(..=most) {
                    let target = rng.usize(..tables[far].len());
                    tables.get_mut(near).unwrap()[row].links.entry(field).or_default().push(target);
                    tables.get_mut(far).unwrap()[target].links.entry(inverse).or_default().push(row);
                }
            }
        }
        for targets in tables.values_mut().flatten().flat_map(|row| row.links.values_mut()) {
            targets.sort_unstable();
            targets.dedup();
        }
        Self { name, source: Arc::new(segment(&tables)), tables }
    }

    pub(crate) fn part(&self) -> Part {
        Part::new(&self.name, self.source.clone())
    }
}

fn objects(rng: &mut Rng, count: usize) -> Vec<Row> {
    let mut ids: Vec<String> = (0..count).map(id).collect();
    ids.sort();
    let mut rows: Vec<Row> = ids.into_iter().map(|id| Row { id: id.into(), ..Row::default() }).collect();
    for (name, _, many) in SCALARS {
        let (gaps, has_whole_minutes) = ([0, 0, 2, 2, 5, 10][rng.usize(..6)], rng.bool());
        let make = |rng: &mut Rng| match value(rng, name) {
            Value::Timestamp(millis) if has_whole_minutes => Value::Timestamp(millis - millis.rem_euclid(MINUTE)),
            other => other,
        };
        let mut lists: Vec<Vec<Value>> = Vec::new();
        for _ in 0..count {
            let values = if rng.u8(..10) < gaps {
                0
            } else if many {
                rng.usize(1..4)
            } else {
                1
            };
            let mut list: Vec<Value> = (0..values).map(|_| make(rng)).collect();
            list.sort_by(|a, b| a.order(b, Collation::Folded));
            list.dedup();
            lists.push(list);
        }
        // A sorted column lets whole blocks be skipped or taken by their zones.
        if rng.u8(..3) == 0 {
            lists.sort_by(|a, b| Value::List(a.clone()).order(&Value::List(b.clone()), Collation::Folded));
        }
        rows.iter_mut().zip(lists).for_each(|(row, list)| drop(row.fields.insert(name, list)));
    }
    rows
}

fn document(rng: &mut Rng, at: usize) -> Row {
    let mut row = Row { id: Value::Int(at as i64 * 2 + 1), ..Row::default() };
    for (name, ..) in SCALARS.into_iter().filter(|(name, ..)| *name != "time") {
        let like = if name == "key" { ["small", "float", "text", "flag"][rng.usize(..4)] } else { name };
        let value = match name {
            _ if rng.u8(..5) == 0 => continue,
            _ if rng.u8(..9) == 0 => Value::Null,
            "tags" | "numbers" if rng.bool() => Value::List((0..rng.usize(..3)).map(|_| value(rng, name)).collect()),
            _ => value(rng, like),
        };
        row.fields.insert(name, vec![value]);
    }
    row
}

fn segment(tables: &BTreeMap<&'static str, Vec<Row>>) -> Segment {
    let links_of = |table: &'static str| LINKS.into_iter().filter(move |link| link.0 == table);
    let declare = |&name: &&'static str| {
        let link = |(_, field, far, inverse): (_, &str, &str, &str)| Field {
            name: field.into(),
            shape: Shape::Link { table: far.into(), inverse: inverse.into() },
            group: None,
        };
        let scalars = SCALARS.map(|(name, ty, many)| Field::scalar(name, ty, many));
        Table {
            name: name.into(),
            fields: scalars.into_iter().chain(links_of(name).map(link)).collect(),
            ..Table::default()
        }
    };
    let mut batch = BatchBuilder::new(&Schema { tables: tables.keys().map(declare).collect(), ..Schema::default() });
    for (at, (name, rows)) in tables.iter().enumerate() {
        for row in rows {
            for (field, (name, ..)) in SCALARS.iter().enumerate() {
                row.fields[name].iter().for_each(|value| batch.table(at).push_value(field, value));
            }
            for (field, (_, link, far, _)) in (SCALARS.len()..).zip(links_of(name)) {
                for &target in row.links.get(link).into_iter().flatten() {
                    batch.table(at).push_value(field, &tables[far][target].id);
                }
            }
            batch.table(at).add(row.id.as_text().unwrap());
        }
    }
    Segment::open(Box::new(merge(None, &[batch.finish(true)]).unwrap())).unwrap()
}
