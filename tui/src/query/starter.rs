//! The queries that the console writes for the user, who learns the languages by seeing them.

use serde_json::json;
use volans_shared::Value;
use volans_shared::api::{ColumnType, Language, QueryReply};
use volans_shared::time::{self, DAY, HOUR};

use super::{DEFAULT_LIMIT, Example, LANGUAGES, Part, Query, json_text, sql};
use crate::catalog::Catalog;

/// How many values of a field its distribution shows.
pub(super) const TOP: usize = 50;
/// About how many ranges numbers are cut into.
pub(super) const RANGES: f64 = 12.0;

/// A first query on a table or collection in a language.
pub(crate) fn first(language: Language, app: &str, name: &str) -> Query {
    let query = Query::new(language, app, name);
    let json = match language {
        Language::Dql => return query.with(Part::Filter, "*"),
        Language::Sql if name.is_empty() => return query,
        Language::Sql => return query.with(Part::Text, format!("SELECT * FROM {}", sql::identifier(name))),
        Language::Jql => return query.with(Part::Text, format!("/* | limit {DEFAULT_LIMIT}")),
        Language::Jx => json!({"from": name, "select": "*", "limit": DEFAULT_LIMIT}),
        Language::Bullet => json!({"aggregation": {"type": "RAW", "size": 100}}),
        Language::Qbj => json!({"id": 1, "function": {"name": "help"}}),
    };
    query.with(Part::Text, json_text(&json))
}

/// Some rows, in the language that is at home there.
pub(crate) fn rows(catalog: &Catalog, app: &str, name: &str) -> Query {
    if catalog.has_collection(app, name) {
        first(Language::Jql, app, name)
    } else {
        sql::starter::rows(catalog, app, name)
    }
}

/// Each record as it arrives.
pub(crate) fn tail(app: &str, name: &str) -> Query {
    let window = json!({"emit": {"type": "TIME", "every": 1000}, "include": {"type": "TIME", "first": 1000}});
    let json = json!({"aggregation": {"type": "RAW", "size": 100}, "window": window});
    Query::new(Language::Bullet, app, name).with(Part::Text, json_text(&json))
}

/// An example in each language that can read this table or collection.
pub(crate) fn examples(catalog: &Catalog, app: &str, name: &str) -> Vec<Example> {
    let is_table = catalog.table(app, name).is_some();
    let mut examples = Vec::new();
    for language in LANGUAGES.into_iter().filter(|language| is_table || *language != Language::Dql) {
        let title = if language == Language::Qbj { "List the functions".to_owned() } else { format!("Rows of {name}") };
        examples.push(Example::new(title, first(language, app, name)));
    }
    examples.push(Example::new(format!("Watch what arrives in {name}"), tail(app, name)));
    let members = catalog.members(app, name, &[]);
    for member in members.iter().filter(|member| member.ty == Some(ColumnType::Text)) {
        let title = format!("The commonest values of {}", member.name);
        examples.push(Example::new(title, commonest(catalog, app, name, &member.name)));
    }
    examples
}

pub(crate) fn commonest(catalog: &Catalog, app: &str, name: &str, path: &str) -> Query {
    if catalog.has_collection(app, name) {
        let json = json!({"from": name, "groupby": path, "sort": {"count": "desc"}, "limit": TOP});
        return Query::new(Language::Jx, app, name).with(Part::Text, json_text(&json));
    }
    if catalog.is_plain_column(app, name, path) {
        return sql::starter::commonest(app, name, path);
    }
    count_by(&Query::new(Language::Dql, app, name), format!("TOP({TOP}, {path})"))
}

fn count_by(query: &Query, groups: String) -> Query {
    query.clone().with(Part::Metrics, "COUNT(*)").with(Part::Groups, groups)
}

