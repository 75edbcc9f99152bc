//! A single `SELECT` as the texts of its clauses, so that the console can write a narrower or a sorted one.

use std::fmt;

use volans_shared::Value;

use super::{has_word, is_query, literal, outermost, split, unquoted};
use crate::query::syntax::Kind;

const CLAUSES: [&str; 7] = ["SELECT", "FROM", "WHERE", "GROUP BY", "HAVING", "ORDER BY", "LIMIT"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Select {
    with: String,
    list: String,
    from: String,
    filter: String,
    groups: String,
    having: String,
    order: String,
    limit: String,
}

impl Select {
    /// `None` for anything but one query of these clauses alone.
    pub(crate) fn parse(script: &str) -> Option<Self> {
        let [text] = split(script, ";")[..] else { return None };
        if !is_query(text) || has_word(text, "UNION INTERSECT EXCEPT WINDOW OFFSET FETCH VALUES TABLE") {
            return None;
        }
        let tokens = outermost(text);
        let mut texts: [String; 8] = Default::default();
        let (mut clause, mut at) = (0, 0);
        let mut start = None;
        while let Some(&(offset, token)) = tokens.get(at) {
            let begins = |name: &&str| {
                let mut words = name.split(' ').enumerate();
                words.all(|(ahead, word)| tokens.get(at + ahead).is_some_and(|(_, token)| token.is_any(word)))
            };
            // The word also stands in `IS DISTINCT FROM`.
            let is_operator = at > 0 && tokens[at - 1].1.is_any("DISTINCT");
            if let Some(next) = CLAUSES.iter().position(begins).filter(|next| *next >= clause && !is_operator) {
                (clause, start) = (next + 1, None);
                at += CLAUSES[next].split(' ').count();
            } else {
                text[*start.get_or_insert(offset)..offset + token.text.len()].clone_into(&mut texts[clause]);
                at += 1;
            }
        }
        let [with, list, from, filter, groups, having, order, limit] = texts;
        Some(Self { with, list, from, filter, groups, having, order, limit })
    }

    pub(crate) fn is_grouped(&self) -> bool {
        !self.groups.is_empty()
    }

    /// The table's name, if the query reads one table and nothing else.
    pub(crate) fn only_table(&self) -> Option<String> {
        let tokens = outermost(&self.from);
        let are_names = tokens.iter().all(|(_, token)| matches!(token.kind, Kind::Word | Kind::QuotedName));
        let is_alone = are_names && self.with.is_empty() && !has_word(&self.from, "JOIN");
        tokens.first().filter(|_| is_alone).map(|(_, name)| unquoted(name.text))
    }

    /// Each item of the select list, as its expression and its alias.
    fn items(&self) -> Vec<(&str, Option<&str>)> {
        fn item(text: &str) -> (&str, Option<&str>) {
            match outermost(text)[..] {
                [_, .., (at, word), (_, alias)] if word.is_any("AS") => (text[..at].trim(), Some(alias.text)),
                [.., (_, call), (at, alias)] if call.text == ")" && alias.kind == Kind::Word => {
                    (text[..at].trim(), Some(alias.text))
                }
                _ => (text, None),
            }
        }
        split(&self.list, ",").into_iter().map(item).collect()
    }

    /// The result's column for each grouping key. `None` if a key is not in the select list.
    pub(crate) fn key_columns(&self) -> Option<Vec<usize>> {
        let items = self.items();
        let normal = |text: &str| unquoted(text).split_whitespace().collect::<String>().to_lowercase();
        let column = |group: &str| match group.parse::<usize>() {
            Ok(position) => position.checked_sub(1).filter(|at| *at < items.len()),
            Err(_) => items.iter().position(|(expression, alias)| {
                normal(expression) == normal(group) || alias.is_some_and(|alias| normal(alias) == normal(group))
            }),
        };
        let has_star = items.iter().any(|(expression, _)| expression.ends_with('*'));
        split(&self.groups, ",").into_iter().map(column).collect::<Option<_>>().filter(|_| !has_star)
    }

    /// The rows of one group, or for a span of time its parts. `keys` are in the order of the result's columns.
    pub(crate) fn drill(&self, keys: &[&Value]) -> Option<Self> {
        let (items, mut columns) = (self.items(), self.key_columns()?);
        columns.sort_unstable();
        columns.dedup();
        let mut conditions = Vec::new();
        match &self.filter {
            filter if filter.is_empty() => {}
            filter if has_word(filter, "OR") => conditions.push(format!("({filter})")),
            filter => conditions.push(filter.clone()),
        }
        for (column, key) in columns.iter().zip(keys) {
            let expression = operand(items[*column].0);
            let test = if key.is_null() { "IS NULL".to_owned() } else { format!("= {}", literal(key)?) };
            conditions.push(format!("{expression} {test}"));
        }
        let (with, from, filter) = (self.with.clone(), self.from.clone(), conditions.join("\n  AND "));
        let rows = Self { with, list: "*".to_owned(), from, filter, ..Self::default() };
        let ([column], [key]) = (&columns[..], keys) else { return Some(rows) };
        let Some(finer) = finer(items[*column].0).filter(|_| !key.is_null()) else { return Some(rows) };
        let mut list = split(&self.list, ",");
        list[*column] = &finer;
        let position = (column + 1).to_string();
        Some(Self { list: list.join(", "), groups: position.clone(), order: position, ..rows })
    }

    /// Ordered by a column of its result, with nulls last.
    pub(crate) fn sorted(self, column: usize, descends: bool) -> Self {
        Self { order: format!("{}{}", column + 1, if descends { " DESC NULLS LAST" } else { "" }), ..self }
    }
}

/// The expression, in brackets unless it is a name or a call.
fn operand(expression: &str) -> String {
    let tokens = outermost(expression);
    let is_name = |kind| matches!(kind, Kind::Word | Kind::QuotedName);
    let names = tokens.iter().filter(|(_, token)| is_name(token.kind)).count();
    let dots = tokens.iter().filter(|(_, token)| token.text == ".").count();
    let is_simple = tokens.iter().all(|(_, token)| is_name(token.kind) || matches!(token.text, "." | "(" | ")"));
    if is_simple && names == dots + 1 { expression.to_owned() } else { format!("({expression})") }
}

/// The same `date_trunc` in the next smaller unit, down to minutes.
fn finer(expression: &str) -> Option<String> {
    let [(_, function), (open, _), (close, _)] = outermost(expression)[..] else { return None };
    let mut arguments = split(expression.get(open + 1..close).filter(|_| function.is_any("date_trunc"))?, ",");
    let unit = match arguments.first()?.to_lowercase().as_str() {
        "'year'" | "'quarter'" => "month",
        "'month'" | "'week'" => "day",
        "'day'" => "hour",
        "'hour'" => "minute",
        _ => return None,
    };
    let quoted = format!("'{unit}'");
    arguments[0] = &quoted;
    Some(format!("date_trunc({}) AS {unit}", arguments.join(", ")))
}

impl fmt::Display for Select {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.with.is_empty() {
            writeln!(out, "{}", self.with)?;
        }
        let texts = [&self.list, &self.from, &self.filter, &self.groups, &self.having, &self.order, &self.limit];
        for (name, text) in CLAUSES.into_iter().zip(texts).filter(|(_, text)| !text.is_empty()) {
            let gap = match name {
                "SELECT" => "",
                "WHERE" | "GROUP BY" => "\n",
                _ => " ",
            };
            write!(out, "{gap}{name} {text}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drilled(sql: &str, keys: &[Value]) -> Option<String> {
        Some(Select::parse(sql)?.drill(&keys.iter().collect::<Vec<_>>())?.to_string())
    }

    #[test]
    fn keys_are_found_by_position_alias_or_text() {
        let keys = |sql| Select::parse(sql).unwrap().key_columns();
        assert_eq!(keys("select count(*), a, f(b, c) as d, x+1 from t group by 2, D, x + 1"), Some(vec![1, 2, 3]));
        assert_eq!(keys("SELECT mode() WITHIN GROUP (ORDER BY a), b FROM t GROUP BY b"), Some(vec![1]));
        assert_eq!(keys("SELECT count(*) FROM t GROUP BY a"), None);
        assert_eq!(keys("SELECT a FROM t GROUP BY ROLLUP (a)"), None);
    }

    #[test]
    fn a_group_opens_into_its_rows() {
        let sql = "SELECT a, n > 2, count(*) FROM t WHERE b OR c -- both\nGROUP BY 2, 1 HAVING true LIMIT 5";
        assert_eq!(
            drilled(sql, &["it's".into(), Value::Null]).unwrap(),
            "SELECT * FROM t\nWHERE (b OR c)\n  AND a = 'it''s'\n  AND (n > 2) IS NULL"
        );
        assert_eq!(drilled("SELECT a FROM t GROUP BY a UNION SELECT 1", &[1.into()]), None);
    }

    #[test]
    fn a_month_opens_into_days() {
        let sql = "SELECT date_trunc('month', at) AS month, sum(n) FROM t GROUP BY month ORDER BY month";
        assert_eq!(
            drilled(sql, &["2030-01-01 00:00:00".into()]).unwrap(),
            "SELECT date_trunc('day', at) AS day, sum(n) FROM t\n\
             WHERE date_trunc('month', at) = '2030-01-01 00:00:00'\nGROUP BY 1 ORDER BY 1"
        );
    }
}
