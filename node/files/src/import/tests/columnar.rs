//! Parquet and Arrow.

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, ListBuilder, MapBuilder, StringBuilder};
use arrow_array::types::Int32Type;
use arrow_array::*;
use arrow_buffer::OffsetBuffer;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use parquet::basic::Compression;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader, ParquetMetaDataWriter};
use parquet::file::properties::WriterProperties;

use super::*;

const INT96_AND_CHECKSUMS: &[u8] = include_bytes!("data/int96-checksums.parquet");

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn parquet_with(batch: &RecordBatch, compression: Compression, group_rows: usize) -> Vec<u8> {
    let properties =
        WriterProperties::builder().set_compression(compression).set_max_row_group_row_count(Some(group_rows));
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn parquet(batch: &RecordBatch) -> Vec<u8> {
    parquet_with(batch, Compression::UNCOMPRESSED, 100)
}

/// The rows as Parquet, as an Arrow file and as an Arrow stream.
fn each_format(batch: &RecordBatch) -> [Vec<u8>; 3] {
    let mut file = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    file.write(batch).unwrap();
    stream.write(batch).unwrap();
    [parquet(batch), file.into_inner().unwrap(), stream.into_inner().unwrap()]
}

#[test]
fn every_type_is_kept() {
    let rows = batch([
        ("day", Arc::new(Date32Array::from(vec![1, 2]))),
        ("at", Arc::new(TimestampNanosecondArray::from(vec![1999, 0]).with_timezone("+01:00"))),
        ("price", Arc::new(Decimal128Array::from(vec![110, -5]).with_precision_and_scale(9, 2).unwrap())),
        ("count", Arc::new(UInt64Array::from(vec![u64::MAX, 9]))),
        ("ratio", Arc::new(Float64Array::from(vec![f64::NAN, f64::INFINITY]))),
        ("note", Arc::new(StringArray::from(vec!["", "Cre\u{300}me"]))),
        ("unmarked", Arc::new(BinaryArray::from_vec(vec![b"OPEN", b"SHUT"]))),
        ("blob", Arc::new(BinaryArray::from_vec(vec![b"OPEN", &[0xff]]))),
        (
            "sizes",
            Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![Some(2), None, Some(2)]), None])),
        ),
    ]);
    let expected = [
        r#"day DATE ["1970-01-02","1970-01-03"]"#,
        r#"at TIMESTAMPTZ ["1970-01-01 00:00:00.000001","1970-01-01 00:00:00"]"#,
        "price NUMERIC(9,2) [1.10,-0.05]",
        "count NUMERIC(20,0) [18446744073709551615,9]",
        r#"ratio DOUBLE ["NaN","inf"]"#,
        r#"note TEXT ["","Crème"]"#,
        r#"unmarked TEXT ["OPEN","SHUT"]"#,
        r#"blob BYTEA ["T1BFTg==","/w=="]"#,
        "sizes INTEGER [[2,null,2],null]",
    ];
    for bytes in each_format(&rows) {
        assert_eq!(imported("data", &bytes, ""), expected);
        assert_eq!(imported("data", zstd::encode_all(&bytes[..], 1).unwrap(), ""), expected);
        assert_says(&refusal("data", &bytes[..bytes.len() - 21], ""), &["damaged or cut short"]);
    }
}

