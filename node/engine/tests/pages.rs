//! A query that reads only some pages of a segment must answer as it does from whole columns.

#![cfg(test)]

use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use volans_columns::{BatchBuilder, PAGE_ROWS, Segment, SegmentBytes, Source, merge};
use volans_engine::{Budget, Part, run_plan};
use volans_shared::plan::{Aggregate, Cell, Expr, Filter, Metric, Output, Plan, Scan, Select, Shards, Stage, Test};
use volans_shared::schema::{Field, ScalarType, Schema, Table};
use volans_shared::{Collation, Kind, Result, Value};

const ROWS: i64 = 4 * PAGE_ROWS as i64;

struct Counted(Vec<u8>, Arc<AtomicU64>);

impl SegmentBytes for Counted {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.1.fetch_add(len as u64, Ordering::Relaxed);
        self.0.read(offset, len)
    }
}

#[test]
fn a_narrow_range_reads_few_pages_and_finds_the_same_rows() {
    let fields = [("at", ScalarType::TimestampMicros), ("price", ScalarType::Double), ("tag", ScalarType::Text)];
    let fields = fields.map(|(name, ty)| Field::scalar(name, ty, false)).to_vec();
    let schema = Schema { tables: vec![Table { name: "t".into(), fields, ..Table::default() }], ..Schema::default() };
    let (mut builder, mut rng) = (BatchBuilder::new(&schema), fastrand::Rng::with_seed(1));
    for row in 0..ROWS {
        let table = builder.table(0);
        table.push_int(0, row * 1000);
        table.push_float(1, f64::from(rng.u16(..)) / 4.0);
        table.push_text(2, ["a", "b", "c"][rng.usize(..3)]);
        table.add(&format!("{row:06}"));
    }
    let batches = [builder.finish(true)];
    let (bytes, [batch]) = (merge(None, &batches).unwrap(), batches);
    let whole: Arc<dyn Source> = Arc::new(batch);

    let (price, tag) = (Expr::field("price", Kind::Float), Expr::field("tag", Kind::Text));
    let cells = vec![Cell::First(price.clone()), Cell::First(tag.clone())];
    let outputs = [
        Output::Aggregate(Aggregate::new(vec![tag], vec![Metric::Rows, Metric::Max(price, Collation::Bytes)])),
        Output::Select(Select { cells, limit: Some(5), ..Select::default() }),
    ];
    let page = PAGE_ROWS as i64;
    for (from, to) in [(0, 3), (page - 2, page + 1), (2 * page - 1, 2 * page), (ROWS - 1, ROWS + 9)] {
        for output in &outputs {
            let (low, high) = (Included(Value::Timestamp(from)), Excluded(Value::Timestamp(to)));
            let filter =
                Filter::any(Expr::field("at", Kind::Timestamp), Test::Range { low, high, collation: Collation::Bytes });
            let plan = Plan::single(
                "app",
                Stage::new(Scan::Table { name: "t".into(), shards: Shards::All }, filter, output.clone()),
            );
            let answers = |source: Arc<dyn Source>| {
                run_plan(&plan, &Budget::unlimited(), |_| Ok(vec![Part::new("s", source.clone())])).unwrap()
            };
            let read = Arc::new(AtomicU64::new(0));
            let paged = Segment::open(Box::new(Counted(bytes.clone(), read.clone()))).unwrap();
            assert_eq!(answers(Arc::new(paged)), answers(whole.clone()), "{from}..{to}");
            // The prices alone take two bytes a row.
            assert!(read.load(Ordering::Relaxed) < ROWS as u64 * 3 / 2, "{from}..{to}: {read:?}");
        }
    }
}
