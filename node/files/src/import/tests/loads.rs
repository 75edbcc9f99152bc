//! IDs, shards, schemas, bad rows and collections.

use volans_shared::schema::Shape;

use super::*;

fn numbers(count: usize) -> String {
    (0..count).fold("n\n".to_owned(), |text, n| format!("{text}{n}\n"))
}

#[test]
fn later_files_add_rows_in_order_and_fill_the_last_shard() {
    let memory = Memory::default();
    memory.import("a.csv", numbers(1200), "").unwrap();
    memory.import("a.csv", numbers(900), "").unwrap();
    assert_eq!(memory.column("n"), (0..1200).chain(0..900).map(Value::Int).collect::<Vec<_>>());
    assert_eq!(memory.column(ID_FIELD).iter().map(Value::to_string).collect::<BTreeSet<_>>().len(), 2100);
    assert_eq!(
        memory.shard_sizes(),
        [("Sale-0001".into(), 1000), ("Sale-0002".into(), 1000), ("Sale-0003".into(), 100)]
    );
}

#[test]
fn an_id_always_goes_to_the_same_shard() {
    let memory = Memory::default();
    assert_eq!(memory.import("a.csv", numbers(2500), "id=n").unwrap().shards.len(), 3);
    let report = memory.import("b.csv", "n\n7\n7\n", "id=n").unwrap();
    let stored = memory.stored();
    let with_id = stored.batches.iter().filter(|(_, batch)| values(batch, TABLE, ID_FIELD).contains(&"7".into()));
    assert_eq!(with_id.map(|(shard, _)| &**shard).collect::<Vec<_>>(), [&*report.shards[0]; 2]);
    assert_says(&report.notices[0], &["n repeats", "line 3"]);
    assert_says(&refusal("a.csv", "n,m\n1,1\nNA,2\n", "id=n"), &["line 3: it has no n"]);
}

#[test]
fn rows_go_to_the_shard_of_their_time() {
    let shards = |period| Memory::default().import("a.csv", format!("{CLEAN}Bun,1,1,,\n"), period).unwrap().shards;
    assert_eq!(shards("shard-by=day:day"), ["2024-01-31", "2024-02-01", "2024-12-05", "undated"]);
    assert_eq!(shards("shard-by=day:month"), ["2024-01", "2024-02", "2024-12", "undated"]);
    assert_eq!(shards("shard-by=day:year"), ["2024", "undated"]);
    assert_says(&refusal("a.csv", CLEAN, "shard-by=item:day"), &["line 2: field item", "TIMESTAMP"]);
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
    assert!(memory.shard_sizes().is_empty() && memory.stored().schema.tables.is_empty());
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
    let samples = [CLEAN, "sep=;\n\"a\";é\n1,5;3/4/24 5:06 PM\n", "{\"r\":[{\"a\":[1,\"é\"],\"b\":{\"c\":-1e3}}]}\n"];
    for round in 0..600 {
        let mut bytes = samples[round % samples.len()].as_bytes().to_vec();
        for _ in 0..3 {
            bytes.insert(random.usize(..=bytes.len()), *random.choice(b"\",;\r\n {}[]\\-.:0\0\xff").unwrap());
            bytes.remove(random.usize(..bytes.len()));
        }
        let outcome = Memory::default().import("data", &bytes, if round % 2 == 0 { "" } else { "skip-bad-rows" });
        assert!(outcome.err().is_none_or(|error| error.http_status() < 500), "{bytes:?}");
    }
}

#[test]
fn sparse_records_are_built_few_at_a_time() {
    let wide = Vec::from_iter((0..400).map(|key| format!(r#""k{key}":1"#))).join(",");
    let memory = Memory::default();
    assert_eq!(memory.import("a.ndjson", "{}\n".repeat(200) + &format!("{{{wide}}}\n"), "").unwrap().rows, 201);
    assert!(memory.stored().batches.iter().all(|(_, batch)| batch.objects() <= 10));
}
