//! The SQL that the console writes when a table or a column is chosen in the tree.

use volans_shared::Value;
use volans_shared::api::{ColumnType, Language, QueryReply};
use volans_shared::time::{self, DAY, HOUR};

use super::identifier;
use crate::catalog::{Catalog, Member};
use crate::query::starter::{RANGES, TOP, round_numbers, tidy};
use crate::query::{Part, Query};

fn sql(app: &str, table: &str, text: String) -> Query {
    Query::new(Language::Sql, app, table).with(Part::Text, text)
}

/// Whether a column of this name holds the text of a log's line.
pub(crate) fn is_log_message(column: &str) -> bool {
    ["message", "msg"].iter().any(|name| column.eq_ignore_ascii_case(name))
}

/// Newest first if the table has a time. A log's message comes early, so that a narrow screen shows it.
pub(crate) fn rows(catalog: &Catalog, app: &str, table: &str) -> Query {
    let members = catalog.members(app, table, &[]);
    let time = members.iter().find(|member| member.ty == Some(ColumnType::Timestamp) && !member.is_list);
    let list = if members.iter().any(|member| member.ty.is_none()) {
        // The inspector follows links from a row's ID.
        "_ID, *".to_owned()
    } else if time.is_some() && members.iter().any(|member| is_log_message(&member.name)) {
        let mut columns: Vec<&Member> = members.iter().collect();
        columns.sort_by_key(|member| {
            (Some(*member) != time, !member.name.eq_ignore_ascii_case("level"), !is_log_message(&member.name))
        });
        columns.iter().map(|member| identifier(&member.name)).collect::<Vec<_>>().join(", ")
    } else {
        "*".to_owned()
    };
    let order = time.map(|time| format!("\nORDER BY {} DESC NULLS LAST", identifier(&time.name))).unwrap_or_default();
    sql(app, table, format!("SELECT {list} FROM {}{order}", identifier(table)))
}

pub(crate) fn commonest(app: &str, table: &str, column: &str) -> Query {
    let (name, from) = (identifier(column), identifier(table));
    sql(app, table, format!("SELECT {name}, count(*) FROM {from}\nGROUP BY 1 ORDER BY 2 DESC LIMIT {TOP}"))
}

/// Asks how far a number or a timestamp ranges, and where all but a number's outliers lie.
pub(crate) fn bounds(app: &str, table: &str, column: &str, ty: ColumnType) -> Query {
    let name = identifier(column);
    let usual = format!(", percentile_cont(ARRAY[0.01, 0.99]) WITHIN GROUP (ORDER BY {name})");
    let usual = if ty.is_number() { usual.as_str() } else { "" };
    sql(app, table, format!("SELECT min({name}), max({name}){usual} FROM {}", identifier(table)))
}

/// A histogram of a number, or a timeline of a timestamp, given the [`bounds`] query and its reply.
pub(crate) fn distribution(bounds: &Query, column: &str, reply: &QueryReply) -> Query {
    let name = identifier(column);
    let values: Vec<&Value> = reply.rows.iter().flatten().flat_map(|cell| cell.0.items()).collect();
    let (mut key, mut filter) = (name.clone(), String::new());
    match values[..] {
        [Value::Int(least), Value::Int(most), ..] if most.abs_diff(*least) <= TOP as u64 => {}
        [Value::Text(first), Value::Text(last)] => {
            let span = time::parse(last).zip(time::parse(first)).map_or(0, |(last, first)| last - first);
            let units = [(3 * HOUR, "minute"), (7 * DAY, "hour"), (200 * DAY, "day"), (1100 * DAY, "week")];
            let unit = units.into_iter().find(|(most, _)| span <= *most).map_or("month", |(_, unit)| unit);
            key = format!("date_trunc('{unit}', {name}) AS {unit}");
        }
        _ => {
            let numbers: Vec<f64> = values.iter().filter_map(|value| value.as_number()).collect();
            if let [least, most, low, high] = numbers[..]
                && let Some(bucket) = bucket(&name, [least, most], [low, high])
            {
                // `least` and `greatest` would put a null into an outer bucket.
                (key, filter) = (format!("{bucket} AS bucket"), format!(" WHERE {name} IS NOT NULL"));
            }
        }
    }
    let from = identifier(&bounds.name);
    sql(&bounds.app, &bounds.name, format!("SELECT {key}, count(*)\nFROM {from}{filter} GROUP BY 1 ORDER BY 1"))
}

/// The lower end of a value's bucket. The usual values set the width, and outliers join the outer buckets.
fn bucket(name: &str, [least, most]: [f64; 2], usual: [f64; 2]) -> Option<String> {
    let [low, high] = if usual[0] < usual[1] { usual } else { [least, most] };
    let width = Some((high - low) / RANGES).filter(|width| width.is_normal())?;
    let step = round_numbers(width).next()?;
    let (first, last) = ((low / step).floor() * step, ((high / step).floor() + 1.0) * step);
    // Without a point, the division of an integer would round towards zero.
    let point = if step >= 1.0 { ".0" } else { "" };
    let mut bucket = format!("floor({name} / {0}{point}) * {0}", tidy(step));
    if most >= last + step {
        bucket = format!("least({bucket}, {})", tidy(last));
    }
    if least < first - step {
        bucket = format!("greatest({bucket}, {})", tidy(first - step));
    }
    Some(bucket)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outliers_do_not_set_the_width_of_the_buckets() {
        assert_eq!(bucket("x", [0.0, 100.0], [1.0, 99.0]).unwrap(), "floor(x / 10.0) * 10");
        assert_eq!(bucket("x", [-9e9, 9e9], [0.05, 0.95]).unwrap(), "greatest(least(floor(x / 0.1) * 0.1, 1), -0.1)");
        assert_eq!(bucket("x", [3.0, 3.0], [3.0, 3.0]), None);
    }
}
