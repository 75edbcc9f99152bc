//! The language: matching, writes, placeholders, errors and limits.

use serde_json::{Value, json};

use super::{APP, Port};

#[test]
fn the_stored_type_decides_how_a_literal_is_read() {
    let mut port = Port::start();
    port.load(&[r#"{"v":4}"#, r#"{"v":4.5}"#, r#"{"v":"4"}"#, r#"{"v":"10"}"#, r#"{"v":true}"#, r#"{"v":null}"#, "{}"]);
    let cases: [(&str, &[i64]); 8] = [
        ("= 4", &[5, 3, 1]),
        (r#"= "4.5 m""#, &[2, 1]),
        ("< 5", &[6, 4, 3, 2, 1]),
        ("= true", &[5, 1]),
        ("> true", &[2]),
        ("!= 4", &[6, 4, 2]),
        ("~ 4", &[3, 2, 1]),
        (r#"re "^\d\.\d$""#, &[2]),
    ];
    for (comparison, ids) in cases {
        assert_eq!(port.ids(&format!("/[v {comparison}]")), ids, "{comparison}");
    }
}

#[test]
fn lists_tie_in_a_sort_so_that_the_next_key_decides() {
    let mut port = Port::start();
    port.load(&[r#"{"v":[1],"n":2}"#, r#"{"v":[2],"n":1}"#, r#"{"v":{"k":1},"n":3}"#]);
    assert_eq!(port.ids("/* | asc /v asc /n"), [3, 2, 1]);
}

#[test]
fn a_write_that_is_explained_changes_nothing() {
    let mut port = Port::start();
    port.load(&["{}"]);
    let app = APP.rsplit('/').next();
    let asked = json!({"app": app, "language": "jql", "query": "@c/* | del", "explain": true});
    let reply = port.server.send_with("POST", "/_query", &[], asked.to_string()).ok().text();
    assert!(reply.contains("not carried out"), "{reply}");
    assert_eq!(port.ids("/*"), [1]);
}

#[test]
fn a_query_that_writes_changes_all_of_its_documents_or_none() {
    let mut port = Port::start();
    let documents = [r#"{"n":1}"#, r#"{"n":"two"}"#, r#"{"n":3}"#];
    port.load(&documents);
    let refusal = port.refusal(r#"query c /* | apply [{"op":"increment","path":"/n","value":1}]"#);
    assert!(refusal.contains(r#"document 2: operation 1: "/n" is not a number"#), "{refusal}");
    assert_eq!(port.documents("/* | inverse"), documents);
}

#[test]
fn scans_see_every_write_in_every_block() {
    let mut port = Port::start();
    let documents: Vec<String> = (1..=9000).map(|n| format!(r#"{{"n":{n}}}"#)).collect();
    port.load(&documents.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(port.ids("/[n > 4000] | count"), [5000]);
    port.order(r#"set c 7 {"n":5000}"#);
    assert_eq!(port.ids("/[n = 5000]"), [5000, 7]);
    assert_eq!(port.ids("/[n > 4090 and n < 8200] | del | count"), [4110]);
    assert_eq!(port.ids("/[n > 4088] | inverse limit 3"), [4089, 4090, 8200]);
    assert!(port.plan("/* | limit 2").contains("DOCUMENTS: 2\n"));
    port.server.restart();
    assert_eq!(port.server.send("POST", APP, "@c/[n > 4000] | count").ok().text(), "891");
}

#[test]
fn placeholders_are_bound_as_values() {
    let mut port = Port::start();
    port.load(&[r#"{"s":"x] or /*","n":2}"#, r#"{"s":"y","n":1}"#]);
    let ask = |query: &str, params: Value| {
        let request = json!({"app": "port", "language": "jql", "query": query, "params": params});
        port.server.send("POST", "/_query", request.to_string()).json()
    };
    assert_eq!(ask("@c/[s = ?] | /:?", json!(["x] or /*", "n"]))["rows"], json!([[1, {"n": 2}]]));
    let params = json!({"ids": [1, 2], "patch": {"s": null}, "by": "/n", "most": 1});
    assert_eq!(ask("@c/=:ids | apply :patch | asc :by limit :most", params)["rows"], json!([[2, {"n": 1}]]));
    let unbound = ask("@c/[é = :other]", json!({}));
    assert_eq!(unbound["position"], 8, "{unbound}");
}

#[test]
fn bad_input_is_refused_with_its_place() {
    let port = Port::start();
    let refusal = |path: &str, body: &str| {
        let response = port.server.send("POST", &format!("{APP}{path}"), body);
        (response.status, response.text())
    };
    let doubling = [r#"{"op":"copy","from":"","path":"/-"}"#; 40].join(",");
    assert_eq!(refusal("/c", "[0]").0, 200);
    let cases = [
        ("", "@c/[n = 1] nor /m".to_owned(), 400, "position 11"),
        ("", r#"@c/[n re "(a"]"#.to_owned(), 400, "position 9: bad regular expression"),
        ("", r#"@c/* | apply [{"op":"ad"}]"#.to_owned(), 400, "add"),
        ("", format!("@c/* | apply [{doubling}]"), 413, "a patch may place"),
        ("", format!("{}@c/a", "(".repeat(100_000)), 413, "parentheses"),
        ("", format!("@c/a{}", " or /a".repeat(2000)), 413, "paths and comparisons"),
        ("", format!("@c{}", "/**".repeat(100)), 413, "steps"),
        ("", format!("@c/[a = {}", "[".repeat(100_000)), 400, "bad JSON"),
        ("/c", "{\n\"a\" 1}".to_owned(), 400, "line 2 column 5"),
        ("/c", r#"{"a":1,"a":2}"#.to_owned(), 400, "repeated"),
        ("/c", "[18446744073709551616]".to_owned(), 400, "64 bits"),
    ];
    for (path, body, status, cause) in cases {
        let refused = refusal(path, &body);
        assert!(refused.0 == status && refused.1.contains(cause), "{cause}: {refused:?}");
    }
}
