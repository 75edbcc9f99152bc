//! From one group of a result to the query for what is in it.

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use serde_json::json;
use volans_shared::api::Language;
use volans_shared::calendar::{rules_of, zone_named};
use volans_shared::{Json, Value, time};

use super::syntax::split_outermost;
use super::{DEFAULT_LIMIT, Part, Query, dql_string, json_text};
use crate::format;

/// `keys` are the group's columns and values. `None` if no filter can say what the grouping does.
pub(crate) fn drill(query: &Query, keys: &[(&str, &Value)]) -> Option<Query> {
    match query.language {
        Language::Dql => dql(query, keys),
        Language::Jx => jx(query, keys),
        Language::Bullet => bullet(query, keys),
        Language::Sql => {
            let keys: Vec<_> = keys.iter().map(|(_, key)| *key).collect();
            Some(query.clone().with(Part::Text, query.select()?.drill(&keys)?.to_string()))
        }
        Language::Jql | Language::Qbj => None,
    }
}

/// A span of time opens into its parts; any other group into its objects.
fn dql(query: &Query, keys: &[(&str, &Value)]) -> Option<Query> {
    let levels = split_outermost(query.get(Part::Groups), ",");
    let levels: Vec<_> = levels.into_iter().map(|level| bare(split_outermost(level, "AS")[0])).collect();
    if levels.len() != keys.len() {
        return None;
    }
    let mut clauses = match query.get(Part::Filter).trim() {
        "" | "*" => Vec::new(),
        filter if split_outermost(filter, "OR").len() > 1 => vec![format!("({filter})")],
        filter => split_outermost(filter, "AND").into_iter().map(str::to_owned).collect(),
    };
    for (level, (_, key)) in levels.iter().zip(keys) {
        let narrower = clause(level, key)?;
        clauses.retain(|wider| !encloses(wider, &narrower));
        clauses.push(narrower);
    }
    let narrowed = query.clone().with(Part::Filter, clauses.join(" AND "));
    Some(match finer(&levels).filter(|_| !keys[0].1.is_null()) {
        Some(groups) => narrowed.with(Part::Groups, groups),
        None => narrowed.with(Part::Metrics, "").with(Part::Groups, "").with(Part::Limit, ""),
    })
}

/// Whether both clauses are spans of time of one field, and the second makes the first needless.
fn encloses(wider: &str, narrower: &str) -> bool {
    fn span(clause: &str) -> Option<(&str, i64, i64)> {
        let (path, ends) = clause.strip_suffix("\"}")?.split_once(" = [\"")?;
        let (from, to) = ends.split_once("\" TO \"")?;
        Some((path, time::parse(from)?, time::parse(to)?))
    }
    let spans = span(wider).zip(span(narrower));
    spans.is_some_and(|(wider, narrower)| wider.0 == narrower.0 && wider.1 <= narrower.1 && narrower.2 <= wider.2)
}

/// The name and the arguments, if the whole expression is one call.
fn call(expression: &str) -> Option<(String, Vec<&str>)> {
    let (name, arguments) = expression.strip_suffix(')')?.split_once('(')?;
    (split_outermost(expression, ".").len() == 1).then(|| (name.trim().to_uppercase(), split_outermost(arguments, ",")))
}

/// The grouping without the functions that only order, limit or recase its groups.
fn bare(mut expression: &str) -> &str {
    while let Some((name, arguments)) = call(expression) {
        expression = match (name.as_str(), &arguments[..]) {
            ("TOP" | "BOTTOM" | "FIRST" | "LAST", [_, inner, ..]) | ("UPPER" | "LOWER", [inner]) => inner,
            _ => break,
        };
    }
    expression
}

