//! `volans sql`.

use std::path::Path;

use crate::harness::{Output, volans};

fn sql(folder: &Path, args: &[&str]) -> Output {
    Output::of(volans().current_dir(folder).args(["sql", "--data", "data"]).args(args))
}

#[track_caller]
fn csv(folder: &Path, text: &str) -> String {
    let output = sql(folder, &[text, "--format", "csv"]);
    assert!(output.success, "{text}: {}", output.stderr);
    output.stdout.replace('\r', "")
}

#[test]
fn files_are_joined_with_no_set_up() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("sales.csv"), "shop,sold\n1,2\n1,3\n2,4\n").unwrap();
    std::fs::write(folder.join("shops.ndjson"), "{\"id\": 1, \"town\": \"Ely\"}\n").unwrap();
    assert!(sql(folder, &["SELECT * FROM 'shops.ndjson'", "--output", "shops.parquet"]).success);
    let join = "SELECT town, sum(sales.sold) FROM 'sales.csv' JOIN 'shops.parquet' s ON shop = s.id GROUP BY town";
    assert_eq!(csv(folder, join), "town,sum\nEly,5\n");
    assert!(!folder.join("data").exists());

    csv(folder, "CREATE TABLE kept AS SELECT * FROM 'sales.csv' WHERE sold > 2");
    assert_eq!(csv(folder, "SELECT count(*) FROM kept JOIN 'shops.parquet' ON shop = id"), "count\n1\n");
    let tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public'";
    assert_eq!(csv(folder, tables), "table_name\nkept\n");
}

#[test]
fn a_script_is_one_session_and_ends_at_its_first_error() {
    let folder = tempfile::tempdir().unwrap();
    let script = "SET TIME ZONE 'Asia/Tokyo'; SELECT '2024-01-01 00:00Z'::timestamptz::text AS t;\nSELECT 1 AS a, nope; SELECT 3";
    let output = sql(folder.path(), &[script, "--format", "ndjson"]);
    assert_eq!((output.success, output.stdout.as_str()), (false, "{\"t\":\"2024-01-01 09:00:00+09\"}\n"));
    let place = "line 2: SELECT 1 AS a, nope; SELECT 3\n                       ^\n";
    assert!(output.stderr.ends_with(place), "{}", output.stderr);
}
