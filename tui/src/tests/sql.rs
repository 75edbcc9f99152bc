//! SQL on the Query screen.

use crossterm::event::Event;
use insta::assert_snapshot;
use serde_json::json;
use volans_shared::api::{Language, QueryReply};
use volans_shared::{Error, Value};

use super::Console;
use super::sample::{self, Sample, reply};
use crate::session::Effect;
use crate::{Options, theme};

impl Console {
    /// Runs the text in a new tab.
    fn run_sql(&mut self, text: &str) -> &mut Self {
        self.press("ctrl+t").send(Event::Paste(text.to_owned())).press("enter")
    }

    fn last_sql(&self) -> String {
        let asked = self.last_asked();
        assert_eq!(asked.language, Language::Sql);
        asked.query.as_str().unwrap().to_owned()
    }
}

fn numbers(count: i64) -> QueryReply {
    QueryReply::table(vec!["n".into()], 0, (0..count).map(|number| vec![Value::Int(number)]).collect())
}

#[test]
fn a_table_opens_newest_first() {
    assert_eq!(Console::new().last_sql(), "SELECT _ID, * FROM Message\nORDER BY SendDate DESC NULLS LAST LIMIT 1000");
}

#[test]
fn groups_get_bars_and_open_into_rows() {
    let mut console = Console::new();
    console.expect(reply(&["Department", "count"], 0, json!([["Sales", 40], ["R'n'D", 15]])));
    console.run_sql("SELECT Department, count(*) FROM Person GROUP BY 1").press("esc ↓");
    assert_snapshot!(console.screen());
    console.expect(sample::messages()).press("enter");
    assert_eq!(console.last_sql(), "SELECT * FROM Person\nWHERE Department = 'R''n''D' LIMIT 1000");
}

#[test]
fn a_number_in_the_tree_gives_a_histogram_without_its_outliers() {
    let mut console = Console::new();
    console.expect(reply(&["min", "max", "usual"], 0, json!([[0, 9_000_000, [5.0, 980.0]]])));
    console.expect(reply(&["bucket", "count"], 0, json!([[0, 70], [100, 25], [1000, 2]]))).press("↓ ↓ ↓ enter");
    assert_snapshot!(console.screen());
}

#[test]
fn an_sql_error_is_marked_in_its_place() {
    let mut console = Console::new();
    console.backend.state().replies.push_back(Err(Error::invalid("column \"sise\" does not exist").at(17)));
    console.run_sql("SELECT 1;\nSELECT Sise FROM Message");
    assert_eq!(console.buffer()[console.find("Sise")].modifier, theme::FAULT.add_modifier);
}

#[test]
fn a_column_s_common_values_complete() {
    let mut console = Console::new();
    console.expect(reply(&["Department", "count"], 0, json!([["Sales", 9], ["Support", 5], ["Design", 1]])));
    console.press("ctrl+t").write("select * from person where department = 's");
    assert_snapshot!(console.screen());
    console.press("↓ tab enter");
    assert_eq!(console.last_sql(), "select * from person where department = 'Support' LIMIT 1000");
}

#[test]
fn a_drop_waits_for_a_yes() {
    let mut console = Console::new();
    assert_snapshot!(console.run_sql("DROP TABLE Person").screen());
    console.press("enter");
    assert_eq!(console.backend.state().asked.len(), 1);
    console.expect(QueryReply::default()).press("enter y").shows("Done.");
    assert_eq!(console.last_sql(), "DROP TABLE Person");
}

#[test]
fn sort_and_export_reach_beyond_the_fetched_rows() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("all.csv");
    let mut console = Console::new();
    console.expect(numbers(1000)).run_sql("SELECT n FROM t").shows("first rows");
    console.expect(numbers(1000)).press("esc s");
    assert_eq!(console.last_sql(), "SELECT n FROM t ORDER BY 1 DESC NULLS LAST LIMIT 1000");
    console.expect(numbers(3052)).press("w").send(Event::Paste(path.display().to_string())).press("enter");
    assert_eq!(console.shows("Wrote 3,052 rows").last_sql(), "SELECT n FROM t ORDER BY 1 DESC NULLS LAST");
    assert_eq!(std::fs::read_to_string(path).unwrap().lines().count(), 3053);
}

#[test]
fn each_tab_keeps_its_query_and_results() {
    let mut console = Console::new();
    console.expect(reply(&["answer"], 0, json!([[42]]))).run_sql("SELECT 42 AS answer").shows("tab 2 of 2");
    console.press("ctrl+n").shows("tab 1 of 2").shows("Lunch").press("ctrl+n").shows("SELECT 42");
}

#[test]
fn a_saved_query_is_there_in_the_next_console() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        let options = Options { history: Some(folder.path().join("history.jsonl")), ..Options::default() };
        Console::with(Sample::filled(), options, true)
    };
    open().run_sql("SELECT 7").press("ctrl+s").write("lucky").press("enter").shows("Saved as lucky");
    assert_eq!(open().press("h").write("lucky").press("enter").last_sql(), "SELECT 7 LIMIT 1000");
}

#[test]
fn a_value_is_found_and_copied() {
    let mut console = Console::new();
    console.press("tab tab f").write("SUMS").press("enter").shows("4/4").press("home f").write("lun").press("enter y");
    assert_eq!(console.app.take_effects(), [Effect::Copy("Lunch".to_owned())]);
    console.press("f").write("absent").press("enter").shows("is not in the results");
}

#[test]
fn a_log_s_message_gets_the_room_and_its_trace_its_lines() {
    let mut console = Console::new();
    let message = "The disk of the second relay is full\n\tat Store.write\n\tat Relay.run";
    console.expect(reply(&["ts", "level", "message"], 0, json!([["2030-01-01 10:00:00", "ERROR", message]])));
    console.run_sql("SELECT * FROM log").press("esc").shows("The disk of the second relay is full");
    assert_snapshot!(console.press("enter").screen());
}