fn clause(level: &str, key: &Value) -> Option<String> {
    let (function, arguments) = call(level).unwrap_or_else(|| (String::new(), vec![level]));
    let mut steps = split_outermost(arguments[0], ".");
    steps.retain(|step| !step.starts_with("INCLUDE(") && !step.starts_with("EXCLUDE("));
    let path = steps.join(".");
    let between = |from: &str, to: &str| format!("{path} = [{from} TO {to}}}");
    Some(match (function.as_str(), key) {
        (_, Value::Null) => format!("{path} IS NULL"),
        ("", Value::Text(text)) => format!("{path} = {}", dql_string(text)),
        ("", _) => format!("{path} = {key}"),
        ("TERMS", _) => format!("{path}:{}", dql_string(&key.to_string())),
        ("TRUNCATE", _) => {
            let [from, to] = period(&key.to_string(), arguments.get(1)?, arguments.get(2).copied())?;
            between(&from, &to)
        }
        ("BATCH", Value::Text(label)) => match label.split_once(" - ") {
            Some((from, to)) => between(&limit(from), &limit(to)),
            None => label.split_once(' ').map(|(operator, end)| format!("{path} {operator} {}", limit(end)))?,
        },
        _ => return None,
    })
}

fn limit(text: &str) -> String {
    if text.parse::<f64>().is_ok() { text.to_owned() } else { dql_string(text) }
}

/// The two ends, in UTC and quoted, of the unit of time that starts at `start` on the zone's clocks.
fn period(start: &str, unit: &str, zone: Option<&str>) -> Option<[String; 2]> {
    let length = match unit.to_uppercase().as_str() {
        "YEAR" => Span::new().years(1),
        "QUARTER" => Span::new().months(3),
        "MONTH" => Span::new().months(1),
        "WEEK" => Span::new().weeks(1),
        "DAY" => Span::new().days(1),
        "HOUR" => Span::new().hours(1),
        "MINUTE" => Span::new().minutes(1),
        _ => Span::new().seconds(1),
    };
    let zone = zone.map_or(Some(TimeZone::UTC), time_zone)?;
    let start = TimeZone::UTC.to_datetime(Timestamp::from_millisecond(time::parse(start)?).ok()?);
    let quoted = |clock| {
        let text = time::format(zone.to_timestamp(clock).ok()?.as_millisecond());
        Some(dql_string(text.trim_end_matches(format::MIDNIGHT)))
    };
    Some([quoted(start)?, quoted(start.checked_add(length).ok()?)?])
}

fn time_zone(name: &str) -> Option<TimeZone> {
    rules_of(&zone_named(name.trim_matches(['"', '\'']))?).ok()
}

/// The same timeline in the next smaller unit, down to hours.
fn finer(levels: &[&str]) -> Option<String> {
    let [level] = levels else { return None };
    let (_, mut arguments) = call(level).filter(|(name, _)| name == "TRUNCATE")?;
    arguments[1] = match arguments.get(1)?.to_uppercase().as_str() {
        "YEAR" | "QUARTER" => "MONTH",
        "MONTH" | "WEEK" => "DAY",
        "DAY" => "HOUR",
        _ => return None,
    };
    Some(format!("TRUNCATE({})", arguments.join(", ")))
}

/// The items of a list; nothing for null; any other value alone.
fn items(json: &serde_json::Value) -> Vec<serde_json::Value> {
    json.as_array().cloned().unwrap_or_else(|| Vec::from_iter((!json.is_null()).then(|| json.clone())))
}

fn jx(query: &Query, keys: &[(&str, &Value)]) -> Option<Query> {
    let json = query.json()?;
    let groups = items(json.get("groupby").or(json.get("edges"))?);
    let mut clauses = items(&json["where"]);
    for (group, (_, key)) in groups.iter().zip(keys) {
        if group.get("domain").is_some() {
            return None;
        }
        clauses.push(match group.get("value").unwrap_or(group) {
            value if key.is_null() => json!({"missing": value}),
            serde_json::Value::String(path) => json!({"eq": {path: Json(*key)}}),
            value => json!({"eq": [value, {"literal": Json(*key)}]}),
        });
    }
    let rows = json!({"from": json["from"], "select": "*", "where": {"and": clauses}, "limit": DEFAULT_LIMIT});
    Some(query.clone().with(Part::Text, json_text(&rows)))
}

