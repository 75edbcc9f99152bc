//! JSON Expressions over tables: links, xlinks, shards and timestamps.

use serde_json::json;

use super::{APP, create_tables, data, jx, load_shard, post};
use crate::harness::Server;

fn harbor() -> Server {
    let server = Server::start();
    let xlink = |inverse, junction| json!({"type": "XLINK", "table": "Trip", "inverse": inverse, "junction": junction});
    let trip = json!({
        "Left": {"type": "TIMESTAMP"}, "Miles": {"type": "INTEGER"}, "AfterID": {"type": "TEXT"},
        "Boat": {"type": "LINK", "table": "Boat", "inverse": "Trips"},
        "After": xlink("Before", "AfterID"), "Before": xlink("After", "_ID"),
    });
    let boat = json!({"Name": {"type": "TEXT"}, "Trips": {"type": "LINK", "table": "Trip", "inverse": "Boat"}});
    create_tables(&server, &json!({"Trip": {"fields": trip}, "Boat": {"fields": boat}}));
    let boat = |id, name| json!({"_table": "Boat", "_ID": id, "Name": name});
    let trip =
        |id, left, miles: i64, boat| json!({"_table": "Trip", "_ID": id, "Left": left, "Miles": miles, "Boat": boat});
    load_shard(
        &server,
        "a",
        [boat("1", "Alba"), trip("t1", "2031-01-31 23:00", 5, "1"), trip("t2", "2031-02-01", 7, "1")],
    );
    let mut later = trip("t3", "2031-02-28 12:00", 20, "2");
    later["AfterID"] = json!("t2");
    load_shard(&server, "b", [boat("2", "Brisa"), later]);
    server
}

#[test]
fn a_path_crosses_links_and_xlinks() {
    let server = harbor();
    let trips = json!({"from": "Trip", "select": ["Boat.Name", "After.Miles"], "where": {"gt": {"Miles": 5}}, "format": "table"});
    assert_eq!(data(&server, trips), json!([["Alba", null], ["Brisa", 7]]));
    let boats = json!({"from": "Boat", "select": ["*", "Trips"], "where": {"lt": {"Trips.Miles": 6}}});
    assert_eq!(data(&server, boats), json!([{"Name": "Alba", "_ID": "1", "Trips": ["t1", "t2"]}]));
    let miles = json!({"from": "Trip", "groupby": "Boat.Name", "select": {"value": "Miles", "aggregate": "sum"}, "format": "table"});
    assert_eq!(data(&server, miles), json!([["Alba", 12], ["Brisa", 20]]));

    let misspelt = jx(&server, &json!({"from": "Trip", "select": "Boat.Nmae"}));
    assert_eq!(misspelt.json()["error"], r#"table Boat: unknown field "Nmae"; did you mean "Name"?"#);
}

#[test]
fn a_timestamp_is_seconds() {
    let server = harbor();
    let february =
        data(&server, json!({"from": "Trip", "select": {"name": "at", "value": {"date": "2031-02-01"}}}))[0].take();
    let exact = json!({"from": "Trip", "select": "Left", "where": {"eq": {"Left": february}}});
    assert_eq!(data(&server, exact), json!([february]));
    let before = json!({"from": "Trip", "select": {"name": "s", "value": {"sub": ["Left", february]}}, "where": {"lt": {"Left": "2031-02-01"}}});
    assert_eq!(data(&server, before), json!([-3600]));
    let months = json!({"type": "time", "min": "2031-01-01", "max": "2031-04-01", "interval": "month"});
    let by_month = json!({"from": "Trip", "edges": {"value": "Left", "domain": months}, "format": "cube"});
    assert_eq!(data(&server, by_month), json!({"count": [1, 2, 0, 0]}));
}

#[test]
fn shards_narrow_a_table() {
    let server = harbor();
    let query = json!({"from": "Trip", "select": {"value": "Miles", "aggregate": "median"}, "format": "list"});
    for (parameters, median) in [("", 7.0), ("?shards=a", 6.0), ("?range=b", 20.0)] {
        assert_eq!(post(&server, &format!("/_jx/{APP}{parameters}"), &query).ok().json()["data"], median);
    }
}

#[test]
fn bullet_reads_each_value_behind_a_link() {
    let server = harbor();
    let records = |table: &str, query| {
        post(&server, &format!("/_bullet/{APP}/{table}/query?over=stored"), &query).ok().json()["records"].take()
    };
    let clauses = [
        ("Trips.Miles", "==", "7", json!([{"Name": "Alba", "miles": [5, 7]}])),
        ("Trips.After.Miles", ">", "6", json!([{"Name": "Brisa", "miles": 20}])),
        ("Trips.Miles", "SIZEIS", "1", json!([{"Name": "Brisa", "miles": 20}])),
    ];
    for (field, operation, value, expected) in clauses {
        let filters = json!([{"field": field, "operation": operation, "values": [value]}]);
        let query = json!({"filters": filters, "projection": {"fields": {"Name": "", "Trips.Miles": "miles"}}});
        assert_eq!(records("Boat", query), expected, "{field} {operation}");
    }
    let sum = json!({"operations": [{"type": "SUM", "field": "Trips.Miles", "newName": "miles"}]});
    assert_eq!(records("Boat", json!({"aggregation": {"type": "GROUP", "attributes": sum}})), json!([{"miles": 32.0}]));
    let top = json!({"aggregation": {"type": "TOP K", "size": 1, "fields": {"Boat.Name": "boat"}}});
    assert_eq!(records("Trip", top), json!([{"boat": "Alba", "COUNT": 2}]));

    let live = post(&server, &format!("/_bullet/{APP}/Trip/query?shards=a"), &json!({"duration": 1}));
    assert!(live.status == 400 && live.text().contains("over=stored"), "{}", live.text());
}

#[test]
fn a_star_below_a_group_of_links_is_the_far_tables_fields() {
    let server = Server::start();
    let link = |table, inverse| json!({"type": "LINK", "table": table, "inverse": inverse});
    let trip = json!({"Ends": {"fields": {"From": link("Port", "Out"), "To": link("Port", "In")}}});
    let port = json!({"Out": link("Trip", "From"), "In": link("Trip", "To")});
    create_tables(&server, &json!({"Trip": {"fields": trip}, "Port": {"fields": port}}));
    load_shard(&server, "a", [json!({"_table": "Trip", "_ID": "t", "From": "p", "To": "q"})]);
    assert_eq!(data(&server, json!({"from": "Trip", "select": "Ends.*"})), json!([{"Ends": {"_ID": ["p", "q"]}}]));
}
