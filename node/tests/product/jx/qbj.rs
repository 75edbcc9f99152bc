//! QBJ.

use serde_json::{Value, json};

use super::{APP, create_tables, insert, load_shard, post};
use crate::harness::Server;

/// An argument that is a call, or else a literal.
fn argument(value: &Value) -> Value {
    json!({"type": "literal", if value.get("name").is_some() { "function" } else { "value" }: value})
}

/// `arguments` is a list of positional ones, or an object of named ones.
fn call(name: &str, arguments: Value) -> Value {
    match arguments {
        Value::Object(named) => {
            json!({"name": name, "kwargs": named.iter().map(|(key, value)| (key, argument(value))).collect::<Value>()})
        }
        list => json!({"name": name, "args": list.as_array().expect("a list").iter().map(argument).collect::<Value>()}),
    }
}

fn envelope(server: &Server, function: &Value) -> Value {
    post(server, &format!("/_qbj/{APP}?debug=true"), &json!({"id": 7, "function": function})).ok().json()
}

/// The result without its types.
fn result(server: &Server, function: &Value) -> Value {
    fn plain(typed: &Value) -> Value {
        match &typed["value"] {
            Value::Array(items) => items.iter().map(plain).collect(),
            Value::Object(members) => members.iter().map(|(key, member)| (key, plain(member))).collect(),
            scalar => scalar.clone(),
        }
    }
    let envelope = envelope(server, function);
    assert_eq!(envelope["error_msg"], "", "{function}");
    plain(&envelope["result"])
}

fn network() -> Server {
    let server = Server::start();
    insert(&server, "haplotypes", &json!([{"hap_id": 10, "fin": "long"}, {"hap_id": 20}, {"hap_id": 30}]));
    let fact = |id: i64, sea: &str| json!({"hap_id": id, "sea": sea});
    let deep = json!({"hap_id": 30, "sea": "south", "depth": 90.5});
    insert(&server, "facts", &json!([fact(10, "north"), fact(20, "north"), fact(20, "south"), deep]));
    let edge = |weight: f64, ends: &[i64]| json!({"weight": weight, "haps_id": ends});
    let edges = [edge(1.0, &[10, 20]), edge(8.0, &[20, 30]), edge(2.5, &[10, 20, 30]), edge(8.0, &[10, 30])];
    insert(&server, "edges", &json!(edges));
    server
}

#[test]
fn an_environment_picks_facts_haplotypes_and_edges() {
    let server = network();
    let cases = [
        (call("haplotype_by_id", json!(["10"])), json!({"hap_id": 10, "fin": "long"})),
        (call("haplotypes_by_environment", json!({"sea": "south", "depth": null})), json!([{"hap_id": 20}])),
        (call("edges_by_environment", json!([{"sea": "north"}])), json!([{"weight": 1.0, "haps_id": [10, 20]}])),
        (call("size", json!([call("edges_by_haplotype", json!([{"hap_id": 30}]))])), json!(3)),
        (call("environments", json!([["depth"]])), json!([{"depth": null}, {"depth": 90.5}])),
        (call("sum", json!({"env": {"sea": "north"}, "sea": "south"})), json!(8.0)),
        (call("kmeans", json!([[{"sea": "north"}, {"sea": "south"}], 1])), json!([[[0.5, 1.0, 0.5]], 0.5_f64.sqrt()])),
    ];
    for (function, expected) in cases {
        assert_eq!(result(&server, &function), expected, "{function}");
    }
    let description = result(&server, &call("describe", json!([])));
    assert_eq!(description["fact_attributes"], json!({"hap_id": "int", "sea": "unicode", "depth": "float"}));
    assert_eq!(description["edge_attributes"]["max_nodes"], 3);
}

#[test]
fn an_environment_is_listed_once() {
    let server = Server::start();
    insert(&server, "facts", &json!([{"hap_id": 1, "depth": 40}, {"hap_id": 2, "depth": 40.0}]));
    let environments = call("environments", json!([["depth", "depth"]]));
    assert_eq!(result(&server, &call("size", json!([environments]))), 1);
}

#[test]
fn the_network_may_be_tables() {
    let server = Server::start();
    let facts = json!({"hap_id": {"type": "INTEGER"}, "sea": {"type": "TEXT"}, "seen": {"type": "TIMESTAMP"}});
    let edges = json!({"weight": {"type": "DOUBLE"}, "haps_id": {"type": "INTEGER", "collection": "true"}});
    create_tables(&server, &json!({"facts": {"fields": facts}, "edges": {"fields": edges}}));
    insert(&server, "haplotypes", &json!([{"hap_id": 10}, {"hap_id": 20}, {"hap_id": 30}]));
    let fact = |id: i64, sea| json!({"_table": "facts", "_ID": id, "hap_id": id, "sea": sea, "seen": "2031-04-09"});
    let edge =
        |id, weight: f64, ends| json!({"_table": "edges", "_ID": id, "weight": weight, "haps_id": {"add": ends}});
    load_shard(&server, "a", [fact(10, "north"), fact(20, "north"), edge("e", 1.5, [10, 20])]);
    load_shard(&server, "b", [fact(30, "south"), edge("f", 4.0, [20, 30])]);

    let south = json!([{"hap_id": 30, "sea": "south", "seen": "2031-04-09T00:00:00"}]);
    let cases = [
        (call("facts_by_haplotype", json!([{"hap_id": 30}])), south),
        (call("haplotypes_by_environment", json!({"sea": "south"})), json!([{"hap_id": 30}])),
        (call("edges_by_environment", json!({"sea": "north"})), json!([{"weight": 1.5, "haps_id": [10, 20]}])),
        (call("environments", json!([["sea"]])), json!([{"sea": "north"}, {"sea": "south"}])),
        (call("sum", json!({"seen": "2031-04-09T00:00:00"})), json!(5.5)),
    ];
    for (function, expected) in cases {
        assert_eq!(result(&server, &function), expected, "{function}");
    }
    let description = result(&server, &call("describe", json!([])));
    assert_eq!(description["fact_attributes"], json!({"hap_id": "int", "sea": "unicode", "seen": "datetime"}));
    assert!(envelope(&server, &call("sum", json!({"see": 1})))["error_msg"].as_str().unwrap().contains("unknown fact"));

    let weights = call("query", json!(["jx", {"from": "edges", "select": "weight"}]));
    for function in [call("sum", json!([])), call("sum", json!({"nw": weights}))] {
        let narrowed = post(&server, &format!("/_qbj/{APP}?shards=b"), &json!({"id": 1, "function": function}));
        assert_eq!(narrowed.json()["result"]["value"], 4.0, "{function}");
    }
}

