//! JQL over a table.

use serde_json::{Value, json};

use crate::harness::Server;

fn fleet() -> Server {
    let server = Server::start();
    let post = |path: &str, body: Value| {
        server.send_with("POST", path, &[("Content-Type", "application/json")], body.to_string()).ok();
    };
    let mut boat = json!({
        "Name": {"type": "TEXT"}, "Tons": {"type": "INTEGER"}, "Built": {"type": "TIMESTAMP"},
        "Flags": {"type": "TEXT", "collection": "true"}, "Crew": {"type": "LINK", "table": "Sailor", "inverse": "Boats"},
    });
    let xlink = |inverse, junction| json!({"type": "XLINK", "table": "Boat", "inverse": inverse, "junction": junction});
    boat["TowedBy"] = json!({"type": "TEXT"});
    (boat["Tug"], boat["Tows"]) = (xlink("Tows", "TowedBy"), xlink("Tug", "_ID"));
    boat["Hull"] = json!({"fields": {"Wood": {"type": "TEXT"}, "Beam": {"type": "INTEGER"}}});
    let sailor = json!({"Age": {"type": "INTEGER"}, "Boats": {"type": "LINK", "table": "Boat", "inverse": "Crew"}});
    post("/_applications", json!({"Fleet": {"tables": {"Boat": {"fields": boat}, "Sailor": {"fields": sailor}}}}));
    let objects = [
        json!({"_table": "Boat", "_ID": "b1", "Name": "Vega", "Tons": "3", "Built": "1999-05-01",
            "Flags": {"add": ["red", "blue"]}, "Crew": {"add": ["s1", "s2"]}}),
        json!({"_table": "Boat", "_ID": "b2", "Name": "Tern", "Tons": "8", "Flags": {"add": ["blue"]}, "Crew": {"add": ["s3"]}}),
        json!({"_table": "Sailor", "_ID": "s1", "Age": "20"}),
        json!({"_table": "Sailor", "_ID": "s2", "Age": "60"}),
        json!({"_table": "Sailor", "_ID": "s3", "Age": "40"}),
    ];
    post("/Fleet/north", json!({"batch": {"docs": objects.map(|object| json!({"doc": object}))}}));
    let towed = |id| json!({"doc": {"_table": "Boat", "_ID": id, "TowedBy": "b1", "Wood": "elm", "Beam": "2"}});
    post("/Fleet/west", json!({"batch": {"docs": [towed("7"), towed("12")]}}));
    for shard in ["north", "west"] {
        server.send("POST", &format!("/Fleet/_shards/{shard}"), "").ok();
    }
    server
}

#[test]
fn a_path_crosses_links_and_a_write_is_refused() {
    let server = fleet();
    let ask = |query: &str, shards: &str| {
        let request = json!({"app": "Fleet", "language": "jql", "name": "Boat", "query": query, "shards": shards});
        server.send("POST", "/_query", request.to_string()).json()
    };
    let cases = [
        ("/[Tons > 5]", json!([["b2", {"Name": "Tern", "Tons": 8, "Flags": ["blue"]}]])),
        ("/Crew/[Age > 30 and Age < 50] | /Name + /Crew", json!([["b2", {"Name": "Tern", "Crew": ["s3"]}]])),
        ("/Crew/*/[Age = 60] | /Crew/Age", json!([["b1", {"Crew": [{"Age": 20}, {"Age": 60}]}]])),
        (r#"/[Built < "2000-01-01"] and /Flags/[** = red] | /Tons"#, json!([["b1", {"Tons": 3}]])),
        ("/[Flags not ni red] | /Tons", json!([["b2", {"Tons": 8}]])),
        ("/[Flags ni red or Flags = blue] | count", json!([[2]])),
        (r#"/[Flags = ["blue"]] | /Flags/*"#, json!([["b2", {"Flags": ["blue"]}]])),
        ("/[** = Tern] | /Crew/*/Age", json!([["b2", {"Crew": [{"Age": 40}]}]])),
        ("/[* ~ Bu] | /Tons", json!([["b1", {"Tons": 3}]])),
        (r#"/Crew/[[* re "^A"] > 50] | /Tons"#, json!([["b1", {"Tons": 3}]])),
        ("/[Tons = 3] | /Tows", json!([["b1", {"Tows": ["12", "7"]}]])),
        ("/[Tons = 3] | /Tows/Hull/Beam", json!([["b1", {"Tows": [{"Beam": 2}, {"Beam": 2}]}]])),
        ("/* and not /Built | count", json!([[1]])),
        ("/* | /Tons | asc /Crew/Age", json!([["b1", {"Tons": 3}], ["b2", {"Tons": 8}]])),
    ];
    for (query, rows) in cases {
        let reply = ask(query, "north");
        assert_eq!(reply["rows"], rows, "{query}: {reply}");
    }
    assert_eq!(ask("/* | count", "south")["rows"], json!([[0]]));
    for (query, cause) in [("/* | del", "batch"), ("/[Tonz = 1]", "Tons"), ("/**/Age", "names its fields")] {
        assert!(ask(query, "north")["error"].as_str().unwrap().contains(cause), "{query}");
    }
    let refused = server.send("POST", "/_jql/Fleet/Boat", "{}");
    assert!(refused.status == 400 && refused.text().contains("batch"), "{}", refused.text());
}

#[test]
fn the_url_narrows_a_table_and_its_objects_read_as_documents() {
    let server = fleet();
    let ask = |parameters: &str, query| server.send("POST", &format!("/_jql/Fleet{parameters}"), query).ok().text();
    for (parameters, count) in [("", "4"), ("?shards=west", "2"), ("?range=a,b", "0")] {
        assert_eq!(ask(parameters, "@Boat/* | count"), count, "{parameters}");
    }
    assert_eq!(ask("", "@Boat/=[12, 7] | - all"), "\r\n\"12\"\t{}\r\n\"7\"\t{}");
    let cases = [
        ("/Hull", r#"{"Wood":"elm","Beam":2}"#),
        ("all - /Hull", r#"{"TowedBy":"b1"}"#),
        ("/Tug/Built + /Tug/Crew/Age", r#"{"Tug":[{"Built":"1999-05-01 00:00:00","Crew":[{"Age":20},{"Age":60}]}]}"#),
    ];
    for (projection, document) in cases {
        let reply = server.send("POST", "/_jql/Fleet", format!("@Boat/=7 | {projection}")).ok().text();
        let shown: Value = serde_json::from_str(reply.split_once('\t').unwrap().1).unwrap();
        assert_eq!(shown, serde_json::from_str::<Value>(document).unwrap(), "{projection}");
    }
    assert_eq!(server.send("GET", "/_jql/Fleet/Boat/7", "").ok().json()["Wood"], "elm");
    assert_eq!(server.send("GET", "/_jql/Fleet/Boat/8", "").status, 404);
}

#[test]
fn a_placeholder_of_the_wrong_type_is_refused() {
    let server = Server::start();
    for (query, value) in [("@c/* | /?", json!(["a", "b"])), ("@c/=?", Value::Null)] {
        let request = json!({"app": "Fleet", "language": "jql", "query": query, "params": [value]});
        assert_eq!(server.send("POST", "/_query", request.to_string()).status, 400, "{query}");
    }
}