#[test]
fn row_groups_of_any_size_and_compression_give_the_rows_in_order() {
    let rows = batch([
        ("n", Arc::new(Int64Array::from_iter_values(0..23))),
        ("word", Arc::new(StringArray::from_iter((0..23).map(|n| (n % 4 > 0).then(|| format!("w{}", n % 7)))))),
    ]);
    let expected = imported("data", &each_format(&rows)[2], "");
    assert!(
        expected[0].ends_with("20,21,22]") && expected[1].starts_with(r#"word TEXT [null,"w1","w2","w3",null,"w5""#)
    );
    for (compression, group_rows) in
        [(Compression::BROTLI(Default::default()), 2), (Compression::LZ4_RAW, 7), (Compression::SNAPPY, 100)]
    {
        assert_eq!(imported("data", parquet_with(&rows, compression, group_rows), ""), expected);
    }
}

#[test]
fn old_timestamps_and_intervals_come_whole() {
    assert_eq!(
        imported("data", INT96_AND_CHECKSUMS, "")[0],
        r#"until TIMESTAMP ["1066-10-14 09:00:00","2999-01-01 00:00:00"]"#
    );
    let expected = [r#"term INTERVAL ["1 year 2 mons 3 days 00:00:05",null]"#, r#"steps INTERVAL [["1 mon"],[]]"#];
    assert_eq!(imported("data", include_bytes!("data/intervals.parquet"), ""), expected);
}

#[test]
fn a_page_that_fails_its_checksum_or_is_encrypted_is_refused() {
    let mut bytes = INT96_AND_CHECKSUMS.to_vec();
    let at = memchr::memmem::find(&bytes, &0x11_2233_4455_i64.to_le_bytes()).unwrap();
    bytes[at] += 1;
    assert_says(&refusal("data", &bytes, ""), &["column n", "checksum"]);
    let sealed = [&b"PARE"[..], &[0x91; 40], b"PARE"].concat();
    assert_says(&refusal("data", sealed, ""), &["encrypted"]);
}

#[test]
fn a_footer_that_counts_no_rows_hides_none() {
    let bytes = bytes::Bytes::from(parquet(&batch([("n", Arc::new(Int32Array::from(vec![4, 5])))])));
    let stored = ParquetMetaDataReader::new().parse_and_finish(&bytes).unwrap();
    let with_total = |rows| {
        let file = FileMetaData::new(1, rows, None, None, stored.file_metadata().schema_descr_ptr(), None);
        let mut copy = bytes.to_vec();
        ParquetMetaDataWriter::new(&mut copy, &ParquetMetaData::new(file, stored.row_groups().to_vec()))
            .finish()
            .unwrap();
        // The writer counts the rows itself. The total follows the schema, as field 3 of type i64.
        let footer = bytes.len() + memchr::memmem::find(&copy[bytes.len()..], &[0x16, 4, 0x19]).unwrap();
        copy[footer + 1] = 2 * rows as u8;
        copy
    };
    assert_eq!(imported("data", with_total(0), ""), ["n INTEGER [4,5]"]);
    assert_says(&refusal("data", with_total(3), ""), &["2 of its 3 rows"]);
}

#[test]
fn nesting_keeps_its_pairing_in_tables_and_in_collections() {
    let lines = StructArray::try_from(vec![
        ("sku", Arc::new(StringArray::from(vec!["b", "a", "b"])) as ArrayRef),
        ("n", Arc::new(Float32Array::from(vec![None, Some(0.1), Some(1.0)]))),
    ])
    .unwrap();
    let item = arrow_schema::Field::new_list_field(lines.data_type().clone(), true);
    let lines = ListArray::new(item.into(), OffsetBuffer::from_lengths([2, 1]), Arc::new(lines), None);
    let mut grid = ListBuilder::new(ListBuilder::new(Int32Builder::new()));
    grid.append_value([Some(vec![Some(1), Some(2)]), Some(vec![Some(3)])]);
    grid.append_null();
    let mut tags = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    tags.keys().append_value("k");
    tags.values().append_value(7);
    [true, true].into_iter().for_each(|is_valid| tags.append(is_valid).unwrap());
    let rows =
        batch([("lines", Arc::new(lines)), ("grid", Arc::new(grid.finish())), ("tags", Arc::new(tags.finish()))]);
    for bytes in each_format(&rows) {
        let fields = imported("data", &bytes, "type=lines.n=double");
        let expected = [
            r#"lines_sku TEXT [["b","a"],["b"]]"#,
            "lines_n DOUBLE [[null,0.1],[1.0]]",
            r#"grid_json TEXT [["[1,2]","[3]"],null]"#,
            "grid INTEGER [[1,2,3],null]",
        ];
        assert_eq!(fields[..4], expected);
        let memory = Memory::default();
        memory.import("data", &bytes, "collection").unwrap();
        let first = r#"{"lines":[{"sku":"b","n":null},{"sku":"a","n":0.1}],"grid":[[1,2],[3]],"tags":{"k":7}}"#;
        assert_eq!(memory.stored().documents, [first, r#"{"lines":[{"sku":"b","n":1.0}],"tags":{}}"#]);
    }
}

#[test]
fn columns_are_converted_to_a_tables_types_and_bad_rows_are_named() {
    let rows = |counts: Vec<f64>| {
        let days = StringArray::from_iter_values(
            (0..counts.len()).map(|n| if n == 6 { "soon".into() } else { format!("2024-03-0{}", n + 1) }),
        );
        parquet(&batch([("count", Arc::new(Float64Array::from(counts))), ("day", Arc::new(days))]))
    };
    let memory = Memory::default();
    memory.import("a.csv", "count,day\n", "type=count=integer&type=day=date").unwrap();
    let report = memory.import("data", rows(vec![1.0, f64::NAN]), "").unwrap();
    assert_eq!(memory.shown(&report), ["count INTEGER [1,null]", r#"day DATE ["2024-03-01","2024-03-02"]"#]);
    let eight = rows((0..8).map(|n| f64::from(n) / 2.0).collect());
    assert_says(
        &memory.import("data", &eight, "").unwrap_err().message,
        &[r#"row 7: field day: "soon" is not a valid DATE"#],
    );
    let memory = Memory::default();
    let report = memory.import("data", &eight, "type=day=date&id=count&skip-bad-rows").unwrap();
    assert_eq!((report.rows, report.bad_rows[0].line), (7, 7));
    assert_eq!(Value::List(memory.column(ID_FIELD)).to_json(), r#"["0.0","0.5","1.0","1.5","2.0","2.5","3.5"]"#);
    assert_eq!(memory.column("day")[6].to_string(), "2024-03-08");
}

#[test]
fn no_mangled_file_causes_a_panic_or_a_fault_of_ours() {
    let rows = batch([
        ("word", Arc::new(StringArray::from(vec![Some("a"), None]))),
        ("n", Arc::new(Int32Array::from(vec![1, 2]))),
    ]);
    let (samples, mut random) = (each_format(&rows), fastrand::Rng::with_seed(9));
    for round in 0..1500 {
        let mut bytes = samples[round % 3].clone();
        let at = random.usize(..bytes.len());
        bytes[at] = random.u8(..);
        let outcome = Memory::default().import("data", &bytes, "");
        assert!(outcome.err().is_none_or(|error| error.http_status() < 500), "{bytes:?}");
    }
}
