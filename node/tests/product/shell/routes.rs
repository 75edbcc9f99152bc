//! `/_query` and the routes that show a node's state.

use serde_json::json;
use volans_shared::ErrorKind;
use volans_shared::api::QueryRequest;

use super::{batch, stock, sum_by_item};
use crate::harness::Server;

#[test]
fn a_query_gives_typed_rows_with_what_it_read() {
    let server = Server::start();
    stock(&server, &[]);
    let mut request = sum_by_item();
    let reply = server.send("POST", "/_query", request.to_string()).json();
    assert_eq!(reply["columns"][0], json!({"name": "item", "type": "text", "key": true}));
    assert_eq!(reply["columns"][1]["type"], "integer");
    assert_eq!([&reply["rows_scanned"], &reply["shards_read"], &reply["notices"]], [&json!(3), &json!(1), &json!([])]);
    assert!(reply["elapsed_ms"].as_f64().unwrap() > 0.0 && reply.get("plan").is_none());

    let arrow =
        server.send_with("POST", "/_query", &[("Accept", "application/vnd.apache.arrow.stream")], request.to_string());
    assert_eq!(arrow.header("content-type"), Some("application/vnd.apache.arrow.stream"));
    assert!(arrow.body.starts_with(&[0xff; 4]) && arrow.text().contains("jamtea"));

    server.send("POST", "/Shop/day2", batch("4", "tea", 100)).ok();
    request["explain"] = true.into();
    let later = server.send("POST", "/_query", request.to_string()).json();
    assert_eq!(later["rows"], reply["rows"]);
    assert!(later["notices"][0].as_str().unwrap().contains("shard day2 has unmerged batches"));
    assert_eq!(later["plan"][0]["application"], "Shop");
}

#[test]
fn a_refusal_reaches_the_client_whole() {
    let server = Server::start();
    stock(&server, &[]);
    let query = json!({"table": "Sale", "filter": "price > 1 AND ("});
    let error = server.client().query(&QueryRequest { app: "Shop".into(), query, ..Default::default() }).unwrap_err();
    assert_eq!(
        (error.kind, error.parameter.as_deref(), error.position),
        (ErrorKind::Invalid, Some("filter"), Some(15))
    );

    for (body, cause) in
        [("", "line 1"), ("{}", "app"), (r#"{"app": "Shop", "language": "kql"}"#, "kql"), (r#"{"ap": 1}"#, "ap")]
    {
        let reply = server.send("POST", "/_query", body);
        assert!(reply.status == 400 && reply.json()["error"].as_str().unwrap().contains(cause), "{}", reply.text());
    }
    assert_eq!(server.send("GET", "/_catalog?stale=perhaps", "").status, 400);
    assert!(!server.send("PATCH", "/_applications", "").text().is_empty());
    assert_eq!(server.send("DELETE", "/_queries/none", "").status, 404);
    assert_eq!(server.send("DELETE", "/_cluster/nodes/first", "").status, 400);
    assert_eq!(server.client().remove_node(1).unwrap_err().kind, ErrorKind::Conflict);
}

#[test]
fn a_node_shows_what_it_holds() {
    let server = Server::start();
    stock(&server, &[]);
    let client = server.client();
    assert_eq!(client.catalog().unwrap()[0].schema.tables[0].name, "Sale");
    let shards = client.shards(Some("Shop")).unwrap();
    assert_eq!(shards.iter().map(|shard| (&*shard.name, shard.objects)).collect::<Vec<_>>(), [("day1", 3)]);
    assert_eq!(client.shards(Some("Shed")).unwrap_err().kind, ErrorKind::NotFound);

    let status = client.cluster().unwrap();
    assert!(status.settled && status.nodes[0].up && status.nodes[0].http == server.address(), "{status:?}");
    assert!(status.groups.iter().all(|group| group.leader == Some(status.node) && group.voters == [status.node]));

    let metrics = server.send("GET", "/_metrics", "").text();
    assert!(metrics.contains("volans_http_responses_total{status=\"404\"} 1\n"), "{metrics}");
    assert_eq!(metrics.find("# EOF\n"), Some(metrics.len() - "# EOF\n".len()));
}
