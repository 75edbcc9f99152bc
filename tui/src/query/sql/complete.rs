//! Completion in SQL: tables, the columns of those that the text names, aliases, functions, and common values.

use super::{identifier, is_keyword, unquoted};
use crate::catalog::{Catalog, ColumnName};
use crate::query::complete::Completion;
use crate::query::syntax::{Kind, Token, is_word, sql_tokens};
use crate::query::{Part, Query, vocabulary};

const BEFORE_A_TABLE: &str = "FROM JOIN INTO UPDATE TABLE TRUNCATE";

/// A table that the text reads, and what the text calls it.
struct Source {
    table: String,
    alias: String,
}

fn meaningful(text: &str) -> Vec<Token<'_>> {
    sql_tokens(text).filter(|token| !matches!(token.kind, Kind::Space | Kind::Comment)).collect()
}

fn is_name(token: &Token) -> bool {
    token.kind == Kind::QuotedName || (token.kind == Kind::Word && !is_keyword(token.text))
}

fn sources(catalog: &Catalog, app: &str, tokens: &[Token]) -> Vec<Source> {
    let mut in_from = false;
    let mut sources = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        if token.kind == Kind::Word && is_keyword(token.text) && !token.is_any("AS") {
            in_from = token.is_any(BEFORE_A_TABLE);
        }
        let leads = token.is_any(BEFORE_A_TABLE) || (in_from && token.text == ",");
        let [name, rest @ ..] = &tokens[at + 1..] else { break };
        let Some(table) = catalog.find_source(app, &unquoted(name.text)).filter(|_| leads) else { continue };
        let alias = rest.iter().find(|token| !token.is_any("AS")).filter(|token| is_name(token)).unwrap_or(name);
        sources.push(Source { table: table.to_owned(), alias: unquoted(alias.text) });
    }
    sources
}

/// The column that the string after these tokens is compared with, and its qualifier.
fn compared(before: &[Token]) -> Option<(Option<String>, String)> {
    let is_between = |token: &Token| {
        matches!(token.text, "=" | "<" | ">" | "!" | "(" | ",") || token.kind == Kind::String || token.is_any("IN NOT")
    };
    let end = before.iter().rposition(|token| !is_between(token)).filter(|end| is_name(&before[*end]))?;
    before.get(end + 1).filter(|operator| !matches!(operator.text, "(" | ","))?;
    let qualifier = match before[..end] {
        [.., alias, dot] if dot.text == "." => Some(unquoted(alias.text)),
        _ => None,
    };
    Some((qualifier, unquoted(before[end].text)))
}

pub(in crate::query) fn complete(catalog: &Catalog, query: &Query, before: &str) -> Completion {
    let (app, all) = (&query.app, meaningful(query.get(Part::Text)));
    let sources = sources(catalog, app, &all);
    let columns = |alias: Option<&str>| {
        let chosen = sources.iter().filter(|source| alias.is_none_or(|alias| source.alias.eq_ignore_ascii_case(alias)));
        let of = |source: &Source| {
            let table = source.table.clone();
            catalog.members(app, &table, &[]).into_iter().map(move |member| (table.clone(), member))
        };
        chosen.flat_map(of).collect::<Vec<_>>()
    };
    if sql_tokens(before).last().is_some_and(|token| token.kind == Kind::Comment) {
        return Completion::default();
    }
    if let [earlier @ .., open] = &meaningful(before)[..]
        && open.kind == Kind::OpenString
    {
        let column = compared(earlier).filter(|_| open.text.starts_with('\'')).and_then(|(alias, name)| {
            let found =
                columns(alias.as_deref()).into_iter().find(|(_, member)| member.name.eq_ignore_ascii_case(&name));
            found.map(|(table, member)| ColumnName { app: app.clone(), table, column: member.name })
        });
        let values = column.as_ref().and_then(|column| catalog.common_values.get(column)).into_iter().flatten();
        let candidates = values.map(|value| (format!("'{}'", value.replace('\'', "''")), String::new()));
        return Completion { values_of: column, ..Completion::among(open.text, candidates) };
    }

    let (before, typed) = before.split_at(before.trim_end_matches(is_word).len());
    let named =
        |alias: Option<&str>| columns(alias).into_iter().map(|(_, member)| (identifier(&member.name), member.detail));
    let words = |list: &'static str| list.split_whitespace().map(|word| (word.to_owned(), String::new()));
    let candidates: Vec<_> = match meaningful(before)[..] {
        [.., alias, dot] if dot.text == "." => named(Some(&unquoted(alias.text))).collect(),
        [.., last] if last.is_any(BEFORE_A_TABLE) => {
            catalog.sources(app).map(|name| (identifier(name), "table".to_owned())).collect()
        }
        [.., last] if last.is_any("AS") => Vec::new(),
        // After a name comes a keyword or a new alias, which is often one letter.
        [.., last] if is_name(&last) && typed.len() == 1 => Vec::new(),
        [.., last] if is_name(&last) => words(vocabulary::SQL_KEYWORDS).collect(),
        _ => {
            let tables = sources.iter().map(|source| (identifier(&source.alias), source.table.clone()));
            let aliases = all.windows(2).filter(|pair| pair[0].is_any("AS") && is_name(&pair[1]));
            let aliases = aliases.map(|pair| (pair[1].text.to_owned(), "alias".to_owned()));
            let language = words(vocabulary::SQL_KEYWORDS).chain(words(vocabulary::SQL_FUNCTIONS));
            named(None).chain(tables).chain(aliases).chain(language).collect()
        }
    };
    Completion::among(typed, candidates)
}

#[cfg(test)]
mod tests {
    use volans_shared::api::Language;

    use super::*;
    use crate::tests::sample;

    /// The cursor is at `|`.
    fn completed(text: &str) -> Completion {
        let query = Query::new(Language::Sql, "Mail", "").with(Part::Text, text.replace('|', ""));
        complete(&sample::catalog(), &query, text.split('|').next().unwrap())
    }

    fn offered(text: &str) -> String {
        completed(text).candidates.into_iter().map(|(word, _)| word).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn names_come_from_the_tables_that_the_text_reads() {
        assert_eq!(offered("SELECT 1 FROM pe|"), "Person");
        assert_eq!(offered("SELECT sen| FROM message"), "SendDate Sender");
        assert_eq!(offered("SELECT p.| FROM Message m, Person AS p"), "Name Department Sent");
        assert_eq!(offered("SELECT Size AS bytes FROM Message ORDER BY byt|"), "bytes");
        assert_eq!(offered("SELECT date_t|"), "date_trunc(");
        assert_eq!(offered("SELECT 1 FROM Message w|"), "");
        assert_eq!(offered("SELECT 1 -- sel|"), "");
    }

    #[test]
    fn a_string_is_matched_with_its_column() {
        let column = |text| completed(text).values_of.map(|name| format!("{}.{}", name.table, name.column));
        assert_eq!(column("SELECT 1 FROM Person p WHERE p.name NOT IN ('a', 'b|").unwrap(), "Person.Name");
        assert_eq!(column("SELECT concat(Name, '| FROM Person"), None);
    }
}