/// Asks how far a number or a timestamp ranges, which [`spread`] needs to know.
pub(crate) fn bounds(app: &str, table: &str, path: &str) -> Query {
    Query::new(Language::Dql, app, table).with(Part::Metrics, format!("MIN({path}), MAX({path}), AVERAGE({path})"))
}

/// A histogram of a number, or a timeline of a timestamp, given the [`bounds`] query and its reply.
pub(crate) fn spread(bounds: &Query, path: &str, reply: &QueryReply) -> Query {
    let values: Vec<&Value> = reply.rows.iter().flatten().map(|cell| &cell.0).collect();
    let groups = match values[..] {
        [Value::Int(least), Value::Int(most), _] if most.abs_diff(*least) <= TOP as u64 => path.to_owned(),
        [Value::Text(first), Value::Text(last), _] => {
            let span = time::parse(last).zip(time::parse(first)).map_or(0, |(last, first)| last - first);
            let units = [(3 * HOUR, "MINUTE"), (7 * DAY, "HOUR"), (200 * DAY, "DAY"), (1100 * DAY, "WEEK")];
            let unit = units.into_iter().find(|(most, _)| span <= *most).map_or("MONTH", |(_, unit)| unit);
            format!("TRUNCATE({path}, {unit})")
        }
        _ => match values.iter().filter_map(|value| value.as_number()).collect::<Vec<_>>()[..] {
            [least, most, mean] if least < most => format!("BATCH({path}, {})", limits(least, most, mean).join(", ")),
            _ => path.to_owned(),
        },
    };
    count_by(bounds, groups)
}

/// Round numbers between the bounds: evenly spaced, or in steps of 1, 2, 5 where a long tail would put nearly all
/// values into the first range.
fn limits(least: f64, most: f64, mean: f64) -> Vec<String> {
    let range = (most - least) / RANGES;
    let limits: Vec<f64> = if least >= 0.0 && mean > least && mean - least < range {
        let from = (mean / 30.0).max(least).max(mean.min(1.0));
        round_numbers(from).take_while(|limit| *limit <= most).collect()
    } else {
        let step = round_numbers(range).next().unwrap_or(range);
        let steps = (1..=RANGES as i32).map(|at| ((least / step).floor() + f64::from(at)) * step);
        steps.take_while(|limit| *limit <= most).collect()
    };
    if limits.is_empty() { vec![tidy(most)] } else { limits.into_iter().map(tidy).collect() }
}

/// The numbers from `from` on that are 1, 2 or 5 times a power of ten.
pub(super) fn round_numbers(from: f64) -> impl Iterator<Item = f64> {
    let powers = (from.log10().floor() as i32..).take(20);
    let numbers = powers.flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powi(power)));
    numbers.filter(move |number| *number >= from)
}

/// Twelve digits hide the error of a multiplication.
pub(super) fn tidy(number: f64) -> String {
    format!("{number:.11e}").parse().unwrap_or(number).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(values: [Value; 3]) -> String {
        let reply = QueryReply::table(vec![String::new(); 3], 0, vec![values.into()]);
        spread(&bounds("A", "T", "x"), "x", &reply).get(Part::Groups).to_owned()
    }

    #[test]
    fn the_grouping_suits_the_values() {
        assert_eq!(groups([1.into(), 12.into(), 6.5.into()]), "x");
        assert_eq!(groups([(-30).into(), 95.into(), 20.0.into()]), "BATCH(x, -20, 0, 20, 40, 60, 80)");
        assert_eq!(groups([0.0.into(), 0.7.into(), 0.3.into()]), "BATCH(x, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)");
        assert_eq!(groups([90.into(), 9000.into(), 300.0.into()]), "BATCH(x, 100, 200, 500, 1000, 2000, 5000)");
        assert_eq!(groups(["2024-01-01".into(), "2024-02-01".into(), Value::Null]), "TRUNCATE(x, DAY)");
        assert_eq!(groups([Value::Null, Value::Null, Value::Null]), "x");
    }
}
