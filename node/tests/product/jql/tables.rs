//! JQL over a table.

use serde_json::{Value, json};

use crate::harness::Server;

fn fleet() -> Server {
    let server = Server::start();
    let post = |path: &str, body: Value| {
        server.send_with("POST", path, &[("Content-Type", "application/json")], body.to_string()).ok();
    };
    let boat = json!({
        "Name": {"type": "TEXT"}, "Tons": {"type": "INTEGER"}, "Built": {"type": "TIMESTAMP"},
        "Flags": {"type": "TEXT", "collection": "true"}, "Crew": {"type": "LINK", "table": "Sailor", "inverse": "Boats"},
    });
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
    server.send("POST", "/Fleet/_shards/north", "").ok();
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
