//! Statements that are too large, too deep or broken end in an error, and those just within the limits run.

use volans_sql::dialect::{self, MAX_NESTING, MAX_STATEMENT_BYTES};

use crate::with_database;

fn nest(levels: usize, open: &str, innermost: &str, close: &str) -> String {
    format!("{}{innermost}{}", open.repeat(levels), close.repeat(levels))
}

#[test]
fn a_statement_past_a_limit_is_refused() {
    with_database(async |database| {
        let doubling = (1..40).map(|n| format!(", t{n} AS (SELECT 1 FROM t{0} a, t{0} b)", n - 1)).collect::<String>();
        for sql in [
            format!("SELECT {}", nest(100_000, "(", "1", ")")),
            format!("SELECT {}", nest(MAX_NESTING + 1, "CASE WHEN true THEN ", "1", " END")),
            format!("SELECT 1{}", "+1".repeat(100_000)),
            format!("SELECT 1{}", "+1".repeat(1000)),
            format!("SELECT 1{}", "::int".repeat(100_000)),
            format!("SELECT {}true", "NOT ".repeat(1000)),
            format!("SELECT 1{}", " UNION SELECT 1".repeat(100_000)),
            format!("SELECT {}", nest(40, "(", "true", " BETWEEN true AND true)")),
            format!("SELECT {} FROM riders", nest(40, "coalesce(", "invited_by", ", invited_by)")),
            format!("WITH t0 AS (SELECT 1){doubling} TABLE t39"),
        ] {
            assert_eq!(database.run(&sql).await.err().map(|error| error.code), Some("54001"), "{sql:.80}");
        }
        for sql in [" ".repeat(MAX_STATEMENT_BYTES + 1), "SELECT repeat('ab', 2000000000)".to_owned()] {
            assert_eq!(database.run(&sql).await.err().map(|error| error.code), Some("54000"), "{sql:.80}");
        }
    });
}

#[test]
fn a_statement_within_the_limits_runs() {
    with_database(async |database| {
        let list = (1..2000).map(|n| format!(", {}", -n)).collect::<String>();
        for sql in [
            format!("SELECT {}", nest(MAX_NESTING, "(", "1", ")")),
            format!("SELECT id{} FROM riders WHERE id = 1", " * 1".repeat(60)),
            format!("SELECT id FROM riders WHERE id = 1{}", " OR name < ''".repeat(500)),
            format!("SELECT id FROM riders WHERE id IN (1{list})"),
            nest(30, "SELECT * FROM (", "SELECT 1", ") t"),
        ] {
            let answer = database.run(&sql).await.unwrap_or_else(|error| panic!("{sql:.80}: {error}"));
            assert_eq!(answer.rows, [[Some("1".to_owned())]], "{sql:.80}");
        }
    });
}

/// A parser that tries each level twice would need 2^40 steps for these.
#[test]
fn a_syntax_error_deep_inside_is_found_at_once() {
    let openings =
        ["(", "CAST(", "ARRAY[", "CASE WHEN ", "(SELECT ", "f(", "position(", "1 IN (", "NOT (", "substring("];
    let sources = ["(", "(SELECT * FROM ", "t JOIN (", "LATERAL (SELECT * FROM "];
    let expressions = openings.map(|open| format!("SELECT {}", nest(40, open, "1 1 1", "")));
    for sql in expressions.into_iter().chain(sources.map(|open| format!("SELECT * FROM {}", nest(40, open, ", ,", ""))))
    {
        assert!(dialect::parse(&sql).is_err(), "{sql}");
    }
}

#[test]
fn mangled_statements_never_fail_from_within() {
    with_database(async |database| {
        let scripts = [include_str!("scripts/queries.sql"), include_str!("scripts/containers.sql")];
        let lines = scripts.iter().flat_map(|script| script.lines()).filter_map(|line| line.split_once(" → "));
        let statements: Vec<Vec<&str>> =
            lines.map(|(sql, _)| sql.split_inclusive([' ', '(', ')', ',']).collect()).collect();
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let [mut words, other] = [(); 2].map(|()| statements[random.usize(..statements.len())].clone());
            let (at, replacement) = (random.usize(..words.len()), other[random.usize(..other.len())]);
            words.splice(at..at + random.usize(..2), random.bool().then_some(replacement));
            for sql in [words.concat(), format!("SELECT {}", words.concat())] {
                let error = database.plan(&sql, &[]).err();
                assert!(error.as_ref().is_none_or(|error| error.code != "XX000"), "{sql}: {error:?}");
            }
        }
    });
}
