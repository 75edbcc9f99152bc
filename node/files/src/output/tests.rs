//! Each output format, read back.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, TimestampMillisecondType};
use arrow_array::{Array, RecordBatch, StringArray};
use arrow_ipc::reader::StreamReader;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use volans_shared::Value;

use volans_shared::schema::{Field, ScalarType};

use super::*;
use crate::arrow::{to_array, to_column};

fn reply() -> QueryReply {
    let names = ["name", "n", "n", "at", "tags"].map(String::from).to_vec();
    let rows = vec![
        vec!["表\x1b[2J".into(), 12.into(), 1.5.into(), Value::Timestamp(1500), Value::List(vec!["a".into()])],
        vec!["=A1".into(), Value::Null, 2.into(), Value::Null, Value::Null],
    ];
    QueryReply::table(names, 1, rows)
}

fn write(format: Format, reply: &QueryReply, out: impl Write + Send) {
    let mut writer = RowWriter::fitted(format, reply, out).unwrap();
    writer.write(&reply.rows).unwrap();
    writer.finish().unwrap();
}

fn text(format: Format, reply: &QueryReply) -> String {
    let mut out = Vec::new();
    write(format, reply, &mut out);
    String::from_utf8(out).unwrap()
}

fn assert_typed(batch: &RecordBatch) {
    assert_eq!(batch["name"].as_string::<i32>().value(1), "=A1");
    assert_eq!(Vec::from_iter(batch["n"].as_primitive::<Int64Type>()), [Some(12), None]);
    assert_eq!(Vec::from_iter(batch["n_2"].as_primitive::<Float64Type>()), [Some(1.5), Some(2.0)]);
    assert_eq!(Vec::from_iter(batch["at"].as_primitive::<TimestampMillisecondType>()), [Some(1500), None]);
    let tags = batch["tags"].as_list::<i32>();
    assert_eq!((tags.value(0).as_string::<i32>().value(0), tags.is_null(1)), ("a", true));
}

#[test]
fn a_table_aligns_by_width_and_spells_out_controls() {
    let expected = [
        r"name              n    n  at                       tags",
        r"───────────  ──────  ───  ───────────────────────  ──────",
        r#"表\u{1b}[2J      12  1.5  1970-01-01 00:00:01.500  ["a"]"#,
        r"=A1          (null)    2  (null)                   (null)",
    ];
    assert_eq!(text(Format::Table, &reply()).lines().collect::<Vec<_>>(), expected);
}

#[test]
fn json_keeps_columns_of_one_name_apart() {
    let lines = text(Format::Ndjson, &reply());
    assert_eq!(lines.lines().nth(1), Some(r#"{"name":"=A1","n":null,"n_2":2,"at":null,"tags":null}"#));
    assert_eq!(text(Format::Json, &reply()), format!("[\n{}\n]\n", lines.trim_end().replace('\n', ",\n")));
}

#[test]
fn no_rows_still_make_a_whole_file() {
    let empty = QueryReply { rows: Vec::new(), ..reply() };
    assert_eq!(text(Format::Json, &empty), "[]\n");
    assert_eq!(text(Format::Csv(Formulas::Defuse), &empty), "name,n,n,at,tags\n");
    assert_eq!(text(Format::Table, &empty).lines().count(), 2);
}

#[test]
fn arrow_keeps_the_types() {
    let bytes = arrow_stream(&reply()).unwrap();
    assert_typed(&StreamReader::try_new(&bytes[..], None).unwrap().next().unwrap().unwrap());
}

#[test]
fn parquet_keeps_the_types_of_a_reply_that_came_as_json() {
    let reply = serde_json::from_slice(&serde_json::to_vec(&reply()).unwrap()).unwrap();
    let file = tempfile::tempfile().unwrap();
    write(Format::Parquet, &reply, &file);
    assert_typed(&ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap().next().unwrap().unwrap());
}

fn typed_batch() -> RecordBatch {
    let column = |ty: &str, text: &str| {
        let field = Field::scalar(ty, ScalarType::named(ty).unwrap(), false);
        let column = to_column(&StringArray::from(vec![text]), &field).unwrap();
        (ty.to_owned(), to_array(&column.domain, &column.vector, &field.shape).unwrap().slice(1, 1))
    };
    let columns = [
        column("numeric(38,2)", "123456789012345678901234.50"),
        column("real", "0.1"),
        column("double", "-Infinity"),
        column("text", ""),
        column("bytea", "00ff"),
        column("date", "2024-02-29"),
        column("interval", "1 day 2 us"),
        column("timestamptz", "2024-03-25 12:00:00.123456+02"),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

#[test]
fn the_types_of_sql_keep_their_digits_in_every_format() {
    let batch = typed_batch();
    let columns = columns(&batch.schema());
    let reply = QueryReply { rows: rows(&batch, &columns).unwrap(), columns: columns.clone(), ..QueryReply::default() };
    let reply: QueryReply = serde_json::from_slice(&serde_json::to_vec(&reply).unwrap()).unwrap();
    let expected = r#"123456789012345678901234.50,0.1,-Infinity,"",\x00ff,2024-02-29,1 day 00:00:00.000002,2024-03-25 10:00:00.123456"#;
    assert_eq!(text(Format::Csv(Formulas::Defuse), &reply).lines().nth(1), Some(expected));

    let (direct, by_way_of_json) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
    let mut writer = RowWriter::for_batches(Format::Parquet, &batch.schema(), &columns, &direct).unwrap();
    writer.write_batch(&batch).and_then(|()| writer.finish()).unwrap();
    write(Format::Parquet, &reply, &by_way_of_json);
    for file in [direct, by_way_of_json] {
        let read = ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap().next().unwrap().unwrap();
        assert_eq!(
            rows(&read, &columns).unwrap().concat().iter().map(|cell| cell.0.to_string()).collect::<Vec<_>>(),
            reply.rows[0].iter().map(|cell| cell.0.to_string()).collect::<Vec<_>>()
        );
        assert_eq!(read["timestamptz"].data_type(), batch["timestamptz"].data_type());
    }
}
