//! JSON Expressions over documents.

use serde_json::{Value, json};

use super::{data, insert, jx};
use crate::harness::Server;

fn harbor() -> Server {
    let server = Server::start();
    let boats = json!([
        {"name": "Alba", "rig": "sloop", "tons": 4, "flags": ["red", "blue"], "hull": {"beam": 2.5, "wood": "oak"},
         "crew": [{"role": "cook", "age": 41}, {"role": "mate", "age": 29}]},
        {"name": "brisa", "rig": "ketch", "tons": 11, "flags": "red", "crew": {"role": "mate", "age": 35}},
        {"name": "Corvo", "rig": "sloop", "tons": 4.0, "hull": {"wood": "oak", "beam": 2.5}, "crew": []},
        {"name": "Dagny", "rig": "yawl", "tons": 0.3, "hull": {"wood": "elm"}},
        {"name": "Eider", "tons": null},
    ]);
    insert(&server, "boats", &boats);
    server
}

#[test]
fn a_condition_has_the_same_value_in_select_as_in_where() {
    let server = harbor();
    let (t, f, n) = (json!(true), json!(false), Value::Null);
    let cases = [
        (json!({"gt": {"tons": 4}}), [&f, &t, &f, &f, &n]),
        (json!({"not": {"lte": [4, "tons"]}}), [&f, &f, &f, &t, &n]),
        (json!({"and": [{"gte": {"tons": 1}}, "nothing"]}), [&t, &t, &t, &f, &f]),
        (json!({"not": {"gt": {"crew.age": 40}}}), [&f, &t, &n, &n, &n]),
        (json!({"ne": {"flags": "red"}}), [&t, &f, &f, &f, &f]),
        (json!({"not": {"in": ["rig", [{"literal": "yawl"}, {"literal": "ketch"}]]}}), [&t, &f, &t, &f, &t]),
        (json!({"eq": {"hull": {"beam": 2.5, "wood": "oak"}}}), [&t, &f, &t, &f, &f]),
        (json!({"coalesce": {"date": false}}), [&f, &f, &f, &f, &f]),
        (json!({"eq": ["rig", "tons"]}), [&f, &f, &f, &f, &t]),
        (json!({"prefix": {"name": "B"}}), [&f, &f, &f, &f, &f]),
        (json!({"regexp": {"rig": r".*(\w)\1.*"}}), [&t, &f, &t, &f, &f]),
        (json!({"lt": [{"mult": ["tons", 2]}, {"add": [8, 1]}]}), [&t, &f, &t, &t, &n]),
        (json!({"when": {"missing": "hull"}, "then": {"exists": "rig"}}), [&n, &t, &n, &n, &f]),
    ];
    for (condition, truths) in cases {
        let selected = data(&server, json!({"from": "boats", "select": {"name": "v", "value": condition}}));
        assert_eq!(selected, json!(truths), "{condition}");
        for (filter, wanted) in [(condition.clone(), &t), (json!({"not": condition}), &f)] {
            let names = ["Alba", "brisa", "Corvo", "Dagny", "Eider"].into_iter().zip(truths);
            let names: Vec<_> = names.filter(|(_, truth)| *truth == wanted).map(|(name, _)| name).collect();
            assert_eq!(
                data(&server, json!({"from": "boats", "select": "name", "where": filter})),
                json!(names),
                "{filter}"
            );
        }
    }
}

#[test]
fn rows_come_in_three_formats() {
    let server = harbor();
    let query = |format| json!({"from": "boats", "select": ["name", "hull.*"], "sort": {"name": "desc"}, "limit": 3, "format": format});
    let list = json!([{"name": "brisa"}, {"name": "Eider"}, {"name": "Dagny", "hull": {"wood": "elm"}}]);
    assert_eq!(data(&server, query("list")), list);
    assert_eq!(jx(&server, &query("table")).ok().json()["header"], json!(["name", "hull.wood"]));
    assert_eq!(
        data(&server, query("cube")),
        json!({"name": ["brisa", "Eider", "Dagny"], "hull.wood": [null, null, "elm"]})
    );
}

#[test]
fn groups_go_by_meaning_with_null_last() {
    let server = harbor();
    let groups =
        |by: &str, sort| data(&server, json!({"from": "boats", "groupby": by, "sort": sort, "format": "table"}));
    assert_eq!(groups("tons", json!({"tons": "desc"})), json!([[11, 1], [4, 2], [0.3, 1], [null, 1]]));
    assert_eq!(groups("flags", json!("flags")), json!([["blue", 1], ["red", 2], [null, 3]]));
    assert_eq!(groups("hull.*", json!("hull.wood")), json!([[null, "elm", 1], [2.5, "oak", 2], [null, null, 2]]));
    assert_eq!(data(&server, json!({"from": "boats", "groupby": "keel.*"})), json!([{"count": 5}]));
    let heaviest = json!({
        "from": "boats", "groupby": ["rig", "name"], "select": {"value": "tons", "aggregate": "max"},
        "sort": {"tons": "desc"}, "limit": 1,
    });
    assert_eq!(data(&server, heaviest), json!([{"rig": "ketch", "name": "brisa", "tons": 11}]));
}

#[test]
fn edges_keep_their_empty_cells_and_gather_the_rest_under_null() {
    let server = harbor();
    let tenths = json!({"value": "tons", "domain": {"type": "range", "min": 0.2, "max": 0.4, "interval": 0.1}});
    let query = json!({"from": "boats", "edges": ["rig", tenths], "where": {"ne": {"name": "brisa"}}, "limit": 2, "format": "cube"});
    assert_eq!(data(&server, query), json!({"count": [[0, 0, 0], [0, 0, 2], [0, 1, 1]]}));

    let overlapping = json!({"type": "range", "partitions": [{"min": 4, "max": 5}, {"min": 0, "max": 20}]});
    let lightest = json!({"value": "tons", "aggregate": "min", "name": "lightest", "default": -1});
    let query = json!({"from": "boats", "edges": {"value": "tons", "domain": overlapping}, "select": lightest, "format": "table"});
    assert_eq!(data(&server, query), json!([[4, 4], [0, 0.3], [null, -1]]));
}

