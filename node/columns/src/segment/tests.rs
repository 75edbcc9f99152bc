//! Parts of paged columns are held to the whole, and must take only their own bytes.

use std::sync::atomic::{AtomicUsize, Ordering};

use volans_shared::{ErrorKind, Kind, Value};

use super::format::TableEntry;
use super::*;
use crate::{PAGE_ROWS, Vector};

const ROWS: usize = 3 * PAGE_ROWS + 1000;

struct Counted(Vec<u8>, Arc<AtomicUsize>);

impl SegmentBytes for Counted {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.1.fetch_add(len, Ordering::Relaxed);
        self.0.read(offset, len)
    }
}

fn columns() -> Vec<(&'static str, Column)> {
    let mut rng = fastrand::Rng::with_seed(13);
    let mut texts = Dictionary::new(Collation::Folded);
    (0..40_000).for_each(|number| texts.push(&format!("{number:05} {:0>80x}", rng.u128(..))));
    let words = Coded {
        domain: Domain::Text(Arc::new(texts)),
        codes: Codes::collect(40_000, (0..ROWS).map(|_| rng.u64(..=40_000))),
    };
    let ascending =
        Domain::encode_ints(Kind::Micros, &Vec::from_iter((0..ROWS as i64).map(|row| row * 7 + rng.i64(0..7))));
    let prices = Domain::encode_floats(
        (0..ROWS).map(|row| if row % 999 == 0 { f64::NAN } else { f64::from(rng.i16(..)) / 100.0 }),
    );
    let lists =
        Column::of_arrays((0..ROWS).map(|row| (row % 5 > 0).then(|| row / 2..row / 2 + row % 3)), words.borrowed());
    vec![
        ("time", Column::of_values(ascending)),
        ("price", Column::of_values(prices)),
        ("word", Column::of_values(words)),
        ("words", lists),
    ]
}

fn bytes_of(columns: &[(&str, Column)]) -> Vec<u8> {
    let entry = |(name, column): &(&str, Column)| FieldEntry {
        name: (*name).to_owned(),
        is_set: false,
        statistics: ColumnStatistics::of(column),
        column: codec::encode_column(column).unwrap(),
    };
    let table =
        TableEntry { name: "t".into(), rows: ROWS, ids: Vec::new(), fields: columns.iter().map(entry).collect() };
    Contents { tables: vec![table], links: Vec::new() }.write().unwrap()
}

fn array(domain: &Domain, vector: &Vector<'_>, row: usize) -> Option<Vec<Value>> {
    Some(vector.array(row)?.map(|at| domain.value(vector.codes.get(at))).collect())
}

#[test]
fn part_of_a_column_reads_as_the_whole_does_from_fewer_bytes() {
    let (columns, count) = (columns(), Arc::new(AtomicUsize::new(0)));
    let segment = Segment::open(Box::new(Counted(bytes_of(&columns), count.clone()))).unwrap();
    let picked = [0, 70_003, 70_001, 70_003, 70_005, ROWS as u32];
    for (name, Column { domain, vector, .. }) in &columns {
        let size = segment.field_entry("t", name).unwrap().column.len as usize;
        count.store(0, Ordering::Relaxed);
        let few = segment.field_rows("t", name, &picked).unwrap().unwrap();
        assert!(count.load(Ordering::Relaxed) < size * 2 / 3, "{name}");
        for (at, &row) in picked.iter().enumerate() {
            assert_eq!(array(&few.domain, &few.vector, at), array(domain, vector, row as usize), "{name} {row}");
        }

        let window = segment.field_within("t", name, 70_000..140_000).unwrap().unwrap();
        assert_eq!((window.vector.rows(), window.vector.array(7)), (ROWS + 1, None));
        for row in (70_000..140_000).step_by(499) {
            assert_eq!(array(&window.domain, &window.vector, row), array(domain, vector, row), "{name} {row}");
        }

        let whole = segment.field("t", name).unwrap().unwrap();
        assert!(whole.vector == *vector && whole.domain.is_same(&window.domain), "{name}");
        assert!(segment.field_rows("t", name, &picked).unwrap().is_none());
    }
    let pages = segment.pages("t", "time").unwrap().unwrap();
    assert_eq!(*pages.bounds[1].start(), columns[0].1.vector.codes.get(PAGE_ROWS));
    // Two decimals of a 16-bit number take two bytes, and not a float's eight.
    assert!(segment.field_entry("t", "price").unwrap().column.len < ROWS as u64 * 9 / 4);
}

#[test]
fn damage_in_a_page_is_noticed_by_whoever_reads_that_page() {
    let mut bytes = bytes_of(&columns()[..1]);
    bytes[1000] ^= 1;
    let segment = Segment::open(Box::new(bytes)).unwrap();
    assert!(segment.field_rows("t", "time", &[ROWS as u32]).is_ok());
    assert_eq!(segment.field_rows("t", "time", &[1]).unwrap_err().kind, ErrorKind::Damaged);
    assert_eq!(segment.field("t", "time").unwrap_err().kind, ErrorKind::Damaged);
}
