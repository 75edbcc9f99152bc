//! Random runs of one table, each both as plain rows and as the part that the executor reads.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use volans_columns::{Column, Dictionary, Domain, Ids, Ints, RowSet, Source};
use volans_engine::Part;
use volans_shared::{Collation, Decimal, Kind, Result, Value};

pub(super) const FIELDS: [(&str, Kind); 12] = [
    ("small", Kind::Int),
    ("edge", Kind::Int),
    ("wide", Kind::Int),
    ("many", Kind::Int),
    ("serial", Kind::Int),
    ("price", Kind::Decimal(2)),
    ("huge", Kind::Decimal(3)),
    ("float", Kind::Float),
    ("word", Kind::Text),
    ("name", Kind::Text),
    ("day", Kind::Date),
    ("at", Kind::Micros),
];

pub(super) type Row = BTreeMap<&'static str, Value>;

pub(super) struct Run {
    /// Those that are not deleted.
    pub(super) rows: Vec<Row>,
    pub(super) part: Part,
}

pub(super) fn value(rng: &mut Rng, field: &str) -> Value {
    const WORDS: [&str; 9] = ["", "ab", "AB", "Ab c", "b", "c ab", "É", "é-b", "Z"];
    let word = |rng: &mut Rng| WORDS[rng.usize(..WORDS.len())];
    match field {
        "small" => Value::Int(rng.i64(-2..5) * 3),
        "edge" => Value::Int([i32::MIN, -7, 1, 2, 40_000, i32::MAX][rng.usize(..6)].into()),
        "wide" if rng.u8(..20) == 0 => Value::Int([i64::MIN, i64::MAX][rng.usize(..2)]),
        "wide" => Value::Int(rng.i64(-3..4) << [0, 12, 40, 60][rng.usize(..4)]),
        "many" => Value::Int(rng.i64(..).rem_euclid(50_000).pow(3)),
        "serial" => Value::Int(rng.i64(-9000..9000) * 2),
        "price" => Value::Decimal(Decimal::new(rng.i128(-40..400) * 25, 2)),
        "huge" => Value::Decimal(Decimal::new(rng.i128(-9..9) * [1, 10_i128.pow(24)][rng.usize(..2)] + 1, 3)),
        "float" if rng.u8(..60) == 0 => Value::Float([f64::NAN, f64::INFINITY][rng.usize(..2)]),
        "float" => Value::Float(f64::from(rng.i8(-9..9)) / 4.0),
        "word" => word(rng).into(),
        "name" => format!("{}{}{}", word(rng), rng.u32(..3000), word(rng)).into(),
        "day" => Value::Date(rng.i32(-3..40)),
        _ => Value::Micros(rng.i64(-3 * 24..40 * 24) * 3_600_000_000 + [0, 0, 0, 1_000_000][rng.usize(..4)]),
    }
}

struct Columns(usize, BTreeMap<&'static str, Arc<Column>>);

impl Source for Columns {
    fn rows(&self, _: &str) -> usize {
        self.0
    }

    fn ids(&self, _: &str) -> Result<Ids> {
        Ok(Ids::InOrder(Domain::Ints(Ints::counting(self.0 as u64))))
    }

    fn field(&self, _: &str, name: &str) -> Result<Option<Arc<Column>>> {
        Ok(self.1.get(name).cloned())
    }
}

impl Run {
    pub(super) fn random(rng: &mut Rng, count: usize) -> Self {
        let (mut rows, mut columns) = (vec![Row::new(); count], BTreeMap::new());
        let is_stored = rng.u8(..3) > 0;
        for (name, _) in FIELDS {
            let gaps = [0, 0, 0, 2, 2, 5, 10][rng.usize(..if count > 100 { 6 } else { 7 })];
            let mut values: Vec<Value> =
                (0..count).map(|_| if rng.u8(..10) < gaps { Value::Null } else { value(rng, name) }).collect();
            // A sorted column lets whole blocks be skipped or taken by their zones.
            if rng.u8(..3) == 0 {
                values.sort_by(|a, b| a.order(b, Collation::Bytes));
            }
            let mut coded = Domain::encode(&values, Collation::Folded);
            if is_stored && let Domain::Text(texts) = &coded.domain {
                let texts: Dictionary = texts.subset(1..=texts.len());
                coded.domain = Domain::Text(Arc::new(texts.cacheable()));
            }
            columns.insert(name, Arc::new(Column::of_values(coded)));
            rows.iter_mut().zip(values).for_each(|(row, value)| drop(row.insert(name, value)));
        }
        let share = [0, 0, 1, 30][rng.usize(..4)];
        let deleted: RowSet = (1..=count as u32).filter(|_| rng.u8(..100) < share).collect();
        let rows = (1..).zip(rows).filter(|(at, _)| !deleted.contains(*at)).map(|(_, row)| row).collect();
        Self { rows, part: Part::new("s", Arc::new(Columns(count, columns))).without(Arc::new(deleted)) }
    }
}
