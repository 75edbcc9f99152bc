//! The commands around queries: formats, updates, schema changes, shards, tasks and the browser's page.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::{SCHEMA, batch, get, ids, library, load, rows};

#[test]
fn the_reply_takes_its_format_from_the_url_the_header_or_the_body() {
    let server = library();
    let is_json = |path: &str, headers: &[(&str, &str)], body: &str| {
        let reply = server.send_with("PUT", &format!("/Library/Book/_aggregate?{path}"), headers, body).ok();
        reply.text().starts_with('{')
    };
    let curl = [("Accept", "*/*"), ("Content-Type", "application/x-www-form-urlencoded")];
    assert!(!is_json("range=&api=2", &[], ""));
    assert!(is_json("range=", &[("Accept", "Application/JSON")], ""));
    assert!(!is_json("range=&format=xml", &[("Accept", "application/json")], ""));
    assert!(is_json("", &curl, r#"{"aggregate-search": {"shards": "a"}}"#));
    assert!(!is_json("", &curl, "<aggregate-search><query>Pages&gt;1</query><shards>a</shards></aggregate-search>"));
    for (path, expected) in [("range=&api=3", "version"), ("shard=a", r#"did you mean "shards"?"#), ("", "range")] {
        let reply = server.send("GET", &format!("/Library/Book/_query?{path}"), "");
        assert!(reply.status == 400 && reply.text().contains(expected), "{}", reply.text());
    }
}

#[test]
fn gzip_works_both_ways() {
    let server = library();
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(br#"{"aggregate-search": {"metric": "SUM(Pages)", "shards": "a"}}"#).unwrap();
    let headers = [("Content-Encoding", "gzip"), ("Accept-Encoding", "gzip")];
    let reply = server.send_with("PUT", "/Library/Book/_aggregate", &headers, packed.finish().unwrap());
    assert_eq!(reply.ok().json()["results"]["value"], "460");

    // The harness's client unpacks a reply and hides that it did, so this asks by hand.
    let mut socket = TcpStream::connect(server.address()).unwrap();
    write!(socket, "GET /_applications HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n").unwrap();
    let head = BufReader::new(socket).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    assert!(Vec::from_iter(head).contains(&"content-encoding: gzip".to_owned()));
}

#[test]
fn updates_show_after_a_merge_and_a_refused_batch_stores_nothing() {
    let server = library();
    let pages = || rows(&server, json!({"q": "_ID=b1", "f": "Pages,Tags"}));
    let update = batch(&json!([{"_table": "Book", "_ID": "b1", "Pages": 7, "Tags": "maps"}]));
    for _retry in 0..2 {
        assert_eq!(server.send("PUT", "/Library/a?Overwrite=false", &update).status, 201);
    }
    assert_eq!(pages(), json!([["b1", 120, ["Sea", "travel"]]]));
    let bad = batch(&json!([{"_table": "Book", "_ID": "b9"}, {"_table": "Book", "_ID": "b1", "Pages": "many"}]));
    let refusal = server.send("POST", "/Library/a", bad);
    assert!(refusal.status == 400 && refusal.text().contains("b1") && refusal.text().contains("Pages"));
    server.send("DELETE", "/Library/a", batch(&json!([{"_table": "Person", "_ID": "p2"}]))).ok();
    server.send("POST", "/Library/_shards/a", "").ok();
    assert_eq!(pages(), json!([["b1", 120, ["maps", "Sea", "travel"]]]));
    assert_eq!(ids(&server, json!("_ID=b9 OR Authors=p2")), "");
}

#[test]
fn a_schema_change_keeps_data_and_needs_the_key() {
    let server = library();
    let change = |from: &str, to: &str| server.send("PUT", "/_applications/Library", SCHEMA.replace(from, to));
    assert_eq!(change(r#""shelf""#, r#""other""#).status, 400);
    assert_eq!(change(r#""integer""#, r#""boolean""#).status, 400);
    change(r#""Pages": {"type": "integer"},"#, "").ok();
    assert_eq!(get(&server, "Book/_query", &[("q", "Pages=120")]).status, 400);
    load(&server, "a", &json!([{"_table": "Book", "_ID": "b0"}]));
    change(r#""integer""#, r#""double""#).ok();
    assert_eq!(rows(&server, json!({"m": "SUM(Pages)"})), json!([[960.0]]));

    assert_eq!(server.send("DELETE", "/_applications/Library", "").status, 400);
    server.send("DELETE", "/_applications/Library/shelf", "").ok();
    server.send("POST", "/_applications", r#"<application name="Open"/>"#).ok();
    assert!(server.send("GET", "/Opem/_shards", "").text().contains(r#"did you mean "Open"?"#));
    server.send("DELETE", "/_applications/Open", "").ok();
    assert_eq!(server.send("GET", "/_applications?format=json", "").json(), json!({"applications": {}}));
}

#[test]
fn a_field_returns_only_in_a_shape_that_reads_its_data() {
    let server = library();
    let declare = |fields| {
        let schema = json!({"Library": {"key": "shelf", "tables": {"Book": {"fields": fields}, "Person": {}}}});
        server.send("PUT", "/_applications/Library", schema.to_string())
    };
    declare(json!({})).ok();
    for fields in [
        json!({"Title": {"type": "integer"}}),
        json!({"Tags": {"type": "text"}}),
        json!({"Authors": {"type": "link", "table": "Person", "inverse": "Made"}}),
        json!({"Authors": {"type": "text"}}),
    ] {
        let reply = declare(fields);
        assert!(reply.status == 400 && reply.text().contains(r#"shard "a" still holds"#), "{}", reply.text());
    }
    server.send("PUT", "/_applications/Library", SCHEMA.replace(r#""integer""#, r#""double""#)).ok();
    assert_eq!(ids(&server, json!("Pages>200 Authors.Name=Ada")), "b2 b4");
}

#[test]
fn a_body_is_read_in_the_encoding_that_it_names() {
    let server = library();
    let latin = |text: &str| Vec::from_iter(text.chars().map(|letter| u8::try_from(letter).unwrap()));
    let utf16 = |text: &str| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes));
    let book = |id| batch(&json!([{"_table": "Book", "_ID": id, "Title": "Fjärd"}]));
    let labelled = [("Content-Type", r#"application/json; Charset="ISO-8859-1""#)];
    server.send_with("POST", "/Library/c", &labelled, latin(&book("c1"))).ok();
    server.send("POST", "/Library/c", utf16(&book("c2"))).ok();
    server.send("POST", "/Library/_shards/c", "").ok();
    server.send("POST", "/_applications", utf16(SCHEMA)).ok();
    let search =
        r#"<?xml version="1.0" encoding="latin1"?><search><query>Title=fjärd</query><shards>c</shards></search>"#;
    let found = server.send("PUT", "/Library/Book/_query?format=json", latin(search)).ok().json();
    assert_eq!(found["results"]["totalobjects"], "2");
    let unknown = server.send_with("POST", "/Library/c", &[("Content-Type", "text/xml; charset=runes")], "<batch/>");
    assert!(unknown.status == 400 && unknown.text().contains("runes"));
}

#[test]
fn a_null_parameter_is_left_out_and_a_mistyped_application_gets_a_suggestion() {
    let server = library();
    let search = json!({"search": {
        "query": "Prequel.Pages=120", "order": "Pages", "shards": "a", "shards-range": null, "x-shards": "",
        "continue-at": null, "continue-after": "", "size": null,
    }});
    let found = server.send("PUT", "/Library/Book/_query", search.to_string()).ok().json();
    assert_eq!(found["results"]["totalobjects"], "1");
    for route in ["_query", "_aggregate", "_duplicates"] {
        let reply = server.send("GET", &format!("/Librar/Book/{route}?range="), "");
        assert!(reply.status == 404 && reply.text().contains(r#"did you mean "Library"?"#), "{}", reply.text());
    }
}

#[test]
fn with_auto_merge_concurrent_batches_all_show_at_once() {
    let server = library();
    let schema = SCHEMA.replace(r#""key""#, r#""options": {"auto-merge": true}, "key""#);
    server.send("POST", "/_applications", schema).ok();
    std::thread::scope(|scope| {
        for id in ["n1", "n2", "n3", "n4"] {
            let server = &server;
            scope.spawn(move || {
                server.send("POST", "/Library/a", batch(&json!([{"_table": "Book", "_ID": id}]))).ok();
                assert_eq!(ids(server, json!(format!("_ID={id}"))), id);
            });
        }
    });
}

#[test]
fn duplicates_and_statistics_describe_the_shards() {
    let server = library();
    let duplicates =
        |shards| server.send("GET", &format!("/Library/Person/_duplicates?format=json{shards}"), "").json();
    let both = json!({"totalobjects": "5", "docs": [{"doc": {"_ID": "p1", "shards": "a,b"}}]});
    assert_eq!(duplicates("")["results"], both);
    assert_eq!(duplicates("&shards=a")["results"], json!({"totalobjects": "4", "docs": []}));
    let statistics = server.send("GET", "/Library/_shards/a?format=json", "").ok().json();
    let published = &statistics["stats"]["tables"]["Book"]["numFields"]["Published"];
    assert_eq!([&published["min"], &published["min_pos"]], ["0", "1580514310000"]);
}

#[test]
fn the_aging_task_deletes_only_shards_that_are_still_set_to_expire() {
    let server = library();
    let command = |command| server.send("PUT", &format!("/_tasks/Library/*/data-aging?{command}"), "");
    command("suspend").ok();
    server.send("POST", "/Library/_shards/a?expire-date=2001", "").ok();
    server.send("POST", "/Library/_shards/a?expire-date=keep", "").ok();
    server.send("PUT", "/Library/_shards/b?expire-date=2001-02", "").ok();
    server.send("POST", "/Library/_shards/b", "").ok();
    let task = || server.send("GET", "/_tasks?format=json", "").json()["tasks"][0]["task"].take();
    let idle =
        json!({"name": "Library/*/data-aging", "schedule": "0 0 * * *", "state": "Undefined", "suspended": "true"});
    assert_eq!(task(), idle);
    assert_eq!(command("faster").status, 400);
    command("start").ok();
    assert_eq!(task()["state"], "Succeeded");
    assert_eq!(ids(&server, json!("*")), "b4");
}

#[test]
fn the_browser_page_keeps_stored_text_as_text() {
    let server = library();
    load(&server, "%3Cb%3E", &json!([{"_table": "Book", "_ID": "x", "Title": "<script>alert(1)</script>"}]));
    let page = |query: &str| server.send("GET", &format!("/_olapp{query}"), "").text();
    let overview = page("");
    assert!(overview.contains("<td>&lt;b&gt;</td>") && overview.contains("shards=%3Cb%3E"), "{overview}");
    assert!(page("?app=Library&table=Book&q=_ID=x").contains("<td>&lt;script&gt;alert(1)&lt;/script&gt;</td>"));
    server.send("POST", "/Library/%3Cb%3E", batch(&json!([{"_table": "Book", "_ID": "y"}]))).ok();
    assert!(page("?app=Library&table=Book").contains("unmerged batches of: &lt;b&gt;"));
    let refused = page("?app=Library&table=Book&q=%22%3E%3Cimg");
    assert!(refused.contains(r#"value="&quot;&gt;&lt;img""#) && refused.contains("position 1"), "{refused}");
}
