//! Each output format, read back.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, TimestampMillisecondType};
use arrow_array::{Array, RecordBatch};
use arrow_ipc::reader::StreamReader;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use volans_shared::Value;

use super::*;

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
