//! The Live, Shards and Cluster screens.

use insta::assert_snapshot;
use serde_json::json;
use volans_shared::Error;
use volans_shared::api::Language;
use volans_shared::time::DAY;

use super::Console;
use super::sample::{START, Sample, reply};
use crate::backend::Change;
use crate::work::{Feed, Report, Request};
use crate::{Example, Options, Part, Query};

#[test]
fn live_windows_make_a_chart_and_a_tail_that_pauses() {
    let text = r#"{"aggregation": {"type": "GROUP"}, "window": {}}"#;
    let live = Example::new("By relay", Query::new(Language::Bullet, "Mail", "sent").with(Part::Text, text));
    let examples = vec![Example::new("Rows", Query::new(Language::Dql, "Mail", "Message")), live];
    let mut console = Console::with(Sample::filled(), Options { examples, ..Options::default() }, true);
    console.press("2").shows("Listening");
    let Some(Request::Follow(ticket, _, lease)) = console.held.pop() else { panic!("nothing is followed") };
    let arrive = |console: &mut Console, count: i64| {
        let window = reply(&["relay", "n"], 1, json!([["north", count], ["south", 20]]));
        console.wait(1000).app.receive(Report::Window(ticket, window));
        console.wait(0);
    };
    (1..=8).for_each(|second| arrive(&mut console, second * 10));
    assert_snapshot!(console.screen());

    arrive(console.press("space"), 777);
    assert!(!console.shows("paused, 1 window waiting").screen().contains("777"));
    console.press("space").shows("777");
    assert_eq!(lease.strong_count(), 1);
    console.press("x").shows("ended after 9 windows");
    assert_eq!(lease.strong_count(), 0);
}

#[test]
fn a_live_query_that_fails_does_not_take_the_keyboard() {
    let mut console = Console::new();
    let Some(Request::Follow(ticket, ..)) = console.press("2").held.pop() else { panic!("nothing is followed") };
    console.app.receive(Report::Ended(ticket, Err(Error::limit("too many live queries"))));
    console.wait(0).shows("too many live queries").press("3").shows("RUNS");
}

#[test]
fn shards_are_listed_and_filtered() {
    let mut console = Console::new();
    assert_snapshot!(console.press("3").screen());
    console.press("/").write("mail unmerged").shows("1 shard ·").press("enter m").shows("Merged Mail/2029-12");
    console.press("enter");
    assert_eq!(console.last_asked().query["shards"], "2029-12");
}

#[test]
fn deleting_a_shard_takes_a_yes_and_meets_the_shard_that_was_chosen() {
    let mut console = Console::new();
    assert_snapshot!(console.press("3 ↓ d").screen());
    console.press("enter");
    assert_eq!(console.backend.state().changes, []);
    console.backend.state().shards.remove(0);
    console.wait(1000).press("d y").shows("Deleted Mail/2029-10");
}

#[test]
fn a_change_meets_the_marked_shards_that_are_shown() {
    let mut console = Console::new();
    assert_snapshot!(console.press("3 space ↓ space space").shows("3 marked").screen());
    console.press("/").write("2029-1").press("enter d").shows("2 marked shards").press("y").shows("Deleted 2 shards");
    console.press("esc esc a").shows("4 marked").press("a m").shows("Merged Mail/");
    let state = console.backend.state();
    assert_eq!(state.changes[0], Change::Each(state.shards[2..].iter().cloned().map(Change::Delete).collect()));
}

#[test]
fn the_command_line_goes_to_screens_and_panes() {
    let mut console = Console::new();
    assert_snapshot!(console.press("3 :").screen());
    console.write("s").press("tab").write("compacting").press("enter").shows("1 shard ·").shows("2029-10");
    console.press(":").write("nod").press("enter").shows("d drain");
    console.press(":").write("shrads").press("enter").shows("shards");
    console.press(":").write("qu").press("enter").shows("'qu' may be query or quit");
    console.press(":").write("q").press("esc");
    assert!(!console.app.has_quit());
    assert!(console.press(": q enter").app.has_quit());
}

#[test]
fn draining_a_node_takes_a_yes_and_says_what_is_left() {
    let mut console = Console::new();
    assert_snapshot!(console.press("4 tab tab ↓ d").screen());
    console.press("enter :").write("drain 9").press("enter").shows("no node 9");
    console.press(":").write("drain 3").press("enter y").shows("Node 3 is leaving");
    assert_eq!(console.backend.state().changes, [Change::Drain(3)]);
}

#[test]
fn an_expiry_must_lie_ahead() {
    let mut console = Console::new();
    console.press("3 ↓ x").write("2001-01-01").press("enter").shows("That is past");
    console.press("ctrl+u").write("7d").press("enter ↑ x").shows("2030-01-31").press("ctrl+u enter");
    let state = console.backend.state();
    let (first, second) = (state.shards[0].clone(), state.shards[1].clone());
    assert_eq!(state.changes, [Change::Expire(second, Some(START + 7 * DAY)), Change::Expire(first, None)]);
}

#[test]
fn typing_replaces_what_a_prompt_suggests_unless_the_cursor_was_moved() {
    let mut console = Console::new();
    console.press("3 x").shows("2030-01-31").write("9d").press("enter");
    let shard = console.backend.state().shards[0].clone();
    assert_eq!(console.backend.state().changes, [Change::Expire(shard, Some(START + 9 * DAY))]);
    console.press("1 tab tab w home").write("my-").shows("my-results.csv");
}

#[test]
fn the_cluster_shows_its_load_and_cancels_a_query() {
    let mut console = Console::new();
    for second in 1..=12 {
        for load in console.backend.state().cluster.nodes.iter_mut().filter_map(|node| node.load.as_mut()) {
            load.objects_written += second * 1000;
            load.queries += 10;
            load.query_seconds += 0.01 * (second % 4 + 1) as f64;
        }
        console.wait(1000);
    }
    assert_snapshot!(console.click("Cluster").screen());
    console.press("x tab enter");
    assert_eq!(
        console.backend.state().changes,
        [Change::Cancel("2-17".into()), Change::Start("Mail/*/data-aging".into())]
    );
}

#[test]
fn a_dead_node_shows_at_the_next_look() {
    let mut console = Console::new();
    {
        let cluster = &mut console.backend.state().cluster;
        (cluster.node, cluster.nodes[0].up, cluster.nodes[0].load) = (2, false, None);
    }
    assert_snapshot!(console.press("4").wait(500).screen());
    console.app.receive(Report::Polled(Feed::Cluster, Err(Error::unavailable("no reply"))));
    assert!(!console.wait(0).shows("✗ no answer").screen().contains("● up"));
}
