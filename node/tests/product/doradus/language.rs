//! What queries mean, above all where Doradus itself gets them wrong.

use serde_json::{Value, json};

use super::{get, ids, library, load, rows};

#[test]
fn clauses_select_what_the_manual_says() {
    let server = library();
    for (filter, expected) in [
        (r#"Title:"salt r*""#, "b1"),
        ("Title:(stars salt)", "b2"),
        ("Title:salt_and", "b2"),
        (r"Title='*\?'", "b3"),
        ("Pages=*", "b1 b2 b4"),
        ("Pages=many", ""),
        ("Published='2022-02-29'", "b4"),
        ("NOT Pages=120", "b2 b3 b4"),
        ("Cover=AQID AND NOT Cover=aqid", "b1"),
        ("Published<NOW(-1 DAY) AND NOT Published=PERIOD().TODAY AND Published.SECOND=5", "b2"),
        ("ALL(Tags) IN (sea, space)", "b2 b4"),
        ("ALL(Tags):(sea, travel)", "b1 b2"),
        ("ALL(Tags)=[s TO t}", "b2 b4"),
        ("NONE(Tags)>sea", "b2 b3"),
        ("ALL(Authors.City)=Oslo", "b2"),
        ("ALL(Authors).ALL(City)=Oslo", ""),
        ("COUNT(Authors.Wrote)>2", "b1 b2"),
        ("NOT $Long.WHERE(Tags=space)", "b1 b2 b3"),
        ("People.Name=Cy", "b1"),
        ("Authors.Friends.Name=Ada", "b1"),
        ("Prequel.$Long", "b4"),
        ("Sequels IS NULL", "b3 b4"),
        ("Prequel^.Title:road", "b2 b4"),
        ("Sequels^(1).Tags=space", "b2"),
    ] {
        assert_eq!(ids(&server, json!(filter)), expected, "{filter}");
    }
}

#[test]
fn the_deepest_queries_that_parse_also_run() {
    let server = library();
    let person = |mut query: Value| {
        query["table"] = "Person".into();
        rows(&server, query)
    };
    let (friends, nested) = ("Friends.".repeat(62), "NOT Friends.WHERE(".repeat(20));
    assert_eq!(
        person(json!({"q": format!("{friends}Name=Bo"), "f": format!("{friends}City")})),
        json!([["p2", "Lima"]])
    );
    assert_eq!(person(json!({"m": format!("COUNT({friends}Name)"), "q": "City=Lima"})), json!([[1]]));
    assert_eq!(
        person(json!({"m": "COUNT(*)", "q": format!("Name=Bo {nested}Name=Bo{}", ")".repeat(20))})),
        json!([[1]])
    );
}

#[test]
fn metrics_and_groups_are_exact() {
    let server = library();
    for (metrics, groups, expected) in [
        (
            "MIN(Published),MIN(Title),MAXCOUNT(Authors.Wrote)",
            "",
            json!([["1970-01-01 00:00:00", "Salt and Stars", 3]]),
        ),
        ("COUNT(Sequels^),DISTINCT(Prequel.Tags),MINCOUNT($Long.Tags)", "", json!([[3, 3, 1]])),
        ("MAX(Pages)-MIN(Pages)", "Title.INCLUDE('why?')", json!([["Why?", null]])),
        ("COUNT(*)", "Tags.INCLUDE(SEA)", json!([["Sea", 1], ["sea", 2]])),
        ("COUNT(*)", "TOP(2,TERMS(Title,(salt the)))", json!([["stars", 2], ["again", 1]])),
        ("COUNT(*)", "TERMS(Title).INCLUDE(salt),Pages", json!([["salt", 120, 1], ["salt", 340, 1]])),
        ("COUNT(*)", "BATCH(Title,t)", json!([["< t", 2], [">= t", 2]])),
        ("COUNT(*)", "BATCH(Published,2021,2030)", json!([["< 2021", 2], ["2021 - 2030", 2], [">= 2030", 0]])),
        ("COUNT(*)", "Published.SECOND", json!([[0, 2], [5, 1], [10, 1]])),
        ("COUNT(*)", "LAST(1,Pages)", json!([[500, 1]])),
        ("COUNT(*)", "FIRST(2,Pages)", json!([[null, 1], [120, 1]])),
        ("SUM(Pages)", "TRUNCATE(Published,DAY,GMT+0:30).INCLUDE('2020-02-01')", json!([["2020-02-01 00:00:00", 120]])),
        ("SUM(Pages)", "TRUNCATE(Published,YEAR,America/Lima).INCLUDE(1969)", json!([["1969-01-01 00:00:00", 0]])),
        ("COUNT(*)", "Prequel.Authors.Name", json!([[null, 2], ["Ada", 2], ["Bo", 1]])),
        (
            "COUNT(*)",
            "Authors.Name,Authors.City",
            json!([[null, null, 2], ["Ada", "Oslo", 2], ["Ada", "Rome", 1], ["Bo", "Lima", 1]]),
        ),
        (
            "COUNT(*)",
            "$Long.Authors.Name,Authors.City.EXCLUDE(NULL)",
            json!([[null, "Lima", 1], [null, "Oslo", 1], ["Ada", "Oslo", 1], ["Ada", "Rome", 1]]),
        ),
    ] {
        assert_eq!(rows(&server, json!({"m": metrics, "g": groups})), expected, "{metrics} by {groups}");
    }
    let by_year = json!({"table": "Person", "q": "Name=Ada", "g": "TRUNCATE(Wrote.Published,YEAR),TERMS(Wrote.Tags)"});
    assert_eq!(rows(&server, by_year)[0], json!(["2020-01-01 00:00:00", "sea", 1]));
    let sorted = json!({"m": "SUM(Pages) AS p", "g": "LOWER(Tags)", "o": "p DESC", "limit": 2});
    assert_eq!(rows(&server, sorted), json!([["sea", 960], ["space", 500]]));
    assert_eq!(get(&server, "Book/_aggregate", &[("m", "AVERAGE(Authors)")]).status, 400);
}

#[test]
fn several_metrics_keep_their_own_values_and_names() {
    let server = library();
    let sets = |parameters: &[(&str, &str)]| {
        let mut results = get(&server, "Book/_aggregate", parameters).ok().json()["results"].take();
        let sets: Vec<Value> = serde_json::from_value(results["groupsets"].take()).unwrap();
        Value::from_iter(sets.iter().map(|set| json!([set["groupset"]["metric"], set["groupset"]["value"]])))
    };
    let metrics = "AVERAGE(Pages) AS mean, COUNT(*)/0";
    assert_eq!(sets(&[("m", metrics)]), json!([["mean", "320.000"], ["COUNT(*)/0", "Infinity"]]));
    let of_nothing = sets(&[("m", "COUNT(*),MAX(Pages)"), ("q", "Pages<0")]);
    assert_eq!(of_nothing, json!([["COUNT(*)", "0"], ["MAX(Pages)", ""]]));
}

#[test]
fn objects_are_sorted_and_paged() {
    let server = library();
    assert_eq!(ids(&server, json!({"o": "Pages DESC", "f": "Title"})), "b4 b2 b1 b3");
    assert_eq!(ids(&server, json!({"o": "Authors.Name, Title DESC"})), "b3 b1 b4 b2");
    assert_eq!(ids(&server, json!({"table": "Person", "q": "Name=Ada"})), "p1 p1");
    let page =
        |from| get(&server, "Book/_query", &[("f", "_ID"), ("s", "1"), (from, "b2")]).ok().json()["results"].take();
    let doc = |id| json!({"totalobjects": "4", "docs": [{"doc": {"_ID": id, "_shard": "a"}}], "continue": id});
    assert_eq!([page("e"), page("g")], [doc("b2"), doc("b3")]);
}

#[test]
fn xlinks_are_followed_in_fields() {
    let server = library();
    let fields = "Prequel(Title,Authors.WHERE(City=Oslo).AS(Local).Name,Prequel),Sequels";
    let results = get(&server, "Book/_query", &[("q", "_ID=b4"), ("f", fields)]).ok().json();
    let prequel = json!({
        "_ID": "b2", "Title": "Salt and Stars",
        "Local": [{"doc": {"_ID": "p1", "Name": "Ada"}}], "Prequel": [{"doc": {"_ID": "b1"}}],
    });
    let expected = json!({"_ID": "b4", "_shard": "b", "Prequel": [{"doc": prequel}], "Sequels": []});
    assert_eq!(results["results"]["docs"], json!([{"doc": expected}]));

    let flat = json!({"q": "_ID IN (b1, b4)", "f": "Prequel.Pages,Sequels^,Authors.Name", "shards": "a,b"});
    assert_eq!(rows(&server, flat), json!([["b1", null, ["b2", "b4"], ["Ada", "Bo"]], ["b4", 340, null, ["Ada"]]]));
}

#[test]
fn a_collection_answers_as_a_table_with_the_same_data_does() {
    let server = library();
    let docs = json!([
        {"Title": "Tides", "Pages": 90, "Published": "2019-05-04T10:00:00Z", "Tags": ["sea", "moon"]},
        {"Title": "Dunes", "Pages": 210, "Published": "2019-11-20T23:30:00Z", "Tags": ["sand"]},
        {"Title": "Salt Tides", "Published": "2021-01-01T00:00:00Z"},
    ]);
    let mut objects = docs.clone();
    for doc in objects.as_array_mut().unwrap() {
        server.send("POST", "/_jql/Library/Notes", doc.to_string()).ok();
        doc["_table"] = "Book".into();
    }
    load(&server, "c", &objects);
    for (filter, metrics, groups, expected) in [
        ("Title:tides", "SUM(Pages),COUNT(Tags)", "", json!([[90, 2]])),
        ("Pages>100 OR Tags=MOON", "AVERAGE(Pages)", "Published.MONTH", json!([[5, 90.0], [11, 210.0]])),
        ("Published>'2019-11-20 12'", "COUNT(*)", "Tags", json!([[null, 1], ["sand", 1]])),
        ("ALL(Tags)=s*", "MAX(Title)", "BATCH(Pages,100)", json!([["< 100", null], [">= 100", "Dunes"]])),
        ("Pages IS NULL", "COUNT(*)", "TRUNCATE(Published,YEAR)", json!([["2021-01-01 00:00:00", 1]])),
    ] {
        for table in ["Book", "Notes"] {
            let query = json!({"table": table, "shards": "c", "q": filter, "m": metrics, "g": groups});
            assert_eq!(rows(&server, query), expected, "{filter} in {table}");
        }
    }
    server.send("POST", "/_jql/Library/Notes", r#"{"Shelf": {"Rows": [{"n": 1}, {"n": 7}]}}"#).ok();
    let nested = json!({"table": "Notes", "q": "Shelf.Rows.n>5", "f": "Shelf.Rows.n"});
    assert_eq!(rows(&server, nested), json!([[4, [1, 7]]]));
    let whole = server.send("GET", "/Library/Notes/_query?q=Pages=90&format=json", "").ok().json();
    assert_eq!(whole["results"]["docs"][0]["doc"]["Tags"], json!(["sea", "moon"]));
}

#[test]
fn a_pair_is_two_link_paths_to_one_table() {
    let server = library();
    let query = json!({"pair": "Authors,Editors", "q": "_pair.first.Name=Cy", "g": "_pair.second.City"});
    assert_eq!(rows(&server, query), json!([["Lima", 1], ["Oslo", 1]]));
    for (pair, expected) in [
        ("Authors,Editor", r#"did you mean "Editors"?"#),
        ("Title,Authors", "ends in a link"),
        ("Authors,Sequels", "not Person and Book"),
    ] {
        let reply = get(&server, "Book/_aggregate", &[("pair", pair)]);
        assert!(reply.status == 400 && reply.text().contains(expected), "{}", reply.text());
    }
}

#[test]
fn a_limit_spares_scalars_and_no_field_hides_the_id() {
    let server = library();
    assert_eq!(rows(&server, json!({"q": "_ID=b4", "f": "Tags[1]"})), json!([["b4", ["sea", "space"]]]));
    assert_eq!(get(&server, "Book/_query", &[("f", "Authors.AS(_ID)")]).status, 400);
    server.send("POST", "/_jql/Library/Notes", r#"{"_ID": "mine"}"#).ok();
    let docs = get(&server, "Notes/_query", &[]).ok().json()["results"]["docs"].take();
    assert_eq!(docs, json!([{"doc": {"_ID": "1", r#""_ID""#: "mine"}}]));
}
