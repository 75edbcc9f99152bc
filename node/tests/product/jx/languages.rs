//! The same questions in DQL, JX and JQL, of the same data as a table and as a collection.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{APP, create_tables, insert, load_shard, post};
use crate::harness::Server;

const SOURCES: [&str; 2] = ["Landing", "landings"];

struct Landing {
    serial: i64,
    fish: &'static str,
    kilos: Option<i64>,
    port: &'static str,
}

/// In the table a landing links to its port; in the collection it holds it.
fn harbor() -> (Server, Vec<Landing>) {
    const PORTS: [&str; 3] = ["eastquay", "northquay", "westquay"];
    let mut random = fastrand::Rng::with_seed(6);
    let landing = |serial| Landing {
        serial,
        fish: ["cod", "coley", "hake", "ling"][random.usize(..4)],
        kilos: Some(random.i64(1..100)).filter(|kilos| kilos % 7 != 0),
        port: PORTS[random.usize(..3)],
    };
    let landings: Vec<_> = (0..300).map(landing).collect();

    let server = Server::start();
    let link = |table, inverse| json!({"type": "LINK", "table": table, "inverse": inverse});
    let (text, integer) = (json!({"type": "TEXT"}), json!({"type": "INTEGER"}));
    let fields = json!({"Serial": integer, "Fish": text, "Kilos": integer, "Port": link("Port", "Landings")});
    let port_fields = json!({"Name": text, "Landings": link("Landing", "Port")});
    create_tables(&server, &json!({"Landing": {"fields": fields}, "Port": {"fields": port_fields}}));
    let record = |landing: &Landing, mut more: Value| {
        (more["Serial"], more["Fish"]) = (json!(landing.serial), json!(landing.fish));
        landing.kilos.inspect(|kilos| more["Kilos"] = json!(kilos));
        more
    };
    for (shard, landings) in ["a", "b", "c"].into_iter().zip(landings.chunks(100)) {
        let ports = PORTS.map(|port| json!({"_table": "Port", "_ID": port, "Name": port}));
        let object =
            |it: &Landing| record(it, json!({"_table": "Landing", "_ID": it.serial.to_string(), "Port": it.port}));
        load_shard(&server, shard, landings.iter().map(object).chain(ports));
    }
    insert(&server, "landings", &landings.iter().map(|it| record(it, json!({"Port": {"Name": it.port}}))).collect());
    (server, landings)
}

fn rows(server: &Server, language: &str, source: &str, query: Value) -> Vec<Value> {
    let request = json!({"app": APP, "language": language, "name": source, "query": query});
    serde_json::from_value(post(server, "/_query", &request).ok().json()["rows"].take()).expect("a list of rows")
}

#[test]
fn filters_find_the_same_rows() {
    let (server, landings) = harbor();
    type Question = (&'static str, Value, &'static str, fn(&Landing) -> bool);
    let questions: [Question; 6] = [
        ("Fish=cod", json!({"eq": {"Fish": "cod"}}), "/[Fish = cod]", |it| it.fish == "cod"),
        ("Fish=co*", json!({"prefix": {"Fish": "co"}}), "/[Fish ~ co]", |it| it.fish.starts_with("co")),
        (
            "Kilos>=20 AND Kilos<30",
            json!([{"gte": {"Kilos": 20}}, {"lt": {"Kilos": 30}}]),
            "/[Kilos >= 20 and Kilos < 30]",
            |it| it.kilos.is_some_and(|kilos| (20..30).contains(&kilos)),
        ),
        ("Kilos IS NULL", json!({"missing": "Kilos"}), "/Fish and not /Kilos", |it| it.kilos.is_none()),
        (
            "Fish IN (hake,ling) OR Kilos>95",
            json!({"or": [{"in": {"Fish": ["hake", "ling"]}}, {"gt": {"Kilos": 95}}]}),
            r#"/[Fish in ["hake", "ling"]] or /[Kilos > 95]"#,
            |it| ["hake", "ling"].contains(&it.fish) || it.kilos > Some(95),
        ),
        (
            "Port.Name=westquay AND NOT Fish=cod",
            json!([{"eq": {"Port.Name": "westquay"}}, {"not": {"eq": {"Fish": "cod"}}}]),
            "/Port/[Name = westquay] and not /[Fish = cod]",
            |it| it.port == "westquay" && it.fish != "cod",
        ),
    ];
    for (dql, jx, jql, passes) in questions {
        let expected: Vec<_> = landings.iter().rev().filter(|it| passes(it)).map(|it| json!(it.serial)).collect();
        assert!(expected.len() > 10, "{dql} asks too little");
        for source in SOURCES {
            let serials = |language, query, pointer| -> Vec<Value> {
                rows(&server, language, source, query).iter().map(|row| row.pointer(pointer).unwrap().clone()).collect()
            };
            let in_dql = json!({"filter": dql, "fields": "Serial", "order": "Serial DESC", "limit": 0});
            let in_jx = json!({"where": jx, "select": "Serial", "sort": {"Serial": "desc"}, "limit": 1000});
            assert_eq!(serials("dql", in_dql, "/1"), expected, "{source}: {dql}");
            assert_eq!(serials("jx", in_jx, "/0"), expected, "{source}: {jx}");
            assert_eq!(
                serials("jql", json!(format!("{jql} | desc /Serial")), "/1/Serial"),
                expected,
                "{source}: {jql}"
            );
        }
    }
}

#[test]
fn groups_have_the_same_measures() {
    let (server, landings) = harbor();
    let mut kilos: BTreeMap<_, Vec<i64>> = BTreeMap::new();
    for landing in &landings {
        kilos.entry((landing.port, landing.fish)).or_default().extend(landing.kilos);
    }
    let row = |((port, fish), kilos): (&(&str, &str), &Vec<i64>)| {
        json!([port, fish, kilos.len(), kilos.iter().sum::<i64>(), kilos.iter().max()])
    };
    let expected: Vec<_> = kilos.iter().map(row).collect();
    for source in SOURCES {
        let in_dql = json!({"groups": "Port.Name,Fish", "metrics": "COUNT(Kilos),SUM(Kilos),MAX(Kilos)"});
        assert_eq!(rows(&server, "dql", source, in_dql), expected, "{source}");
        let select = ["count", "sum", "max"].map(|name| json!({"name": name, "value": "Kilos", "aggregate": name}));
        let groups = ["Port.Name", "Fish"];
        let in_jx = json!({"groupby": groups, "select": select, "sort": groups, "limit": 100});
        assert_eq!(rows(&server, "jx", source, in_jx), expected, "{source}");
        for ((port, fish), kilos) in &kilos {
            let in_jql = json!(format!("/Port/[Name = {port}] and /[Fish = {fish}] and /Kilos | count"));
            assert_eq!(rows(&server, "jql", source, in_jql), [json!([kilos.len()])], "{source}");
        }
    }
}
