//! The places where EJDB 2.80 departs from its own manual or loses data, and Volans must not.

use super::{APP, Port};

const NONE: [i64; 0] = [];

#[test]
fn replies_and_commands_follow_the_manual() {
    let mut port = Port::start();
    port.load(&[r#"{"n":1}"#, r#"{"n":5}"#]);
    assert_eq!(port.server.send("PUT", &format!("{APP}/c/1"), r#"{"n":1}"#).ok().text(), "");
    assert_eq!(port.server.send("POST", APP, "@c/[n = 9]").ok().text(), "");
    assert_eq!([port.order("query c /* | count"), port.socket.reply()], ["2", ""]);
    assert!(port.refusal("rmi c 8 /n").contains("no index"));
    assert!(port.refusal("q c /*").contains("bad JQL"));
    assert_eq!(port.server.send("PATCH", &format!("{APP}/other/1"), "{}").status, 404);
    assert_eq!(port.collections().as_array().unwrap().len(), 1);
}

#[test]
fn all_of_the_grammar_is_accepted() {
    let mut port = Port::start();
    port.load(&[r#"{"n":1}"#, r#"{"n":5,"m":2}"#]);
    for (operator, id) in
        [("!> 1", 1), ("!gt 1", 1), ("!>= 5", 1), ("!gte 5", 1), ("!< 5", 2), ("!lt 5", 2), ("!<= 1", 2), ("!lte 1", 2)]
    {
        assert_eq!(port.ids(&format!("/[n {operator}]")), [id], "{operator}");
    }
    assert_eq!(port.documents("( /m or /x ) | /n/"), [r#"{"n":5}"#]);
    assert_eq!(port.server.send("POST", APP, " \n@c/* | count").ok().text(), "2");
}

#[test]
fn logic_judges_the_whole_document() {
    let mut port = Port::start();
    port.load(&[r#"{"a":1,"b":1}"#, r#"{"a":1,"b":0}"#, "{}", r#"{"b":1,"c":1}"#, r#"{"b":1}"#]);
    assert_eq!(port.ids("/[a = 1] and not /[b = 1]"), [2]);
    assert_eq!(port.ids("/c or not /b"), [4, 3]);
    assert_eq!(port.ids("/a or /b and /c"), [4, 2, 1]);
}

#[test]
fn paths_and_comparisons_miss_nothing() {
    let mut port = Port::start();
    port.load(&[r#"{"x":{"x":{"y":1}}}"#, r#"{"*":1}"#]);
    assert_eq!(port.ids("/**/x/y"), [1]);
    assert_eq!(port.ids(r#"/"*""#), [2]);

    port.load(&[r#"{"v":"b"}"#, r#"{"v":"aaa"}"#, r#"{"v":7}"#, r#"{"v":0.3}"#, r#"{"v":1.5}"#, r#"{"v":1}"#]);
    assert_eq!(port.ids(r#"/[v > "ab"] and /[v ~ b or v ~ a]"#), [1]);
    assert_eq!(port.ids("/[v in 7]"), NONE);
    assert_eq!(port.ids(r#"/[v in {"k":7}]"#), NONE);
    assert_eq!(port.ids("/[v in [[], {}, 7]]"), [3]);
    assert_eq!(port.ids("/[v = 0.3]"), [4]);
    assert_eq!(port.ids("/=[3,5,4,6] | asc /v"), [4, 6, 5, 3]);
}

#[test]
fn an_index_changes_no_result() {
    let mut port = Port::start();
    port.load(&[r#"{"n":-4,"s":""}"#, r#"{"n":2}"#, r#"{"n":2}"#, r#"{"n":2.5,"s":["x"]}"#, "{}"]);
    port.order("idx c 8 /n");
    port.order("idx c 4 /s");
    let cases: [(&str, &[i64]); 7] = [
        ("/[n > 2]", &[4]),
        ("/[n <= 2]", &[3, 2, 1]),
        ("/[n < -1]", &[1]),
        ("/[n in [2, 2, -4]]", &[3, 2, 1]),
        (r#"/[s = ""]"#, &[1]),
        ("/[s = x]", &[]),
        ("/* | asc /n limit 9", &[5, 1, 3, 2, 4]),
    ];
    for (query, ids) in cases {
        assert_eq!(port.ids(query), ids, "{query}");
        assert!(port.plan(query).contains("SELECTED"), "{query}");
    }
    assert!(port.plan("/[n = 2] | inverse").contains("[INDEX] NO"));
    let moved = port.documents(r#"/[n >= 2] | apply [{"op":"increment","path":"/n","value":1}] | /n"#);
    assert_eq!(moved, [r#"{"n":3.5}"#, r#"{"n":3}"#, r#"{"n":3}"#]);
}

#[test]
fn a_refused_write_changes_nothing() {
    let mut port = Port::start();
    let documents = [r#"{"s":"a","g":1}"#, r#"{"s":"","g":1}"#];
    port.load(&documents);
    port.order("idx c 5 /s");
    assert_eq!(port.server.send("PUT", &format!("{APP}/c/2"), r#"{"s":"a"}"#).status, 409);
    assert!(port.refusal(r#"add c {"s":""}"#).contains("unique index on /s"));
    assert!(port.refusal("idx c 9 /g").contains("unique index on /g"));
    assert_eq!(port.documents("/* | inverse"), documents);
    port.order("idx c 8 /g");
    assert_eq!(port.collections()[0]["indexes"][1]["rnum"], 2);
}

#[test]
fn patches_follow_their_standards() {
    let mut port = Port::start();
    port.load(&[r#"{"a":1}"#, r#"{"b":2}"#]);
    assert_eq!(port.documents(r#"/* | apply {"x":1,"y":2} | /x"#), [r#"{"x":1}"#; 2]);
    assert_eq!(port.documents("/*"), [r#"{"b":2,"x":1,"y":2}"#, r#"{"a":1,"x":1,"y":2}"#]);
    let cases = [
        (r#"{"op":"copy","from":"/a","path":"/new"}"#, Some(r#"{"a":1,"l":[1,2,3],"new":1}"#)),
        (r#"{"op":"remove","path":"/no"}"#, None),
        (r#"{"op":"replace","path":"/no","value":1}"#, None),
        (r#"{"op":"remove","path":"/l/0"},{"op":"remove","path":"/l/1"}"#, Some(r#"{"a":1,"l":[2]}"#)),
        (r#"{"op":"replace","path":"","value":[7]}"#, Some("[7]")),
        (r#"{"op":"add","path":"/","value":0}"#, Some(r#"{"a":1,"l":[1,2,3],"":0}"#)),
        (r#"{"op":"increment","path":"/l/1","value":5}"#, Some(r#"{"a":1,"l":[1,7,3]}"#)),
        (r#"{"op":"increment","path":"/a","value":0.5}"#, Some(r#"{"a":1.5,"l":[1,2,3]}"#)),
    ];
    for (operations, patched) in cases {
        port.order(r#"set c 1 {"a":1,"l":[1,2,3]}"#);
        let failed = port.socket.ask(&format!("patch c 1 [{operations}]")).starts_with("ERROR");
        assert_eq!((!failed).then(|| port.documents("/=1").remove(0)).as_deref(), patched, "{operations}");
    }
}

#[test]
fn projections_add_up_and_joins_are_exact() {
    let mut port = Port::start();
    port.load(&[r#"{"a":{"b":1,"c":2},"r":1,"rest":1}"#, r#"{"r":9}"#]);
    port.order(r#"add far {"f":1}"#);
    assert_eq!(port.rows("/=1 | all + /a"), port.rows("/=1"));
    assert_eq!(port.documents("/=1 | /a + /a/b"), [r#"{"a":{"b":1,"c":2}}"#]);
    assert_eq!(port.documents("/* | /r<far - /a | asc /r"), [r#"{"r":{"f":1},"rest":1}"#, r#"{"r":9}"#]);
    assert_eq!(port.documents("/* | /r<far + /r/f"), [r#"{"r":9}"#, r#"{"r":{"f":1}}"#]);
}

#[test]
fn valid_json_is_kept_and_invalid_json_refused() {
    let mut port = Port::start();
    let document = format!(r#"{{"k":"\r\u0001\u0000end","K":1e-10,"{}":0.1234567890123}}"#, "long".repeat(100));
    port.load(&[&document]);
    assert_eq!(port.documents("/*"), [document]);
    for body in [r#"{"a":1,}"#, "[1,]", "{} more"] {
        assert_eq!(port.server.send("POST", &format!("{APP}/c"), body).status, 400, "{body}");
    }
}
