//! IDs, shards, schemas, bad rows and collections.

use volans_shared::schema::{Field, ScalarType, Table};

use super::*;

fn numbers(count: usize) -> String {
    (0..count).fold("n\n".to_owned(), |text, n| format!("{text}{n}\n"))
}

#[test]
fn a_regular_file_is_loaded_once_and_one_that_refutes_the_guess_twice() {
    let writes = |text: String| {
        let memory = Memory::default();
        memory.import("a.csv", text, "").unwrap();
        assert_eq!(memory.column("n").len(), 501);
        memory.stored().writes.len()
    };
    assert_eq!(["500", "0.5", "007", "many"].map(|last| writes(numbers(500) + last)), [1, 2, 2, 2]);
}

/// `--skip-bad-rows` surveys every row before it loads any.
#[test]
fn a_guess_never_changes_the_result() {
    const CELLS: [&[&str]; 6] = [
        &["1", "-20", "123456789012", "", "NA"],
        &["1.5", "2.125", "0.30000000000000004", "7", "3.10", "3.1"],
        &["2024-01-31", "2024-02-01 10:00:00.5", "2024-02-01T10:00:00Z", "13/01/2024", "01/02/2024"],
        &["ZA", "NA", "BW", "\"\"", "a longer text"],
        &["\"1,200\"", "\"2,5\"", "$5", "2310009E13", "inf", "NaN", "-", "007", "99999999999999999999"],
        &["true", "FALSE", ""],
    ];
    let (mut random, mut guessed_wrong) = (fastrand::Rng::with_seed(6), 0);
    for _ in 0..400 {
        let usual = [(); 3].map(|()| CELLS[random.usize(..CELLS.len())]);
        let mut cell = |usual: &[&'static str]| match random.u8(..60) {
            0 => random.choice(CELLS.concat()).unwrap(),
            1..4 => usual[random.usize(..usual.len())],
            _ => usual[0],
        };
        let text =
            (0..20).fold("a,b,c,n\n".to_owned(), |text, n| format!("{text}{},{n}\n", usual.map(&mut cell).join(",")));
        let [guessed, surveyed] = ["header=yes", "header=yes&skip-bad-rows"].map(|options| {
            let memory = Memory::default();
            let outcome = memory.import("a.csv", &text, options).map(|report| (memory.shown(&report), report));
            guessed_wrong += memory.stored().writes.len().saturating_sub(1);
            outcome
        });
        assert_eq!(guessed, surveyed, "{text}");
    }
    assert!((50..390).contains(&guessed_wrong), "{guessed_wrong}");
}

#[test]
fn ids_are_kept_as_spelled_and_a_repeat_is_pointed_out() {
    let memory = Memory::default();
    let report = memory.import("b.csv", "n\n7\n7\n10\n", "id=n").unwrap();
    assert_eq!(memory.column(ID_FIELD), ["7".into(), "7".into(), "10".into()]);
    assert_says(&report.notices[0], &["n repeats", "line 3"]);
    assert_says(&refusal("a.csv", "n,m\n1,1\nNA,2\n", "id=n"), &["line 3: it has no n"]);
}

