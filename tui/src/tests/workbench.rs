//! The Query screen.

use std::sync::Arc;

use crossterm::event::Event;
use insta::assert_snapshot;
use serde_json::json;
use volans_shared::api::{ColumnType, Language, QueryReply};
use volans_shared::{Error, Value};

use super::Console;
use super::sample::{self, Sample, reply};
use crate::backend::Change;
use crate::query::starter;
use crate::work::{Report, Request};
use crate::{Example, Options, theme};

pub(super) fn months() -> QueryReply {
    let rows = (1..=12).map(|month| json!([format!("2029-{month:02}-01 00:00:00"), 500 + month * month % 7 * 150]));
    let mut months = reply(&["SendDate", "COUNT(*)"], 1, rows.collect());
    months.columns[0].ty = ColumnType::Timestamp;
    months
}

/// Options with which the console opens on DQL.
fn on_dql() -> Options {
    Options { examples: vec![Example::new("", starter::first(Language::Dql, "Mail", "Message"))], ..Options::default() }
}

fn dql_console() -> Console {
    Console::with(Sample::filled(), on_dql(), true)
}

/// The distribution of `Sender.Department`, chosen in the tree.
fn by_department() -> Console {
    let mut console = Console::new();
    console.expect(sample::departments()).press("↓ ↓ ↓ ↓ ↓ → ↓ ↓ enter tab tab");
    console
}

#[test]
fn an_empty_database_says_how_to_load_data() {
    let mut console = Console::with(Sample::default(), Options::default(), true);
    assert_snapshot!(console.screen());
    console.backend.state().apps = Sample::filled().state().apps.clone();
    console.wait(2000).shows("Lunch");
}

#[test]
fn it_opens_on_rows_with_wide_and_control_characters() {
    assert_snapshot!(Console::new().screen());
}

#[test]
fn a_field_in_the_tree_gives_a_bar_chart() {
    assert_snapshot!(by_department().screen());
}

#[test]
fn a_timestamp_in_the_tree_gives_a_line_chart() {
    let mut console = Console::new();
    console.expect(reply(&["min", "max"], 0, json!([["2019-01-01 00:00:00", "2029-12-31 00:00:00"]])));
    assert_snapshot!(console.expect(months()).press("↓ ↓ enter tab tab ↓ ↓").screen());
}

