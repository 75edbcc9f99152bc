//! What a query is read as, and what is refused. The tests of the binary run queries.

use volans_shared::ErrorKind;

use super::*;

fn read(text: &str) -> Result<Query, Refusal> {
    Query::live(text, "trams", &Caps::default())
}

#[test]
fn bad_json_is_refused_at_its_position() {
    assert_eq!(Error::from(read(r#"{"duration": ?}"#).unwrap_err()).position, Some(13));
}

#[test]
fn a_refusal_names_the_place_and_says_what_to_do() {
    let refusals = [
        (r#"[]"#, "the query: found an empty list, where an object belongs. Give an object."),
        (
            r#"{"filters": [{"operation": "OR", "clauses": [{"field": "a", "operation": "==", "values": []}]}]}"#,
            "filters[0].clauses[0].values: found an empty list, where a list of values belongs. Give a list of values.",
        ),
        (
            r#"{"aggregation": {"type": "GROUP", "attributes": {"operations": [{"type": "COUNT"}, {"type": "avg"}]}}}"#,
            "aggregation.attributes.operations[1].field: it is missing. Give the field that AVG is to take.",
        ),
        (
            r#"{"postAggregations": [{"type": "ORDER BY"}]}"#,
            r#"postAggregations[0].type: unknown post aggregation "ORDER BY"; did you mean "ORDERBY"? Use one of ORDERBY, COMPUTATION."#,
        ),
        (r#"{"duration": 2.5}"#, "duration: found 2.5, where a whole number belongs. Give a whole number."),
    ];
    for (query, message) in refusals {
        let refusal = read(query).unwrap_err();
        assert_eq!(refusal.result().error().unwrap().message, message);
    }
}

#[test]
fn width_and_depth_are_bounded() {
    let list = |item: &str, count| format!("[{}]", vec![item; count].join(","));
    let clause = |operation, values| format!(r#"{{"field": "a", "operation": "{operation}", "values": {values}}}"#);
    let filters = |clauses: String| read(&format!(r#"{{"filters": {clauses}}}"#)).map(drop).map_err(|no| no.error.kind);

    assert_eq!(filters(list(&clause("==", list("1", 5000)), 1)), Ok(()));
    assert_eq!(filters(list(&clause("RLIKE", list("1", 5000)), 1)), Err(ErrorKind::Limit));
    assert_eq!(filters(list(&clause("==", list("1", 1)), 2000)), Err(ErrorKind::Limit));
    let nested = r#"[{"operation": "NOT", "clauses": "#.repeat(10_000) + "[]" + &"}]".repeat(10_000);
    assert_eq!(filters(nested), Err(ErrorKind::Invalid));
}

#[test]
fn caps_lower_sizes_and_raise_windows() {
    let caps = Caps { raw_size: 7, min_window_ms: 250, ..Caps::default() };
    let text = r#"{"aggregation": {"size": 8}, "window": {"emit": {"type": "TIME", "every": 1}}, "duration": -1}"#;
    let plan = Query::live(text, "trams", &caps).unwrap().live_plan("city", false).unwrap();
    assert!(matches!(plan.stage.output, Output::Select(select) if select.limit == Some(7)));
    assert_eq!((plan.windowing, plan.duration), (Windowing::Tumbling(Duration::from_millis(250)), None));
}

#[test]
fn only_an_aggregate_that_adds_up_starts_from_what_is_stored() {
    let starts = |aggregation: &str, include: &str| {
        let window = format!(r#"{{"emit": {{"type": "TIME", "every": 1000}}, "include": {include}}}"#);
        read(&format!(r#"{{"aggregation": {aggregation}, "window": {window}}}"#))
            .unwrap()
            .live_plan("city", true)
            .is_ok()
    };
    let top = r#"{"type": "TOP K", "fields": {"line": ""}}"#;
    assert!(starts(top, r#"{"type": "ALL"}"#));
    assert!(!starts(top, "null"));
    assert!(!starts("null", "null"));
}
