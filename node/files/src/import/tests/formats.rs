//! JSON, Parquet, compression and multipart bodies.

use std::io::Write;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, Date32Array, Decimal128Array, ListArray, RecordBatch, StringArray, StructArray};

use super::*;

const RECORDS: [&str; 3] = [
    r#"{"item": "Cr\u00e8me brûlée", "count": 1200, "price": 4.5, "day": "2024-01-31", "paid": true}"#,
    r#"{"paid": false, "day": "2024-02-01T05:30:00+05:30", "price": 1.23425E3, "count": -3, "item": "Tea"}"#,
    r#"{"item": "Scone", "count": NaN, "price": 0.75, "day": "2024-12-05", "paid": true}"#,
];

#[test]
fn every_layout_of_json_gives_one_result() {
    let (lines, list) = (RECORDS.join("\n"), RECORDS.join(",\n"));
    let variants = [
        format!("\u{feff}{}\r\n\r\n  \n", RECORDS.join("\r\n")),
        format!("// exported today\n{lines}"),
        lines.replace(", ", ",\n  "),
        format!("[{list}]"),
        format!(" [\n{list},\n]\n").replace(", ", ",\n  "),
        format!(r#"{{"page": [1], "results": [{list}], "next": {{"page": "]"}}}}"#),
    ];
    for variant in variants {
        assert_eq!(imported("data", &variant, ""), clean(), "{variant}");
    }
}

#[test]
fn nested_json_becomes_fields_and_sets() {
    let records = r#"{"who": null, "tags": [], "zip": "1000", "lines": [{"sku": "b"}, {"sku": "a"}]}
        {"who": {"name": "NA"}, "tags": ["x", ["y"]], "zip": "2000", "lines": []}"#;
    let expected = [
        r#"tags TEXT [null,["x","y"]]"#,
        r#"zip TEXT ["1000","2000"]"#,
        r#"lines_sku TEXT [["a","b"],null]"#,
        r#"who_name TEXT [null,"NA"]"#,
    ];
    assert_eq!(imported("a.json", records, ""), expected);
}

#[test]
fn a_lone_object_is_a_wrapper_or_a_record_as_asked() {
    let two_lists = r#"{"a": [{"n": 1}], "b": [{"n": 2}]}"#;
    assert_says(&refusal("a.json", two_lists, ""), &["--records"]);
    assert_eq!(imported("a.json", two_lists, "records=b"), ["n INTEGER [2]"]);
    assert_eq!(imported("a.ndjson", two_lists, ""), ["a_n INTEGER [1]", "b_n INTEGER [2]"]);
}

#[test]
fn broken_json_is_refused() {
    let list = format!("[{}]", RECORDS.join(","));
    for length in 1..list.len() {
        refusal("a.json", &list.as_bytes()[..length], "skip-bad-rows");
    }
    assert_says(&refusal("a.json", format!("{list}\n{list}"), ""), &["not the end of one JSON value"]);
    assert_says(&refusal("a.ndjson", "{\"a\":1}\n{\"a\":2\n{\"a\":3}", ""), &["line 2: bad JSON"]);
    assert_says(&refusal("a.ndjson", "{\"a\":1}\n{\"a\":2,\"a\":3}", ""), &["line 2: field a: it has several values"]);
    assert_says(&refusal("a.json", "[1]", ""), &["not a JSON object"]);
    assert_says(&refusal("a.ndjson", "{\"a\":".repeat(100_000), ""), &["limit of 64 levels"]);
    assert_says(
        &refusal("a.ndjson", String::from_iter((0..3000).map(|n| format!("{{\"k{n}\":1}}\n"))), ""),
        &["2000 columns"],
    );
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn zip(names: &[&str]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for name in names {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(CLEAN.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn packed_files_are_read_whole_or_refused() {
    let (start, rest) = CLEAN.as_bytes().split_at(40);
    let zstd = zstd::encode_all(CLEAN.as_bytes(), 1).unwrap();
    for bytes in [[gzip(start), gzip(rest)].concat(), zstd, zip(&["a.csv", "__MACOSX/._a.csv"])] {
        assert_eq!(imported("data", &bytes, ""), clean());
        assert_says(&refusal("data", &bytes[..bytes.len() - 5], ""), &["damaged or cut short"]);
    }
    let mut altered = zip(&["a.csv"]);
    let price = memchr::memmem::find(&altered, b"4.5").unwrap();
    altered[price] = b'9';
    assert_says(&refusal("a.zip", altered, ""), &["checksum"]);
    assert_says(&refusal("a.zip", zip(&["a.csv", "b.csv"]), ""), &["holds 2 files"]);
    assert_says(&refusal("a.xlsx", zip(&["[Content_Types].xml"]), ""), &["save the sheet as CSV"]);
}

#[test]
fn the_size_limit_counts_unpacked_bytes() {
    let spool = Spool { max_bytes: 1000, ..spool() };
    let input = spool.keep("a.gz", &gzip("1,2\n".repeat(1000).as_bytes())[..]).unwrap();
    let import = Import {
        destination: &Memory::default(),
        name: TABLE,
        options: &Options::default(),
        spool: &spool,
        watch: &|_| Ok(()),
    };
    assert_says(&import.run(vec![input]).unwrap_err().message, &["limit for an import, 1000 bytes"]);
}

#[test]
fn parquet_keeps_its_types_and_survives_damage() {
    let code: ArrayRef = Arc::new(StringArray::from(vec![Some("12"), None]));
    let sizes = ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![Some(2), None, Some(1)]), None]);
    let columns: [(&str, ArrayRef); 4] = [
        ("day", Arc::new(Date32Array::from(vec![1, 2]))),
        ("price", Arc::new(Decimal128Array::from(vec![110, -5]).with_precision_and_scale(9, 2).unwrap())),
        ("sizes", Arc::new(sizes)),
        ("item", Arc::new(StructArray::try_from(vec![("code", code)]).unwrap())),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    let bytes = writer.into_inner().unwrap();
    let expected = [
        r#"day TIMESTAMP ["1970-01-02 00:00:00","1970-01-03 00:00:00"]"#,
        "price DOUBLE [1.1,-0.05]",
        "sizes INTEGER [[1,2],null]",
        r#"item_code TEXT ["12",null]"#,
    ];
    assert_eq!(imported("data", &bytes, ""), expected);
    assert_eq!(imported("data", gzip(&bytes), ""), expected);
    for length in (20..bytes.len()).step_by(97) {
        assert_says(&refusal("a.parquet", &bytes[..length], ""), &["damaged or cut short"]);
    }
}

#[test]
fn the_parts_of_a_multipart_body_are_one_import() {
    let part = |name, text| {
        format!("--edge\r\nContent-Disposition: form-data; name=\"f\"; filename=\"{name}\"\r\n\r\n{text}\r\n")
    };
    let body = part("a.csv", "Size\n1\n") + &part("b.json", r#"[{"size": 2.5, "new": true}]"#) + "--edge--\r\n";
    let files = |body: &str| files_in(spool().keep("", body.as_bytes())?, "multipart/form-data; boundary=edge");
    let memory = Memory::default();
    let report = memory.import_all(files(&body).unwrap(), "", &|_| Ok(())).unwrap();
    assert_eq!(report.files.iter().map(|file| &*file.name).collect::<Vec<_>>(), ["a.csv", "b.json"]);
    assert_eq!(
        (memory.column("Size"), memory.column("new")),
        (vec![1.0.into(), 2.5.into()], vec![Value::Null, true.into()])
    );
    assert_says(&files(&body[..body.len() - 12]).unwrap_err().message, &["cut short"]);
}

#[test]
fn utf_32_is_not_taken_for_utf_16() {
    for spell in [u32::to_le_bytes, u32::to_be_bytes] {
        let bytes = Vec::from_iter("\u{feff}a,b\n1,2\n".chars().flat_map(|character| spell(character.into())));
        assert_says(&refusal("a.csv", bytes, ""), &["UTF-32", "save it as UTF-8"]);
    }
}