#[test]
fn enter_drills_into_a_group_and_escape_comes_back() {
    let mut console = by_department();
    console.expect(sample::messages()).press("↓ enter").shows("Sender.Department › Support").shows("Lunch");
    let asked = console.last_asked().query;
    assert_eq!((&asked["filter"], &asked["groups"]), (&json!(r#"Sender.Department = "Support""#), &json!(null)));
    console.press("esc").shows("TOP(50, Sender.Department)").shows("2/4");
}

#[test]
fn documents_get_a_column_for_each_property() {
    let documents =
        json!([[2, {"status": "open", "customer": {"plan": "free"}}], [1, {"hours": 1.5, "status": "done"}]]);
    let mut console = Console::new();
    console.expect(reply(&["id", "document"], 0, documents)).press("end enter");
    assert_snapshot!(console.screen());
}

#[test]
fn the_inspector_follows_links() {
    let mut console = Console::new();
    console.expect(reply(&["_ID", "Subject", "Sender"], 0, json!([["m1", "Lunch", ["p*7"]]])));
    console.press("tab tab enter").shows("→ p*7");
    let sent = [json!(["p*7", "Teal Otter", ["m1", "m2", "m3"]]), json!(["p*7", "Teal Otter", ["m4", "m5", "m6"]])];
    console.expect(reply(&["_ID", "Name", "Sent"], 0, json!(sent))).press("↓ enter");
    assert_eq!(console.last_asked().query["filter"], r#"_ID = "p\u002a7""#);
    assert_snapshot!(console.screen());
    console.press("esc").shows("Message m1").press("esc").shows("1/4");
}

#[test]
fn completion_follows_a_link_path() {
    let mut console = dql_console();
    assert_snapshot!(console.press("/ ctrl+u").write("Size > 9 AND Sender.").screen());
    console.write("de").press("tab").write(" = x").press("enter");
    assert_eq!(console.last_asked().query["filter"], "Size > 9 AND Sender.Department = x");
}

#[test]
fn an_error_is_marked_in_its_place() {
    let mut console = dql_console();
    let error = Error::invalid("unknown field Sise; did you mean Size?").in_parameter("metrics").at(4);
    console.backend.state().replies.push_back(Err(error));
    assert_snapshot!(console.press("/ ↓").write("SUM(Sise)").press("↑ enter").screen());
    let (column, row) = console.find("Sise)");
    let is_marked = |column| console.buffer()[(column, row)].modifier == theme::FAULT.add_modifier;
    assert_eq!([column - 1, column, column + 3, column + 4].map(is_marked), [false, true, true, false]);
    assert_eq!(console.terminal.get_cursor_position().unwrap(), (column, row).into());
}

#[test]
fn a_paste_keeps_its_lines_and_each_language_its_draft() {
    let mut console = Console::new();
    console.click("JQL").press("ctrl+u").send(Event::Paste("/[a = 1]\r\n| count\n".into()));
    assert_snapshot!(console.press("ctrl+l").screen());
    console.click("JQL").press("enter");
    let asked = console.last_asked();
    assert_eq!((asked.language, asked.query), (Language::Jql, json!("/[a = 1]\n| count")));
}

#[test]
fn a_slow_query_can_be_cancelled_and_its_late_answer_is_dropped() {
    let mut console = Console::new();
    console.is_slow = true;
    console.press("f5").wait(2500).shows("running for 2.5 s").press("esc");
    let Some(Request::Run(ticket, request)) = console.held.pop() else { panic!("no query was sent") };
    assert_eq!(console.backend.state().changes, [Change::Cancel(request.id.unwrap())]);
    console.app.receive(Report::Answer(ticket, Ok(Arc::new(sample::departments()))));
    console.wait(0).shows("Lunch");
}

#[test]
fn a_large_result_scrolls_both_ways_and_sorts() {
    let row = |number: i64| vec![Value::Int(number), "x".repeat(50).into(), Value::Int(number * 7919 % 100_000)];
    let large = QueryReply::table(["n", "text", "last"].map(Into::into).into(), 0, (0..100_000).map(row).collect());
    let mut console = Console::new();
    console.expect(large).press("f5 tab tab end").shows("100,000/100,000 ›").shows("99999  xxx");
    console.press("→ → s").shows("‹ 1/100,000").shows("▼ last").shows("x…   99999");
    console.click("last").shows("▲ last").shows("x…       0");
}

#[test]
fn an_export_is_sorted_as_shown_and_replaces_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let mut console = Console::new();
    assert_snapshot!(console.press("tab tab → → s w").screen());
    console.press("ctrl+u").write("out.txt").press("enter").shows("End the name with").press("esc");
    let mut export = |name: &str| {
        let path = folder.path().join(name);
        console.press("w ctrl+u").send(Event::Paste(path.display().to_string())).press("enter");
        (std::fs::read_to_string(path).unwrap(), console.screen())
    };
    let (csv, _) = export("out.csv");
    assert!(csv.starts_with("_ID,Subject,Size,SendDate,Tags\nm4,'=1+1,56000,"), "{csv}");
    let objects: serde_json::Value = serde_json::from_str(&export("out.json").0).unwrap();
    assert_eq!((&objects[0]["Subject"], &objects[3]["Size"]), (&json!("=1+1"), &json!(null)));
    assert!(export("out.csv").1.contains("exists already"));
}

#[test]
fn there_are_examples_for_any_table() {
    let mut console = Console::new();
    assert_snapshot!(console.press("e").screen());
    console.write("jx").press("enter");
    assert_eq!(console.last_asked().language, Language::Jx);
}

#[test]
fn the_history_outlasts_the_console() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        let options = Options { history: Some(folder.path().join("history.jsonl")), ..on_dql() };
        Console::with(Sample::filled(), options, true)
    };
    open().press("/ ctrl+u").write("Size > 5").press("enter ctrl+l ctrl+u").write("/* | del").press("enter");
    let mut console = open();
    assert_snapshot!(console.press("h").screen());
    console.press("enter").shows("/* | del");
    assert_eq!(console.last_asked().language, Language::Dql, "a query that may write waits in the editor");
    console.press("ctrl+r").write("size").press("enter");
    assert_eq!(console.last_asked().query["filter"], "Size > 5");
}
