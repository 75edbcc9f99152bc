//! What the console knows of SQL: how a script divides into statements, and a plain `SELECT` into clauses.

pub(super) mod complete;
mod select;
pub(crate) mod starter;

pub(crate) use select::Select;

use volans_shared::Value;

use super::syntax::{Kind, Token, sql_tokens};
use super::vocabulary;

/// The tokens outside all brackets, without spaces and comments, each with the offset of its first byte.
fn outermost(text: &str) -> Vec<(usize, Token<'_>)> {
    let (mut found, mut offset, mut depth) = (Vec::new(), 0, 0);
    for token in sql_tokens(text) {
        depth -= i32::from(matches!(token.text, ")" | "]"));
        if depth == 0 && !matches!(token.kind, Kind::Space | Kind::Comment) {
            found.push((offset, token));
        }
        depth += i32::from(matches!(token.text, "(" | "["));
        offset += token.text.len();
    }
    found
}

/// Splits at each separator outside brackets and strings. Pieces that hold only comments are left out.
fn split<'a>(text: &'a str, separator: &str) -> Vec<&'a str> {
    let tokens = outermost(text);
    let pieces = tokens.split(|(_, token)| token.text == separator);
    pieces
        .filter_map(|piece| Some(&text[piece.first()?.0..piece.last().map(|(at, last)| at + last.text.len())?]))
        .collect()
}

fn has_word(statement: &str, words: &str) -> bool {
    outermost(statement).iter().any(|(_, token)| token.is_any(words))
}

fn starts_with(statement: &str, words: &str) -> bool {
    outermost(statement).first().is_some_and(|(_, token)| token.is_any(words))
}

fn is_query(statement: &str) -> bool {
    starts_with(statement, "SELECT WITH VALUES TABLE") && !has_word(statement, "INSERT UPDATE DELETE")
}

/// Whether the script can be run again without changing anything.
pub(crate) fn only_reads(script: &str) -> bool {
    split(script, ";").into_iter().all(|statement| is_query(statement) || starts_with(statement, "SET SHOW"))
}

/// The first statement that drops something, or changes every row of a table.
pub(crate) fn destructive(script: &str) -> Option<&str> {
    split(script, ";").into_iter().find(|statement| {
        let words = outermost(statement);
        let changes = words.iter().position(|(_, token)| token.is_any("DELETE UPDATE"));
        let changes_all = changes.is_some_and(|at| !words[at..].iter().any(|(_, token)| token.is_any("WHERE")));
        let drops_column = |pair: &[(usize, Token)]| pair[0].1.is_any("DROP") && !pair[1].1.is_any("DEFAULT NOT");
        starts_with(statement, "TRUNCATE")
            || words.windows(2).any(drops_column)
            || (changes_all && !has_word(statement, "INSERT"))
    })
}

/// The script with a limit on its last query. `None` if it has one already, writes, or is plainly unfinished, since
/// an error would then blame words that the user did not write.
pub(super) fn with_limit(script: &str, rows: u64) -> Option<String> {
    let tokens = outermost(script);
    let &(at, last) = tokens.iter().rfind(|(_, token)| token.text != ";")?;
    let statement = *split(script, ";").last()?;
    let is_finished = match last.kind {
        Kind::Word => !is_keyword(last.text) || last.is_any("ASC DESC END NULL TRUE FALSE FIRST LAST"),
        Kind::Mark => matches!(last.text, ")" | "]"),
        kind => kind != Kind::OpenString,
    };
    let is_open = is_query(statement) && !has_word(statement, "LIMIT FETCH");
    (is_finished && is_open && only_reads(script)).then(|| format!("{} LIMIT {rows}", &script[..at + last.text.len()]))
}

pub(super) fn is_keyword(word: &str) -> bool {
    Token { kind: Kind::Word, text: word }.is_any(vocabulary::SQL_KEYWORDS)
}

/// A name as SQL, in quotes only if it needs them.
pub(crate) fn identifier(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_');
    let is_reserved = is_keyword(name) || Token { kind: Kind::Word, text: name }.is_any(vocabulary::SQL_RESERVED);
    if is_plain && !is_reserved { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

fn unquoted(identifier: &str) -> String {
    let inside = identifier.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inside.map_or_else(|| identifier.to_owned(), |inside| inside.replace("\"\"", "\""))
}

/// `None` for a list or an object.
fn literal(value: &Value) -> Option<String> {
    match value {
        Value::List(_) | Value::Object(_) => None,
        Value::Bool(_) | Value::Int(_) => Some(value.to_string()),
        // A quoted value takes the type of what it is compared with, so a float or a date stays exact.
        _ => Some(format!("'{}'", value.to_string().replace('\'', "''"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_is_added_only_to_a_finished_query_without_one() {
        let limited = |script| with_limit(script, 9);
        assert_eq!(limited("select * from t; -- all").unwrap(), "select * from t LIMIT 9");
        assert_eq!(limited("SELECT (SELECT 1 LIMIT 1)").unwrap(), "SELECT (SELECT 1 LIMIT 1) LIMIT 9");
        for script in ["SELECT 1 LIMIT 2", "SELECT 1 WHERE", "SELECT (1", "SELECT 'a", "DELETE FROM t; SELECT 1", ""] {
            assert_eq!(limited(script), None, "{script}");
        }
    }

    #[test]
    fn statements_that_lose_data_wholesale_are_found() {
        assert_eq!(destructive("SELECT ';'; /* x */ drop table t"), Some("drop table t"));
        for script in
            ["TRUNCATE t", "DELETE FROM t -- WHERE x", "UPDATE t SET a = (SELECT 1 WHERE true)", "ALTER TABLE t DROP a"]
        {
            assert!(destructive(script).is_some(), "{script}");
        }
        let upsert = "INSERT INTO t VALUES (1) ON CONFLICT (a) DO UPDATE SET b = 2";
        for script in
            ["DELETE FROM t WHERE a = 1", "SELECT 'drop table t'", "ALTER TABLE t ALTER a DROP DEFAULT", upsert]
        {
            assert_eq!(destructive(script), None, "{script}");
        }
    }
}
