//! What can be written at the cursor: the fields at the end of the path so far, and the language's own words.

use volans_shared::api::{ColumnType, Language};
use volans_shared::schema::ID_FIELD;

use super::syntax::{Kind, Token, is_word, tokens};
use super::{Part, Query, vocabulary};
use crate::catalog::{Catalog, ColumnName, Member};

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Completion {
    /// The start of the word, which a candidate replaces.
    pub typed: String,
    /// Each word, and what it is.
    pub candidates: Vec<(String, String)>,
    /// The column whose values are being completed.
    pub values_of: Option<ColumnName>,
}

impl Completion {
    /// Keeps the candidates that start as `typed` does, in any case, and each once.
    pub(super) fn among(typed: &str, candidates: impl IntoIterator<Item = (String, String)>) -> Self {
        let (start, mut seen) = (typed.to_lowercase(), std::collections::HashSet::new());
        let fits = |(word, _): &(String, String)| {
            word.trim_start_matches('"').to_lowercase().starts_with(&start) && seen.insert(word.clone())
        };
        Self { typed: typed.to_owned(), candidates: candidates.into_iter().filter(fits).collect(), values_of: None }
    }
}

/// Where in a query the cursor is.
enum Place {
    /// A path or one of the language's words may start here. A path starts at the end of this one.
    Start(Vec<String>),
    /// After this path and its separator.
    After(Vec<String>),
    /// Only one of the language's words may stand here.
    Word,
    /// In a value, of which nothing is known.
    Value,
}

/// `before` is the part's text up to the cursor.
pub(crate) fn complete(catalog: &Catalog, query: &Query, part: Part, before: &str) -> Completion {
    if query.language == Language::Sql {
        return super::sql::complete::complete(catalog, query, before);
    }
    let (before, typed) = before.split_at(before.trim_end_matches(is_word).len());
    let members = |path: &[String]| catalog.members(&query.app, &query.name, path);
    let described = |members: Vec<Member>| members.into_iter().map(|member| (member.name, member.detail));
    let plain = |word: &str| (word.to_owned(), String::new());
    let words = vocabulary::words(query.language, part).map(plain);
    let place = match (query.language, part) {
        (_, Part::From | Part::Shards | Part::Limit) => Place::Value,
        (Language::Dql, _) => dql_place(part, before, &members),
        (Language::Jql, _) => jql_place(before),
        _ => json_place(before),
    };
    let candidates: Vec<_> = match place {
        Place::Value if part == Part::From => match before.strip_suffix('.') {
            Some(app) => catalog.sources(app.trim()).map(plain).collect(),
            None => catalog.apps().iter().map(|app| plain(&app.schema.name)).collect(),
        },
        Place::Value => Vec::new(),
        Place::Word => words.collect(),
        Place::Start(scope) => described(members(&scope)).chain(words).collect(),
        Place::After(path) if query.language == Language::Dql => match members(&path) {
            fields if !fields.is_empty() => described(fields).chain([ID_FIELD, "WHERE("].map(plain)).collect(),
            _ if is_timestamp(&path, &members) => vocabulary::TIME_PARTS.split(' ').map(plain).collect(),
            _ => Vec::new(),
        },
        Place::After(path) => described(members(&path)).collect(),
    };
    Completion::among(typed, candidates)
}

fn is_timestamp(path: &[String], members: &impl Fn(&[String]) -> Vec<Member>) -> bool {
    path.split_last().is_some_and(|(name, parent)| {
        members(parent).iter().any(|member| member.name == *name && member.ty == Some(ColumnType::Timestamp))
    })
}

/// Follows link paths through `WHERE(…)`, quantifiers and the bracketed lists of the fields parameter.
fn dql_place(part: Part, before: &str, members: &impl Fn(&[String]) -> Vec<Member>) -> Place {
    // Where new paths start, the path being written, and both as they were at each open bracket.
    let (mut scope, mut path, mut outer) = (Vec::new(), Vec::new(), Vec::new());
    let mut last = Token { kind: Kind::Space, text: "" };
    for token in tokens(before).filter(|token| token.kind != Kind::Space) {
        match (token.kind, token.text) {
            (Kind::Word, word) => {
                if last.text != "." {
                    path.clone_from(&scope);
                }
                path.extend((word != "WHERE").then(|| word.to_owned()));
            }
            (_, "(") => {
                let narrows = last.kind == Kind::Word && !members(&path).is_empty();
                outer.push((scope.clone(), narrows.then(|| path.clone())));
                if narrows {
                    scope.clone_from(&path);
                }
            }
            (_, ")") => {
                let (outer_scope, narrowed) = outer.pop().unwrap_or_default();
                (scope, path) = (outer_scope, narrowed.unwrap_or(path));
            }
            _ => {}
        }
        last = token;
    }
    let follows_a_name = last.kind == Kind::Word && !matches!(last.text, "AND" | "OR" | "NOT");
    match last.text {
        "." => Place::After(path),
        "=" | ":" | "<" | ">" | "AS" => Place::Value,
        _ if last.kind == Kind::OpenString => Place::Value,
        _ if follows_a_name && part != Part::Filter => Place::Word,
        _ => Place::Start(scope),
    }
}