fn bullet(query: &Query, keys: &[(&str, &Value)]) -> Option<Query> {
    let json = query.json()?;
    let fields = json["aggregation"]["fields"].as_object()?;
    let mut filters = items(&json["filters"]);
    for (column, key) in keys {
        let (field, _) = fields.iter().find(|(field, shown)| shown == column || field == column)?;
        filters.push(json!({"field": field, "operation": "==", "values": [key.to_string()]}));
    }
    let records = json!({"filters": filters, "aggregation": {"type": "RAW", "size": 100}});
    Some(query.clone().with(Part::Text, json_text(&records)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drilled(filter: &str, groups: &str, keys: &[Value]) -> Option<String> {
        let query = Query::new(Language::Dql, "A", "T").with(Part::Filter, filter).with(Part::Groups, groups);
        drill(&query, &keys.iter().map(|key| ("", key)).collect::<Vec<_>>()).map(|query| query.summary())
    }

    #[test]
    fn a_group_becomes_a_filter() {
        let cases: [(&str, &str, &[Value], &str); 7] = [
            ("*", "TOP(5, LOWER(a.b)) AS c", &["x\"*\\".into()], r#"a.b = "x\"\u002a\\""#),
            ("a=1 OR b=2", "c, d.EXCLUDE('x')", &[3.into(), Value::Null], "(a=1 OR b=2) AND c = 3 AND d IS NULL"),
            ("", "TOP(9,TERMS(s))", &["hi".into()], r#"s:"hi""#),
            ("", "BATCH(n, -5, 10)", &["-5 - 10".into()], "n = [-5 TO 10}"),
            ("", "BATCH(n, -5, 10)", &[">= 10".into()], "n >= 10"),
            ("", "l.WHERE(x=1).y", &[true.into()], "l.WHERE(x=1).y = true"),
            (
                "",
                "TRUNCATE(t, HOUR, GMT-2:30)",
                &["2024-01-01 23:00:00".into()],
                r#"t = ["2024-01-02 01:30:00" TO "2024-01-02 02:30:00"}"#,
            ),
        ];
        for (filter, groups, keys, expected) in cases {
            assert_eq!(drilled(filter, groups, keys).unwrap(), format!("filter {expected}"));
        }
        for (zone, start) in [("PST", "2024-01-01 08:00:00"), ("GMT+0530", "2023-12-31 18:30:00")] {
            assert!(drilled("", &format!("TRUNCATE(t, DAY, {zone})"), &["2024".into()]).unwrap().contains(start));
        }
        assert_eq!(drilled("", "TRUNCATE(t, DAY, Nowhere)", &["2024".into()]), None);
    }

    #[test]
    fn a_month_opens_into_its_days() {
        assert_eq!(
            drilled("", "TRUNCATE(t, MONTH)", &["2023-12-01 00:00:00".into()]).unwrap(),
            r#"filter t = ["2023-12-01" TO "2024-01-01"} · groups TRUNCATE(t, DAY)"#
        );
    }

    #[test]
    fn a_day_replaces_the_span_around_it_and_no_other() {
        let day = r#"t = ["2023-12-05" TO "2023-12-06"}"#;
        for (filter, kept) in [
            (r#"a = "x AND y" AND t = ["2023-12-01" TO "2024-01-01"}"#, Some(r#"a = "x AND y""#)),
            (r#"t = ["2023-12-05 12:00:00" TO "2024-01-01"}"#, None),
            (r#"NOT t = ["2023-12-01" TO "2024-01-01"}"#, None),
            (r#"u = ["2023-12-01" TO "2024-01-01"}"#, None),
        ] {
            assert_eq!(
                drilled(filter, "TRUNCATE(t, DAY)", &["2023-12-05".into()]).unwrap(),
                format!("filter {} AND {day} · groups TRUNCATE(t, HOUR)", kept.unwrap_or(filter))
            );
        }
    }

    #[test]
    fn json_queries_keep_their_filters() {
        let drilled = |language, text: &str| {
            let query = Query::new(language, "A", "c").with(Part::Text, text);
            drill(&query, &[("k", &"v".into())]).unwrap().json().unwrap()
        };
        let jx = drilled(Language::Jx, r#"{"from": "c", "where": {"gt": {"n": 1}}, "groupby": "a.b"}"#);
        assert_eq!(jx["where"], json!({"and": [{"gt": {"n": 1}}, {"eq": {"a.b": "v"}}]}));
        let bullet = drilled(Language::Bullet, r#"{"aggregation": {"type": "TOP K", "fields": {"a.b": "k"}}}"#);
        assert_eq!(bullet["filters"], json!([{"field": "a.b", "operation": "==", "values": ["v"]}]));
    }
}
