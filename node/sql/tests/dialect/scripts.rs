//! Plays the scripts, whose expected answers are PostgreSQL 15's.
//!
//! A line is a statement, an arrow, and its answer: the SQLSTATE of an error, or the rows, sorted unless the statement
//! ends in an ORDER BY. A line that is no statement is an expression to select. Fractions are compared to 11 digits.

use volans_sql::types::SqlType;

use crate::memory::Answer;
use crate::with_database;

fn cell(text: Option<&str>, ty: &SqlType) -> String {
    match text {
        None => "NULL".to_owned(),
        Some(text) if ty.is_number() && !ty.is_integer() => {
            let rounded = format!("{:.10e}", text.parse::<f64>().expect("a number"));
            (rounded.parse::<f64>().expect("a number") + 0.0).to_string()
        }
        Some(text) => text.replace('\n', "↵"),
    }
}

fn render(sql: &str, answer: &Answer) -> String {
    let row = |row: &Vec<Option<String>>| {
        let cells = row.iter().zip(&answer.columns).map(|(text, column)| cell(text.as_deref(), &column.ty));
        format!("({})", cells.collect::<Vec<_>>().join(", "))
    };
    let mut rows: Vec<String> = answer.rows.iter().map(row).collect();
    if sql.rsplit_once("ORDER BY").is_none_or(|(_, keys)| keys.contains(')')) {
        rows.sort();
    }
    if rows.is_empty() { "no rows".to_owned() } else { rows.join(" ") }
}

fn play(script: &'static str) {
    with_database(async move |database| {
        let mut faults = Vec::new();
        for line in script.lines().filter(|line| !line.is_empty() && !line.starts_with("--")) {
            let (text, expected) = line.split_once(" → ").expect("a line has an arrow");
            let whole =
                ["SELECT", "(SELECT", "WITH", "VALUES", "TABLE", "SET"].iter().any(|start| text.starts_with(start));
            let sql = if whole { text.to_owned() } else { format!("SELECT {text}") };
            let outcome = database.run(&sql).await;
            let got = outcome.as_ref().map_or_else(|error| error.code.to_owned(), |answer| render(&sql, answer));
            if got != expected {
                faults.push(format!("{sql}\n  expected {expected}\n  got      {got} {:?}", outcome.err()));
            }
        }
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    });
}

#[test]
fn numbers_and_casts() {
    play(include_str!("scripts/numbers.sql"));
}

#[test]
fn text_and_patterns() {
    play(include_str!("scripts/text.sql"));
}

#[test]
fn dates_zones_and_templates() {
    play(include_str!("scripts/time.sql"));
}

#[test]
fn arrays_rows_and_json() {
    play(include_str!("scripts/containers.sql"));
}

#[test]
fn queries() {
    play(include_str!("scripts/queries.sql"));
}