/// The path is the names between the slashes of the last filter or projection.
fn jql_place(before: &str) -> Place {
    let (mut path, mut depth) = (Vec::new(), 0);
    let mut last = Token { kind: Kind::Space, text: "" };
    for token in tokens(before) {
        depth += i32::from(token.text == "[") - i32::from(token.text == "]");
        match token.kind {
            Kind::Space if depth == 0 => path.clear(),
            Kind::Space => continue,
            Kind::Word if last.text == "/" => path.push(token.text.to_owned()),
            _ => {}
        }
        last = token;
    }
    match last.text {
        "/" | "[" | "{" | "," => Place::After(path),
        "and" | "or" if depth > 0 => Place::After(path),
        "=" | "<" | ">" | "~" | "@" => Place::Value,
        _ if last.kind == Kind::OpenString => Place::Value,
        _ => Place::Word,
    }
}

/// Words and dotted paths both stand inside strings.
fn json_place(before: &str) -> Place {
    let Some(open) = tokens(before).last().filter(|token| token.kind == Kind::OpenString) else { return Place::Value };
    match &open.text[1..] {
        "" => Place::Start(Vec::new()),
        path => {
            path.strip_suffix('.').map_or(Place::Value, |path| Place::After(path.split('.').map(Into::into).collect()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::sample;

    fn offered(language: Language, name: &str, part: Part, before: &str) -> String {
        let found = complete(&sample::catalog(), &Query::new(language, "Mail", name), part, before);
        found.candidates.into_iter().map(|(word, _)| word).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn dql_follows_links() {
        let offered = |part, before| offered(Language::Dql, "Message", part, before);
        assert_eq!(offered(Part::Filter, "Size > 3 AND se"), "SendDate Sender");
        assert_eq!(offered(Part::Filter, "Sender.Sent.Sender.d"), "Department");
        assert_eq!(offered(Part::Filter, "Sender.WHERE(Name:x AND (De"), "Department");
        assert_eq!(offered(Part::Filter, "Sender.WHERE(Sent.Size=1).De"), "Department");
        assert_eq!(offered(Part::Filter, "Sender.WHERE(Name:x) AND Su"), "Subject");
        assert_eq!(offered(Part::Filter, "ALL(Sender).N"), "Name");
        assert_eq!(offered(Part::Fields, "Subject, Sender(Name, De"), "Department");
        assert_eq!(offered(Part::Groups, "TOP(5, SendDate.M"), "MONTH MINUTE");
        assert_eq!(offered(Part::Metrics, "av"), "AVERAGE(");
        assert_eq!(offered(Part::Order, "Size "), "ASC DESC");
        assert_eq!(offered(Part::Filter, "Subject = S"), "");
        assert_eq!(offered(Part::Filter, "Subject:'a S"), "");
    }

    #[test]
    fn documents_complete_along_their_paths() {
        assert_eq!(offered(Language::Jql, "tickets", Part::Text, "/customer/[p"), "plan");
        assert_eq!(offered(Language::Jql, "tickets", Part::Text, "/customer/[plan = x] and /[s"), "status");
        assert_eq!(offered(Language::Jql, "tickets", Part::Text, "/* | li"), "limit");
        assert_eq!(offered(Language::Jx, "tickets", Part::Text, r#"{"select": "customer."#), "name plan");
        assert_eq!(offered(Language::Jx, "Message", Part::Text, r#"{"groupby": "Sender.D"#), "Department");
        assert_eq!(offered(Language::Bullet, "", Part::Text, r#"{"agg"#), "aggregation");
        assert_eq!(offered(Language::Bullet, "", Part::From, "Mail.t"), "tickets");
    }
}
