//! How every language reads a literal beside a table's field, and the notices for comparisons that mislead.

use serde_json::{Value, json};

use crate::harness::{Output, Server, volans};

/// Twelve trips, of which the first four differ from the rest.
fn trips() -> Server {
    let server = Server::start();
    let fields = json!({"rate": {"type": "float"}, "at": {"type": "timestamp"}, "town": {}, "zip": {}});
    server.send("POST", "/_applications", json!({"A": {"tables": {"Trip": {"fields": fields}}}}).to_string()).ok();
    let towns = ["Ni\u{302}mes", "Nîmes", "ΒΟΛΟΣ", "क्या है"];
    let trip = |n: usize| {
        let (rate, town) = (if n == 0 { "0.1" } else { "0.5" }, towns.get(n).unwrap_or(&"Oslo"));
        json!({"_table": "Trip", "_ID": n, "rate": rate, "at": format!("2030-05-06 {n:02}:00"), "town": town, "zip": n})
    };
    server.send("POST", "/A/s", super::batch(&(0..12).map(trip).collect())).ok();
    server.send("POST", "/A/_shards/s", "").ok();
    server
}

fn ask(server: &Server, language: &str, query: Value) -> Value {
    let request = json!({"app": "A", "name": "Trip", "language": language, "query": query});
    server.send("POST", "/_query", request.to_string()).json()
}

/// The replies of DQL, JQL, JX and Bullet to one comparison, each of which counts the trips that pass it.
fn counts(server: &Server, field: &str, relation: &str, literal: Value) -> [Value; 4] {
    let (jx, bullet) = if relation == "=" { ("eq", "==") } else { ("gt", ">") };
    let count = json!({"type": "GROUP", "attributes": {"operations": [{"type": "COUNT"}]}});
    let filter = json!({"field": field, "operation": bullet, "values": [literal]});
    [
        ask(server, "dql", json!({"filter": format!("{field}{relation}{literal}"), "metrics": "COUNT(*)"})),
        ask(server, "jql", format!("/[{field} {relation} {literal}] | count").into()),
        ask(server, "jx", json!({"select": {"aggregate": "count"}, "where": {jx: {field: literal}}})),
        ask(server, "bullet", json!({"filters": [filter], "aggregation": count})),
    ]
}

#[track_caller]
fn assert_notice(reply: &Value, words: &str) {
    assert!(reply["notices"][0].as_str().is_some_and(|notice| notice.contains(words)), "{reply}");
}

#[test]
fn a_literal_is_read_as_its_field_holds_it() {
    let server = trips();
    let cases = [
        ("rate", "=", json!(0.1), 1),
        ("rate", ">", json!(0.1), 11),
        ("at", ">", json!("2030-05-06T11:00:00.000000+02:00"), 2),
        ("at", "=", json!("2030-05-06 00:00:00"), 1),
        ("town", "=", json!("Ni\u{302}mes"), 2),
        ("town", "=", json!("Nîmes"), 2),
    ];
    for (field, relation, literal, expected) in cases {
        for reply in counts(&server, field, relation, literal.clone()) {
            assert_eq!(
                (&reply["rows"], &reply["notices"]),
                (&json!([[expected]]), &json!([])),
                "{field} {literal}: {reply}"
            );
        }
    }
    let searches =
        [("town:nîmes", 2), ("town=\"nî*\"", 2), ("town=βολος", 1), ("town:βολος", 1), ("town:क्या", 1), ("town:या", 0)];
    // The second search of a column goes through its term index.
    for (filter, expected) in searches.into_iter().chain(searches) {
        assert_eq!(
            ask(&server, "dql", json!({"filter": filter, "metrics": "COUNT(*)"}))["rows"],
            json!([[expected]]),
            "{filter}"
        );
    }
    let rates = ask(&server, "dql", json!({"metrics": "MIN(rate)", "groups": "rate"}));
    assert_eq!(rates["rows"], json!([[0.1, 0.1], [0.5, 0.5]]));
}

#[test]
fn times_in_a_collection_compare_as_times() {
    let server = Server::start();
    let lines = ["2030-05-06T23:30:00-01:00", "2030-05-07T00:30:00.000001Z", "2030-05-07T00:30:00+01:00"];
    let lines = lines.map(|at| json!({"at": at}).to_string()).join("\n");
    server.send_with("POST", "/_jql/A/Trip", &[("Content-Type", "application/x-ndjson")], lines).ok();
    let reply =
        ask(&server, "dql", json!({"filter": "at>=\"2030-05-07T02:00:00+02:00\"", "groups": "TRUNCATE(at,DAY)"}));
    assert_eq!(reply["rows"], json!([["2030-05-07 00:00:00", 2]]));
}

#[test]
fn a_plausible_wrong_number_comes_with_a_notice() {
    let server = trips();
    counts(&server, "zip", ">", json!(5)).iter().for_each(|reply| assert_notice(reply, "zip holds text"));
    counts(&server, "at", "=", json!("2030-05-06")).iter().for_each(|reply| assert_notice(reply, "only the midnight"));
    let cases = [
        ("jx", json!({"groupby": "zip"}), "only 10 of 12 groups"),
        ("jx", json!({"groupby": ["zip", "town"]}), "only the first 10 groups"),
        ("jx", json!({"edges": "zip"}), "zip: only 10 of 12 values"),
        ("jx", json!({"select": "zip"}), "only 10 of 12 rows"),
        ("jx", json!({"where": {"eq": {"town": "zip"}}}), "where.eq.town: \"zip\" is taken as a constant"),
        ("bullet", json!({"filter": []}), "unknown key \"filter\"; did you mean \"filters\"?"),
        (
            "bullet",
            json!({"aggregation": {"type": "GROUP", "fields": {"town": ""}, "attributes": {"operations": [{"type": "MEDIAN"}]}}}),
            "unknown operation \"MEDIAN\"; SQL has it",
        ),
    ];
    for (language, query, words) in cases {
        assert_notice(&ask(&server, language, query), words);
    }
    assert_eq!(ask(&server, "jx", json!({"groupby": "zip", "limit": 10}))["notices"], json!([]));

    let words = ["query", "A.Trip", "--url", server.url(), "--format", "ndjson", "--jx", r#"{"groupby": "zip"}"#];
    let (cut, longer) = (Output::of(volans().args(words)), Output::of(volans().args(words).args(["--limit", "11"])));
    assert!(cut.stderr.contains("only 10 of 12 groups"), "{cut:?}");
    assert_eq!((longer.stdout.lines().count(), &*longer.stderr), (11, ""));
}

#[test]
fn a_function_that_a_language_lacks_is_given_in_sql() {
    let server = trips();
    let cases = [
        ("dql", json!({"metrics": "MEDIAN(rate)"})),
        ("dql", json!({"groups": "ROUND(rate)"})),
        ("dql", json!({"filter": "LENGTH(town)>3"})),
        ("jx", json!({"select": {"value": "rate", "aggregate": "stddev"}})),
        ("jx", json!({"where": {"lower": "town"}})),
    ];
    for (language, query) in cases {
        let reply = ask(&server, language, query).to_string();
        assert!(reply.contains("SQL has it, with `volans sql`: SELECT "), "{reply}");
    }
}