#[test]
fn a_group_may_leave_out_null() {
    let server = harbor();
    let by = json!(["rig", {"value": "hull.wood", "allowNulls": false}]);
    let query = json!({"from": "boats", "groupby": by, "limit": 2, "format": "table"});
    assert_eq!(data(&server, query), json!([["sloop", "oak", 2], ["yawl", "elm", 1]]));
}

#[test]
fn a_range_that_crosses_zero_starts_a_part_there() {
    let server = Server::start();
    insert(&server, "tides", &json!([{"height": 0}]));
    let domain = json!({"type": "range", "min": -0.6, "max": 0.2, "interval": 0.2});
    let query = json!({"from": "tides", "edges": {"value": "height", "domain": domain}, "format": "table"});
    assert_eq!(data(&server, query), json!([[-0.6, 0], [-0.4, 0], [-0.2, 0], [0, 1], [null, 0]]));
}

#[test]
fn a_call_is_told_from_a_constant() {
    let server = harbor();
    let number = |text| json!({"number": {"literal": text}, "default": "name"});
    let cases = [
        (json!({"value": {"floor": {"div": ["tons", 3]}}}), json!(1.0)),
        (json!({"value": {"floor": {"length": 3}}}), Value::Null),
        (json!({"value": {"count": {"length": "keel"}}}), json!(0)),
        (json!({"value": "keel", "default": {"mult": ["tons", 2]}}), json!(8)),
        (json!({"value": "keel", "default": "tons"}), json!("tons")),
        (json!({"value": number("9007199254740995")}), json!(9_007_199_254_740_995_i64)),
        (json!({"value": number("NaN")}), json!("Alba")),
    ];
    for (mut column, expected) in cases {
        column["name"] = json!("v");
        assert_eq!(
            data(&server, json!({"from": "boats", "select": column, "limit": 1})),
            json!([expected]),
            "{column}"
        );
    }
    let totals = json!([
        {"value": "*", "aggregate": "count"},
        {"value": "keel", "aggregate": "sum", "default": {"sub": [0, 1]}},
    ]);
    assert_eq!(data(&server, json!({"from": "boats", "select": totals})), json!({"count": 5, "keel": -1}));
}

#[test]
fn a_nested_array_gives_a_row_for_each_item() {
    let server = harbor();
    let query = json!({"from": "boats.crew", "select": ["name", "crew.role"], "where": {"gt": {"tons": 1}}, "sort": "age", "format": "table"});
    assert_eq!(data(&server, query), json!([["Alba", "mate"], ["brisa", "mate"], ["Alba", "cook"], ["Corvo", null]]));
}

#[test]
fn variance_keeps_its_digits_on_large_values() {
    let server = Server::start();
    insert(&server, "tides", &json!([{"at": 4_000_000_001_i64}, {"at": 4_000_000_003_i64}, {"at": "low"}]));
    let stats = data(&server, json!({"from": "tides", "select": {"value": "at", "aggregate": "stats"}}));
    assert_eq!((&stats["count"], &stats["var"]), (&json!(2), &json!(1.0)));
}

#[test]
fn a_fault_is_named_with_its_place() {
    let server = harbor();
    let nested = |depth| (0..depth).fold(json!("tons"), |inner, _| json!({"add": [inner, "tons"], "default": 0}));
    let wide = json!({"type": "range", "min": 0, "max": 5000, "interval": 1});
    let bulky = json!({"value": "a", "aggregate": "sum", "name": "s", "default": "x".repeat(200_000)});
    let cases = [
        (json!({"edges": {"value": "a", "domain": wide}, "select": bulky}), 413, "at most 512 MiB"),
        (
            json!({"where": {"and": [true, {"prefx": {"a": "b"}}]}}),
            400,
            r#"where.and[1]: unknown operator "prefx"; did you mean "prefix"?"#,
        ),
        (
            json!({"select": [{"name": "d", "value": {"div": [1]}}]}),
            400,
            "select[0].value.div: expected 2 operands, found 1",
        ),
        (json!({"where": {"eq": {"name": {"ref": "boats.json"}}}}), 400, r#"where.eq.name: "ref" is refused"#),
        (json!({"where": {"gt": {"at": {"date": "today-2weks"}}}}), 400, "where.gt.at.date: bad date"),
        (json!({"where": {"gt": {"tons": {"add": [1, 2]}}}}), 400, "where.gt.tons: the simple form takes a constant"),
        (json!({"groupby": "rig", "sort": "tons"}), 400, "sort[0]: expected a group's name"),
        (json!({"from": "baots"}), 404, r#"did you mean "boats"?"#),
        (json!({"where": nested(32)}), 413, "nested at most 32 deep"),
        (
            json!({"edges": [{"value": "a", "domain": wide}, {"value": "b", "domain": wide}]}),
            413,
            "more than 1000000 cells",
        ),
    ];
    for (mut query, status, message) in cases {
        query.as_object_mut().unwrap().entry("from").or_insert(json!("boats"));
        let response = jx(&server, &query);
        assert_eq!(response.status, status, "{query}");
        assert!(response.json()["error"].as_str().unwrap().contains(message), "{}", response.text());
    }
    let deepest = json!({"from": "boats", "select": {"name": "v", "value": nested(31)}, "limit": 1});
    assert_eq!(data(&server, deepest), json!([128]));
}