#[test]
fn stored_weights_measure_as_those_of_another_query_do() {
    let server = network();
    let weights = call("query", json!(["jx", {"from": "edges", "select": "weight"}]));
    for name in ["min", "max", "sum", "average", "median", "range", "var", "std", "variation", "kurtosis", "mode"] {
        let stored = result(&server, &call(name, json!([])));
        assert_eq!(result(&server, &call(name, json!({"nw": weights}))), stored, "{name}");
    }
    assert_eq!(result(&server, &call("var", json!([]))), 10.046875);
    assert_eq!(result(&server, &call("percentile", json!([[25, 100]]))), json!([2.125, 8.0]));
}

#[test]
fn an_explained_query_writes_nothing_and_passes_the_inner_notices_on() {
    let server = network();
    let delete = call("query", json!(["jql", "@edges/* | del"]));
    let reply = post(&server, "/_query", &json!({"app": APP, "language": "qbj", "query": delete, "explain": true}));
    assert!(reply.ok().json()["notices"].to_string().contains("is not carried out"));
    assert_eq!(result(&server, &call("sum", json!([]))), 19.5);
}

#[test]
fn the_time_limit_holds_for_calls_that_read_nothing() {
    let query = json!({"app": APP, "language": "qbj", "query": call("minus", json!([2, 1])), "timeout_ms": 0});
    assert!(post(&Server::start(), "/_query", &query).text().contains("time limit"));
}

#[test]
fn text_and_numbers_behave_as_in_python() {
    let server = Server::start();
    let cases = [
        ("rsplit", json!([" sei  hyse lyr ", null, 1]), json!([" sei  hyse", "lyr"])),
        ("rsplit", json!(["aaa", "aa"]), json!(["a", ""])),
        ("find", json!(["ål", "", 3]), json!(-1)),
        ("rfind", json!(["ål og ål", "l", -7, -1]), json!(1)),
        ("replace", json!(["ål", "", "-", 2]), json!("-å-l")),
        ("slice", json!([[1, 2, 3], 2, 1]), json!([])),
        ("sort", json!([[{"n": 1, "a": 0}, {}, {"n": 1}], "n", 2, true]), json!([{}, {"n": 1, "a": 0}, {"n": 1}])),
        ("floor", json!([9, -4]), json!(-3.0)),
        ("pow", json!([0, 0]), json!(1)),
        ("times", json!([2, "ål"]), json!("ålål")),
    ];
    for (name, arguments, expected) in cases {
        assert_eq!(result(&server, &call(name, arguments)), expected, "{name}");
    }
    for name in result(&server, &call("help", json!([]))).as_array().unwrap() {
        let doc = result(&server, &call("help", json!([name])))["doc"].take();
        assert!(doc.as_str().unwrap().starts_with(&format!("{}(", name.as_str().unwrap())), "{doc}");
    }
}

#[test]
fn a_failure_is_traced_and_a_bad_query_runs_nothing() {
    let server = network();
    let failed = envelope(&server, &call("minus", json!([1, call("div", json!([1, 0]))])));
    let expected = json!({
        "id": 7, "error": true, "error_msg": "function.args[1].function: div: divider is zero", "result": null,
        "stack_trace": "minus at function\ndiv at function.args[1].function",
    });
    assert_eq!(failed, expected);

    let message = |function| envelope(&server, &function)["error_msg"].as_str().unwrap().to_owned();
    let delete = call("query", json!(["jql", "@edges/* | del"]));
    let misspelt = message(call("minus", json!([delete, call("sise", json!([]))])));
    assert_eq!(misspelt, r#"function.args[1].function: unknown function "sise"; did you mean "size"?"#);
    assert_eq!(result(&server, &call("sum", json!([]))), 19.5);

    assert!(message(call("max", json!({"see": "north"}))).ends_with(r#"did you mean "sea"?"#));
    assert!(message(call("times", json!(["ål", i64::MAX]))).ends_with("at most 16 MiB"));
    let nested = |depth| (0..depth).fold(json!(0), |inner, _| call("minus", json!([inner, 1])));
    assert_eq!(result(&server, &nested(32)), -32);
    assert!(message(nested(33)).ends_with("at most 32 deep"));
}
