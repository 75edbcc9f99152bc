//! `volans import`, `volans query`, `volans delete` and `POST /_import`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Output, Server, volans};

const RIDES: &str = "bike,minutes,station\nclassic,10,A\nelectric,NA,B\nclassic,25,B\n=cargo,7,\n";

/// A folder with some files, in which commands run and keep their data.
struct Desk(TempDir);

impl Desk {
    fn with(files: &[(&str, &str)]) -> Self {
        let desk = Self(tempfile::tempdir().expect("a temporary folder"));
        files.iter().for_each(|(name, text)| std::fs::write(desk.path().join(name), text).expect("a file"));
        desk
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    /// The arguments are separated by spaces.
    fn command(&self, arguments: &str) -> Command {
        let mut command = volans();
        command.current_dir(self.path()).env("TMPDIR", self.path()).args(arguments.split(' ')).args(["--data", "data"]);
        command
    }

    fn run(&self, arguments: &str) -> Output {
        Output::of(&mut self.command(arguments))
    }

    #[track_caller]
    fn stdout(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        assert!(output.success, "{}", output.stderr);
        output.stdout
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, cause: &str) {
        let output = self.run(arguments);
        assert!(!output.success && output.stderr.contains(cause), "{arguments}: {output:?}");
    }
}

fn numbers(count: usize) -> String {
    (0..count).fold("n,text\n".to_owned(), |text, n| text + &format!("{n},some words to fill a pipe\n"))
}

#[test]
fn a_file_and_its_import_give_one_answer() {
    let desk = Desk::with(&[("rides.csv", RIDES)]);
    let question = "-m COUNT(*),AVERAGE(minutes) -g bike --format csv";
    let expected = "bike,COUNT(*),AVERAGE(minutes)\n'=cargo,1,7.0\nclassic,2,17.5\nelectric,1,\n";
    assert_eq!(desk.stdout(&format!("query rides.csv {question}")), expected);
    assert_eq!(std::fs::read_dir(desk.path()).unwrap().count(), 1, "querying a file leaves nothing behind");
    let summary = desk.stdout("import rides.csv --into Bikes.Ride");
    assert!(summary.contains("minutes  INTEGER") && summary.contains("Imported 4 rows"), "{summary}");
    assert_eq!(desk.stdout(&format!("query Bikes.Ride {question}")), expected);
    assert_eq!(desk.stdout(&format!("query Bikes.Ride {question} --raw")), expected.replace('\'', ""));
}

#[test]
fn linked_files_are_joined() {
    let desk = Desk::with(&[("rides.csv", RIDES), ("stations.json", r#"[{"code": "B", "name": "Weir"}]"#)]);
    desk.stdout("import rides.csv --into Bikes.Ride --link station=Station");
    desk.stdout("import stations.json --into Bikes.Station --id code");
    let groups = desk.stdout("query Bikes.Ride -m COUNT(*) -g Station.name --format csv");
    assert_eq!(groups, "Station.name,COUNT(*)\n,2\nWeir,2\n");
    let objects = desk.stdout("query Bikes.Station -f Ride.minutes --format ndjson");
    assert_eq!(objects, "{\"_ID\":\"B\",\"Ride.minutes\":25}\n");
}

#[test]
fn a_refused_file_takes_the_others_with_it_unless_bad_rows_are_skipped() {
    let desk = Desk::with(&[("rides.csv", RIDES), ("more.csv", "bike,minutes\ntandem,3\ntandem,long\n")]);
    let count = || desk.stdout("query Bikes.Ride -m COUNT(*) --format csv");
    desk.stdout("import rides.csv --into Bikes.Ride");
    let refused = desk.run("import rides.csv more.csv --into Bikes.Ride");
    assert!(!refused.success && refused.stderr.contains("more.csv: line 3: field minutes"), "{}", refused.stderr);
    assert_eq!(count(), "COUNT(*)\n4\n");
    desk.stdout("import more.csv --into Bikes.Ride --skip-bad-rows");
    assert_eq!(count(), "COUNT(*)\n5\n");
    assert_eq!(std::fs::read_to_string(desk.path().join("Ride-bad-rows.txt")).unwrap(), "bike,minutes\ntandem,long\n");
}

#[test]
fn our_parquet_reads_back_from_standard_input() {
    let text = "at,ok,n,x\n2025-04-30 17:05:00.250,true,3,1.5\n,,,2.0\n";
    let desk = Desk::with(&[("a.csv", text)]);
    desk.stdout("query a.csv --output a.parquet");
    let file = std::fs::File::open(desk.path().join("a.parquet")).unwrap();
    assert_eq!(Output::of(desk.command("query - --format csv").stdin(file)).stdout, text);
}

#[test]
fn nested_records_stay_whole_in_a_collection() {
    let desk = Desk::with(&[("a.ndjson", "{\"who\":{\"age\":3}}\n{\"who\":{\"age\":9}}\n")]);
    desk.stdout("import a.ndjson --into Notes.people --collection");
    for target in ["Notes.people", "a.ndjson"] {
        let found = desk.stdout(&format!("query {target} --jql /who/[age>5] --format ndjson"));
        assert!(found.lines().count() == 1 && found.contains(r#"{"age":9}"#), "{found}");
    }
}

#[test]
fn a_long_listing_is_whole_and_a_closed_pipe_is_no_error() {
    let desk = Desk::with(&[("a.csv", &numbers(6000))]);
    for shard in ["one", "two"] {
        desk.stdout(&format!("import a.csv --into A.T --id n --shard {shard}"));
    }
    assert_eq!(desk.stdout("query A.T --format csv").lines().count(), 12_001);
    assert!(desk.run("query A.T").stderr.contains("showing 100 of 12000"));
    let mut child =
        desk.command("query A.T --format csv").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "_ID,n,text");
    let ending = child.wait_with_output().unwrap();
    assert!(ending.status.success() && ending.stderr.is_empty(), "{ending:?}");
}

#[test]
fn a_long_listing_of_documents_keeps_each_value_under_its_key() {
    // So many keys make the pages short.
    let wide: String = (0..300).map(|key| format!(",\"k{key}\":0")).collect();
    let mut lines = vec![format!("{{\"price\":1,\"name\":\"n\"{wide}}}")];
    lines.extend((1..10_500).map(|_| r#"{"name":"n","price":1}"#.to_owned()));
    lines.push(r#"{"late":true,"name":"n","price":1}"#.to_owned());
    let desk = Desk::with(&[("a.ndjson", &lines.join("\n"))]);
    desk.stdout("import a.ndjson --into A.c --collection");
    let csv = desk.run("query A.c --format csv");
    assert!(csv.stdout.starts_with("_ID,price,name,k0,") && csv.stderr.contains("late is left out"), "{}", csv.stderr);
    assert_eq!(csv.stdout.lines().filter(|line| line.split_once(',').unwrap().1.starts_with("1,n,")).count(), 10_501);
    assert!(desk.stdout("query A.c --format ndjson").lines().last().unwrap().contains(r#""late":true"#));
}

#[test]
fn an_import_cannot_give_a_dropped_field_another_type() {
    let server = Server::start();
    server.send("POST", "/_import/A/T", "x,y\nhello,1\n").ok();
    let schema = json!({"A": {"tables": {"T": {"fields": {"y": {"type": "INTEGER"}}}}}}).to_string();
    server.send_with("PUT", "/_applications/A", &[("Content-Type", "application/json")], schema).ok();
    assert!(server.send("POST", "/_import/A/T", "x,y\n5,2\n").text().contains("still holds values of another type"));
    server.send("POST", "/_import/A/T", "x,y\nagain,2\n").ok();
}

#[test]
fn the_route_reports_or_refuses_and_a_cut_upload_stores_nothing() {
    let server = Server::start();
    let mut cut = TcpStream::connect(server.address()).unwrap();
    write!(cut, "POST /_import/Bikes/Ride HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999\r\n\r\n{RIDES}").unwrap();
    let report = server.send("POST", "/_import/Bikes/Ride?shard=s&type=minutes%3Ddouble", RIDES).ok().json();
    assert_eq!(
        (&report["rows"], &report["shards"], &report["fields"][1]["type"]),
        (&json!(4), &json!(["s"]), &json!("DOUBLE"))
    );
    drop(cut);
    for (path, cause) in [
        ("/_import/Bikes/Ride?shard=s&id=station", "line 5: it has no station"),
        ("/_import/Bikes/Ride?sherd=s", "did you mean"),
        ("/_import/Bikes/no-name", "no-name"),
    ] {
        let refusal = server.send("POST", path, RIDES);
        assert!(refusal.status == 400 && refusal.text().contains(cause), "{}", refusal.text());
    }
    server.send("POST", "/Bikes/_shards/s", "").ok();
    let shards = server.client().shards(Some("Bikes")).unwrap();
    assert_eq!(shards.iter().map(|shard| (&*shard.name, shard.objects)).collect::<Vec<_>>(), [("s", 4)]);
}

#[test]
fn several_files_are_queried_as_one_table() {
    let desk = Desk::with(&[("rides.csv", RIDES), ("more.ndjson", r#"{"minutes": 100}"#)]);
    assert_eq!(desk.stdout("query rides.csv more.ndjson -m SUM(minutes) --format csv"), "SUM(minutes)\n142\n");
    desk.refuses("query rides.csv minutes>5", "give a query in quotes");
}

#[test]
fn an_output_file_holds_what_its_ending_says() {
    let desk = Desk::with(&[("rides.csv", RIDES)]);
    for name in ["out.xlsx", "out.csv.gz", "out.tsv"] {
        desk.refuses(&format!("query rides.csv --output {name}"), "or give --format");
        assert!(!desk.path().join(name).exists());
    }
    desk.stdout("query rides.csv -m COUNT(*) --output out.dat --format csv");
    assert_eq!(std::fs::read_to_string(desk.path().join("out.dat")).unwrap(), "COUNT(*)\n4\n");
}

#[test]
fn an_export_that_fails_leaves_the_older_file() {
    let records = "{\"n\": 1}\n".repeat(20_000) + "{\"n\": \"many\"}\n";
    let desk = Desk::with(&[("a.ndjson", &records), ("out.parquet", "older")]);
    let held = || std::fs::read(desk.path().join("out.parquet")).unwrap();
    desk.stdout("import a.ndjson --into A.notes --collection");
    desk.refuses("query A.notes --output out.parquet", "column n: \"many\" does not fit");
    assert_eq!(held(), b"older");
    std::fs::hard_link(desk.path().join("out.parquet"), desk.path().join("link.parquet")).unwrap();
    desk.stdout("query A.notes --limit 5 --output link.parquet");
    assert!(held().starts_with(b"PAR1") && held().ends_with(b"PAR1"));
}

#[test]
fn a_listing_that_a_default_limit_cuts_short_says_so() {
    let desk = Desk::with(&[("a.csv", &format!("n\n{}", "1\n".repeat(150)))]);
    desk.stdout("import a.csv --into A.T");
    let literal = |value| json!({"type": "literal", "value": value});
    let nested = |query| json!({"name": "query", "args": [literal(json!("dql")), literal(query)]});
    let notes = |flag, query: serde_json::Value| desk.run(&format!("query A {flag} {query}")).stderr;
    assert!(notes("--jx", json!({"from": "T", "select": "n"})).contains("only 10 of 150 rows"));
    assert!(notes("--qbj", json!({"function": nested(json!({"table": "T"}))})).contains("only 100 of 150 rows"));
    assert_eq!(notes("--jx", json!({"from": "T", "select": "n", "limit": 20})), "");
}

#[test]
fn a_query_of_what_is_not_there_says_what_is() {
    let desk = Desk::with(&[("rides.csv", RIDES)]);
    for command in ["query Bikes.Ride", "query Bikes.Ride --jql /*", "delete Bikes --yes"] {
        desk.refuses(command, "data holds no data");
    }
    assert!(!desk.path().join("data").exists());
    desk.stdout("import rides.csv --into Bikes.Ride --shard may");
    for target in ["Bikes", "Bikes.Journey", "Vehicles.Ride"] {
        desk.refuses(&format!("query {target}"), "; you can query Bikes.Ride\n");
    }
    assert!(!desk.run("query Bikes.Ride -g colour").stderr.contains("you can query"));
    for (scope, note) in [
        ("--shards may,june", "note: Bikes has no shard june; it has may\n"),
        ("--range n,z", "note: Bikes has no shard in that range; it has may\n"),
        ("--range a,z", ""),
    ] {
        assert_eq!(desk.run(&format!("query Bikes.Ride {scope}")).stderr, note);
    }
}

#[test]
fn an_import_is_taken_back_by_deleting_its_application() {
    let desk = Desk::with(&[("rides.csv", RIDES)]);
    desk.stdout("import rides.csv --into Bikes.Ride");
    desk.refuses("delete Bikes", "give --yes");
    desk.refuses("delete Bikes.Ride --yes", "give an application alone");
    desk.refuses("delete Bike --yes", "did you mean \"Bikes\"");
    assert_eq!(desk.stdout("delete Bikes --yes"), "Deleted Bikes.\n");
    desk.stdout("import rides.csv --into Bikes.Ride");
    assert_eq!(desk.stdout("query Bikes.Ride -m COUNT(*) --format csv"), "COUNT(*)\n4\n");
}

#[test]
fn the_query_to_try_leads_to_where_the_rows_went() {
    let desk = Desk::with(&[("rides.csv", RIDES), ("token", "a-token-that-is-long-enough")]);
    let mut import = desk.command("import rides.csv --into Bikes.Ride --token-file token");
    let summary = Output::of(import.env("VOLANS_URL", "http://127.0.0.1:0")).stdout;
    assert!(summary.ends_with("-g 'TOP(10,bike)' --data data --token-file token\n"), "{summary}");
}

#[test]
fn a_folder_or_a_glob_is_one_table_in_the_order_of_its_names() {
    let desk = Desk::with(&[]);
    for (name, text) in
        [("shop=9/a.csv", "n\n1\n"), ("shop=10/a.csv", "n\n2\n"), ("shop=10/_SUCCESS", "done"), ("shop=10/b.csv", "")]
    {
        let path = desk.path().join("sales").join(name);
        std::fs::create_dir_all(path.parent().unwrap()).and_then(|()| std::fs::write(&path, text)).unwrap();
    }
    for target in ["sales", "sales/*/*.csv", "sales/**/*"] {
        assert_eq!(desk.stdout(&format!("query {target} --format csv")), "n,shop\n1,9\n2,10\n", "{target}");
    }
    desk.refuses("query sales/*.json", "no files with data");
    assert!(desk.stdout("query sales --shard one -f n,_shard --format csv").ends_with("2,one\n"));
}

#[test]
fn a_link_that_leads_nowhere_says_so() {
    let desk = Desk::with(&[("rides.csv", RIDES), ("stations.csv", "code,name\nB,Weir\n")]);
    let notes = |command: &str| desk.run(&format!("import {command}")).stderr;
    assert!(notes("rides.csv --into A.Ride --link station=Station").contains("Station has no rows yet"));
    assert!(
        notes("stations.csv --into A.Station").contains("Ride links to the IDs of Station, and these rows have none")
    );
    assert!(
        notes("rides.csv --into A.Ride --link station=Station").contains("no value of station is an ID of Station")
    );
    desk.stdout("import stations.csv --into B.Station --id code");
    assert!(!notes("rides.csv --into B.Ride --link station=Station").contains("Station"));
}