#[test]
fn placement_and_retention_go_to_the_write_under_the_fields_name() {
    let memory = Memory::default();
    memory.import("a.csv", "Sold at,n\n1709942400,1\n", "shard-by=Sold at:hour&keep=7d").unwrap();
    let options = memory.stored().writes.pop().unwrap();
    assert_eq!(
        (options.shard_by.unwrap().to_string(), options.keep.unwrap().to_string()),
        ("Sold_at:hour".into(), "7d".into())
    );
    assert_eq!(memory.column("Sold_at")[0].to_string(), "2024-03-09 00:00:00");
    assert_says(&refusal("a.csv", CLEAN, "shard-by=item:day"), &["line 2: field item", "TIMESTAMP"]);
    assert_says(&refusal("a.csv", CLEAN, "kepe=7d"), &[r#"did you mean "keep""#]);
}

#[test]
fn columns_whose_names_clean_up_alike_keep_their_fields_across_files() {
    let files: [(&str, &[u8]); 4] = [
        ("a.csv", "Heat (°F),Heat (%)\n1,2\n".as_bytes()),
        ("b.csv", "Heat (%),Heat (°F)\n4,3\n".as_bytes()),
        ("c.csv", b"Heat (%)\n6\n"),
        ("d.csv", "Heat (‰)\n7\n".as_bytes()),
    ];
    let expected = ["Heat_F INTEGER [1,3,null,null]", "Heat INTEGER [2,4,6,null]", "Heat_2 INTEGER [null,null,null,7]"];
    assert_eq!(imported_together(&files, ""), expected);
    let swapped: [(&str, &[u8]); 2] = [("a.csv", b"C++,C#\n1,2\n"), ("b.csv", b"C#,C++\n4,3\n")];
    assert_eq!(imported_together(&swapped, ""), ["C INTEGER [1,3]", "C_2 INTEGER [2,4]"]);
    assert_says(&notices("a.csv", swapped[0].1, ""), &[r#""C#" fills C_2"#]);
}

#[test]
fn folders_named_as_hive_does_give_columns() {
    let files: [(&str, &[u8]); 3] = [
        ("sales/day=2024-03-01/shop=North%2FWest/a.csv", b"n\n1\n2\n"),
        ("sales/day=2024-03-02/shop=__HIVE_DEFAULT_PARTITION__/a.ndjson", br#"{"n": 3}"#),
        ("sales/day=2024-03-03/shop=ignored/a.csv", b"n,shop\n4,Own\n"),
    ];
    let days = r#"day DATE ["2024-03-01","2024-03-01","2024-03-02","2024-03-03"]"#;
    assert_eq!(
        imported_together(&files, ""),
        ["n INTEGER [1,2,3,4]", days, r#"shop TEXT ["North/West","North/West",null,"Own"]"#]
    );
    let memory = Memory::default();
    memory.import("year=2024/a.ndjson", r#"{"n": 3}"#, "collection").unwrap();
    assert_eq!(memory.stored().documents, [r#"{"n":3,"year":2024}"#]);
}

#[test]
fn a_field_widens_within_its_family_unless_sql_declared_it() {
    let types = ["integer", "date", "numeric(4,1)", "smallint"].map(|name| ScalarType::named(name).unwrap());
    let fields = Vec::from_iter(
        ["n", "day", "price", "small"].into_iter().zip(types).map(|(name, ty)| Field::scalar(name, ty, false)),
    );
    let table = |is_declared: bool| {
        let memory = Memory::default();
        memory.stored().schema.tables.push(Table { name: TABLE.into(), fields: fields.clone(), ..Table::default() });
        memory.stored().declared.extend(fields.iter().filter(|_| is_declared).map(|field| field.name.clone()));
        memory
    };
    for (text, widened, refused) in [
        ("n\n1\n3000000000\n", "n INTEGER [1,3000000000]", "INTEGER"),
        (
            "day\n2024-03-01\n2024-03-01 10:00\n",
            r#"day TIMESTAMP ["2024-03-01 00:00:00","2024-03-01 10:00:00"]"#,
            "DATE",
        ),
        ("price\n1\n2.25\n", "price NUMERIC(21,2) [1.00,2.25]", "NUMERIC(4,1)"),
        ("small\n1\n40000\n", "small INTEGER [1,40000]", "SMALLINT"),
    ] {
        let memory = table(false);
        assert_eq!(memory.shown(&memory.import("a.csv", text, "").unwrap()), [widened]);
        assert_says(&table(true).import("a.csv", text, "").unwrap_err().message, &["line 3: field ", refused]);
    }
}

#[test]
fn a_later_file_follows_the_schema_and_may_extend_it() {
    let memory = Memory::default();
    memory.import("a.csv", "code,count\n007,1\n", "").unwrap();
    assert_says(&memory.import("b.csv", "code,count\n8,many\n", "").unwrap_err().message, &["line 2: field count"]);
    assert_says(&memory.import("b.csv", "code\n8\n", "type=code=integer").unwrap_err().message, &["cannot become"]);
    let report = memory.import("b.csv", "COUNT,code,note\n1.5,8,x\n", "").unwrap();
    let fields: Vec<_> = report.fields.iter().map(|field| (&*field.name, &*field.ty)).collect();
    assert_eq!(fields, [("count", "DOUBLE"), ("code", "TEXT"), ("note", "TEXT")]);
    assert_eq!(memory.schema().unwrap().tables[0].fields.len(), 3);
}

#[test]
fn a_link_makes_an_xlink_and_its_inverse_once() {
    let memory = Memory::default();
    for _ in 0..2 {
        memory.import("a.csv", "shop,from,to\n1,a,b\n", "link=shop=Shop&link=from=Town&link=to=Town").unwrap();
    }
    let schema = memory.schema().unwrap();
    let names = |table| schema.table(table).unwrap().fields.iter().map(|field| &*field.name).collect::<Vec<_>>();
    assert_eq!(names(TABLE), ["shop", "from", "to", "Shop", "from_Town", "to_Town"]);
    assert_eq!(names("Town"), ["Sale_by_from", "Sale_by_to"]);
    let inverse = Shape::XLink { table: TABLE.into(), inverse: "Shop".into(), junction: ID_FIELD.into() };
    assert_eq!(schema.table("Shop").unwrap().field(TABLE).unwrap().shape, inverse);
    assert_eq!(memory.column("shop")[0], "1".into());
    let (settings, input) = (Settings::default(), spool().keep("shops.csv", &b"code\n1\n"[..]).unwrap());
    let shops = Import { destination: &memory, name: "Shop", settings: &settings, spool: &spool(), watch: &|_| Ok(()) };
    assert_says(&shops.run(vec![input]).unwrap().notices[0], &["Sale links to the IDs of Shop", "--id"]);
}

#[test]
fn skipped_rows_leave_no_cell_behind_and_are_reported() {
    let memory = Memory::default();
    let report = memory.import("a.csv", "a,b\np,1\nq,x\nr\n,4\n", "type=b=integer&skip-bad-rows").unwrap();
    assert_eq!((memory.column("a"), memory.column("b")), (vec!["p".into(), Value::Null], vec![1.into(), 4.into()]));
    assert_eq!(report.bad_rows.iter().map(|row| (row.line, &*row.text)).collect::<Vec<_>>(), [(3, "q,x"), (4, "r")]);
    assert_eq!((report.rows, report.skipped_rows), (2, 2));
}

#[test]
fn an_interrupted_import_stores_nothing() {
    let memory = Memory::default();
    let leave = |event| match event {
        Event::Progress { stage: Stage::Load, done: 100.., .. } => Err(Error::invalid("gone")),
        _ => Ok(()),
    };
    assert!(memory.import_all(vec![spool().keep("a.csv", numbers(500).as_bytes()).unwrap()], "", &leave).is_err());
    assert!(memory.stored().batches.is_empty() && memory.stored().schema.tables.is_empty());
}

#[test]
fn a_collection_gets_whole_records_or_typed_rows() {
    let memory = Memory::default();
    memory.import("a.json", r#"[{"a": [{"b": null}, 2, 2]}]"#, "collection").unwrap();
    memory.import("a.csv", "unit price,ok,note\n1.5,TRUE,\n", "collection").unwrap();
    assert_eq!(memory.stored().documents, [r#"{"a":[{"b":null},2,2]}"#, r#"{"unit price":1.5,"ok":true}"#]);
    assert_says(&refusal("a.ndjson", "{\"a\":1}\n".repeat(50) + r#"{"a":1,"a":2}"#, "collection"), &["line 51"]);
}

#[test]
fn no_mangled_file_causes_a_panic_or_a_fault_of_ours() {
    let mut random = fastrand::Rng::with_seed(4);
    let samples = [
        CLEAN,
        "sep=;\n\"a\";é\n1,5;3/4/24 5:06 PM\n",
        "{\"r\":[{\"a\":[1,\"é\"],\"b\":{\"c\":-1e3}}]}\n",
        logs::ACCESS,
        logs::JAVA,
        "a=1 b=\"é \\\" x\"\n",
        "{\"a\":{\"0\":[1],\"1\":2}}",
        "é  b\n\"x y\"  1\n",
    ];
    for round in 0..1600 {
        let mut bytes = samples[round % samples.len()].as_bytes().to_vec();
        for _ in 0..3 {
            bytes.insert(random.usize(..=bytes.len()), *random.choice(b"\",;\r\n {}[]\\-.:0\0\xff").unwrap());
            bytes.remove(random.usize(..bytes.len()));
        }
        let outcome = Memory::default().import("data", &bytes, if round % 16 < 8 { "" } else { "skip-bad-rows" });
        assert!(outcome.err().is_none_or(|error| error.http_status() < 500), "{bytes:?}");
    }
}

#[test]
fn sparse_records_are_built_few_at_a_time() {
    let wide = Vec::from_iter((0..400).map(|key| format!(r#""k{key}":1"#))).join(",");
    let memory = Memory::default();
    assert_eq!(memory.import("a.ndjson", "{}\n".repeat(200) + &format!("{{{wide}}}\n"), "").unwrap().rows, 201);
    assert!(memory.stored().batches.iter().all(|batch| batch.objects() <= 10));
}
