//! JSON, workbooks, compression, archives and multipart bodies.

use std::io::{Read, Write};

use super::*;

const RECORDS: [&str; 3] = [
    r#"{"item": "Cr\u00e8me brûlée", "count": 1200, "price": 4.5, "day": "2024-01-31", "paid": true}"#,
    r#"{"paid": false, "day": "2024-02-01", "price": 1.23425E3, "count": -3, "item": "Tea"}"#,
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
fn nested_json_becomes_fields_whose_arrays_pair_up() {
    let records = r#"{"who": null, "tags": [], "zip": "1000", "lines": [{"sku": "b"}, {"n": 2, "sku": "a"}, {"sku": "b"}, {}]}
        {"who": {"name": "NA"}, "tags": ["x", ["y"]], "zip": "2000", "lines": []}"#;
    let expected = [
        r#"tags TEXT [[],["x","y"]]"#,
        r#"zip TEXT ["1000","2000"]"#,
        r#"lines_sku TEXT [["b","a","b",null],null]"#,
        "lines_n INTEGER [[null,2,null,null],null]",
        r#"who_name TEXT [null,"NA"]"#,
        r#"tags_json TEXT [null,[null,"[\"y\"]"]]"#,
    ];
    assert_eq!(imported("a.json", records, ""), expected);
}

#[test]
fn a_lone_object_is_a_wrapper_or_a_record_as_asked() {
    let two_lists = r#"{"a": [{"n": 1}], "b": [{"n": 2}]}"#;
    assert_says(&refusal("a.json", two_lists, ""), &["--records"]);
    assert_eq!(imported("a.json", two_lists, "records=b"), ["n INTEGER [2]"]);
    assert_eq!(imported("a.ndjson", two_lists, ""), ["a_n INTEGER [[1]]", "b_n INTEGER [[2]]"]);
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
    zip_of(&Vec::from_iter(names.iter().map(|name| (*name, CLEAN))))
}

fn tar(names: &[&str]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for name in names {
        let mut header = tar::Header::new_gnu();
        header.set_size(CLEAN.len() as u64);
        archive.append_data(&mut header, name, CLEAN.as_bytes()).unwrap();
    }
    archive.into_inner().unwrap()
}

fn drained(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn zip_of(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, text) in files {
        let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::STORE);
        archive.start_file(*name, stored).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn packed_files_are_read_whole_or_refused() {
    let (start, rest) = CLEAN.as_bytes().split_at(40);
    let zstd = zstd::encode_all(CLEAN.as_bytes(), 1).unwrap();
    let bzip2 =
        [start, rest].map(|part| drained(bzip2::read::BzEncoder::new(part, bzip2::Compression::fast()))).concat();
    let xz = [start, rest].map(|part| drained(liblzma::read::XzEncoder::new(part, 0))).concat();
    let archives = [zip(&["a.csv", "__MACOSX/._a.csv"]), gzip(&tar(&["data/a.csv", "README.txt"]))];
    for bytes in [[gzip(start), gzip(rest)].concat(), zstd, bzip2, xz].into_iter().chain(archives) {
        assert_eq!(imported("data", &bytes, ""), clean());
        assert_says(&refusal("data", &bytes[..bytes.len() - 5], ""), &["damaged or cut short"]);
    }
    let mut altered = zip(&["a.csv"]);
    let price = memchr::memmem::find(&altered, b"4.5").unwrap();
    altered[price] = b'9';
    assert_says(&refusal("a.zip", altered, ""), &["checksum"]);
}

#[test]
fn an_archive_is_read_as_a_folder() {
    let names = ["shop=1/a.csv", "shop=2/a.csv", "LICENSE"];
    for archive in [zip(&names), tar(&names)] {
        assert_eq!(imported("sales", &archive, "")[5], "shop INTEGER [1,1,1,2,2,2]");
        assert_says(&notices("sales", &archive, ""), &[r#"passed over "LICENSE""#]);
    }
    assert_says(&refusal("a.tar", &tar(&names)[..1024], ""), &["cut short"]);
}

#[test]
fn the_size_limit_counts_unpacked_bytes() {
    let spool = Spool { max_bytes: 1000, ..spool() };
    let input = spool.keep("a.gz", &gzip("1,2\n".repeat(1000).as_bytes())[..]).unwrap();
    let import = Import {
        destination: &Memory::default(),
        name: TABLE,
        settings: &Settings::default(),
        spool: &spool,
        watch: &|_| Ok(()),
    };
    assert_says(&import.run(vec![input]).unwrap_err().message, &["limit for an import, 1000 bytes"]);
}

#[test]
fn each_layout_of_pandas_is_a_table() {
    let layouts = [
        r#"{"port": {"0": "Ayr", "1": "Looe"}, "berths": {"1": 12, "0": null}}"#,
        r#"{"0": {"port": "Ayr", "berths": null}, "1": {"port": "Looe", "berths": 12}}"#,
        r#"{"columns": ["port", "berths"], "index": [0, 1], "data": [["Ayr", null], ["Looe", 12]]}"#,
        r#"{"schema": {"fields": [{"name": "port"}]}, "data": [{"port": "Ayr"}, {"port": "Looe", "berths": 12}]}"#,
    ];
    for layout in layouts {
        assert_eq!(
            imported("a.json", layout, ""),
            [r#"port TEXT ["Ayr","Looe"]"#, "berths INTEGER [null,12]"],
            "{layout}"
        );
    }
    assert_eq!(imported("a.json", "[[1, true], [2, false]]", "")[1], "column2 BOOLEAN [true,false]");
    assert_eq!(imported("a.json", r#"{"n": {"3": 1, "8": 2}}"#, ""), ["index INTEGER [3,8]", "n INTEGER [1,2]"]);
    let named = r#"{"Ayr": {"n": 1}, "Looe": {"n": 2}}"#;
    assert_eq!(imported("a.json", named, ""), ["Ayr_n INTEGER [1]", "Looe_n INTEGER [2]"]);
    assert_eq!(imported("a.json", named, "orient=index"), [r#"index TEXT ["Ayr","Looe"]"#, "n INTEGER [1,2]"]);
}

/// A cell in quotes is text, and one after `@` has a date's format.
fn workbook(sheets: &[(&str, &[&[&str]])]) -> Vec<u8> {
    let cell = |(row, column, text): (usize, u8, &str)| {
        let at = format!("{}{}", char::from(column), row + 1);
        match text.split_at_checked(1) {
            None => String::new(),
            Some(("'", text)) => format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#),
            Some(("@", days)) => format!(r#"<c r="{at}" s="1"><v>{days}</v></c>"#),
            _ => format!(r#"<c r="{at}"><v>{text}</v></c>"#),
        }
    };
    let (mut files, mut listed, mut related) = (Vec::new(), String::new(), String::new());
    for (number, (name, rows)) in (1..).zip(sheets) {
        let row = |(at, cells): (usize, &&[&str])| {
            let cells = String::from_iter((b'A'..).zip(*cells).map(|(column, text)| cell((at, column, text))));
            format!(r#"<row r="{}">{cells}</row>"#, at + 1)
        };
        let rows = String::from_iter(rows.iter().enumerate().map(row));
        files.push((
            format!("xl/worksheets/{number}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
        listed += &format!(r#"<sheet name="{name}" sheetId="{number}" r:id="s{number}"/>"#);
        related +=
            &format!(r#"<Relationship Id="s{number}" Type="{RELATIONS}/worksheet" Target="worksheets/{number}.xml"/>"#);
    }
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let root = format!(r#"<Relationship Id="w" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>"#);
    let styles = r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    files.extend([
        ("[Content_Types].xml".into(), "<Types/>".into()),
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        ("xl/workbook.xml".into(), format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{related}</Relationships>")),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    zip_of(&Vec::from_iter(files.iter().map(|(name, text)| (&**name, &**text))))
}

#[test]
fn a_sheet_keeps_its_types_and_can_be_chosen() {
    let tides: &[&[&str]] = &[
        &["'Tide table"],
        &[],
        &["", "'zip", "'metres", "'at"],
        &["", "'1200", "4.125", "@45360.5"],
        &["", "'a, \"b\"", "-1"],
    ];
    let bytes = workbook(&[("Blank", &[]), ("Tides", tides), ("Boats", &[&["'built"], &["@36526"]])]);
    let expected = [
        r#"zip TEXT ["1200","a, \"b\""]"#,
        "metres DOUBLE [4.125,-1.0]",
        r#"at TIMESTAMP ["2024-03-09 12:00:00",null]"#,
    ];
    assert_eq!(imported("a.xlsx", &bytes, ""), expected);
    assert_says(&notices("a.xlsx", &bytes, ""), &[r#"read the sheet "Tides""#, "Boats", "--sheet"]);
    for choice in ["sheet=boats", "sheet=3"] {
        assert_eq!(imported("data", &bytes, choice), [r#"built DATE ["2000-01-01"]"#]);
    }
    assert_says(&refusal("a.xlsx", &bytes, "sheet=Tide"), &[r#"did you mean "Tides""#]);
    assert_says(&refusal("a.xlsx", &bytes, "type=zip=integer"), &["line 5: field zip"]);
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
