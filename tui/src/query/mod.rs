//! A query as the user writes it, and what the console knows of the six languages: enough to colour, complete and
//! compose their text. Only the node parses them.

pub(crate) mod complete;
pub(crate) mod drill;
pub(crate) mod sql;
pub(crate) mod starter;
pub(crate) mod syntax;
mod vocabulary;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use volans_shared::api::{DqlQuery, Language, QueryRequest};
use volans_shared::{Error, Result};

pub(crate) const LANGUAGES: [Language; 6] =
    [Language::Sql, Language::Dql, Language::Jql, Language::Jx, Language::Bullet, Language::Qbj];

/// How many objects a query lists unless it says otherwise.
const DEFAULT_LIMIT: u64 = 1000;
/// The same for the groups of an SQL query, all of which a chart may need.
const DEFAULT_GROUP_LIMIT: u64 = 10_000;

/// A box of the editor. DQL has one for each parameter; the other languages have `Text`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    /// `App.Name`, for Bullet, whose streams are in no catalog to be chosen from.
    From,
    Text,
    Filter,
    Metrics,
    Groups,
    Fields,
    Order,
    /// `a,b,c`, or the range `from..to`.
    Shards,
    Limit,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    pub app: String,
    /// The table, collection or stream; empty where the text names it.
    pub name: String,
    pub language: Language,
    parts: BTreeMap<Part, String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Example {
    pub title: String,
    pub query: Query,
}

impl Example {
    pub fn new(title: impl Into<String>, query: Query) -> Self {
        Self { title: title.into(), query }
    }
}

impl Part {
    /// Its name in the editor, which for DQL is also the `parameter` of an error.
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::From => "from",
            Self::Text => "",
            Self::Filter => "filter",
            Self::Metrics => "metrics",
            Self::Groups => "groups",
            Self::Fields => "fields",
            Self::Order => "order",
            Self::Shards => "shards",
            Self::Limit => "limit",
        }
    }
}

pub fn language_name(language: Language) -> &'static str {
    match language {
        Language::Dql => "DQL",
        Language::Jql => "JQL",
        Language::Jx => "JX",
        Language::Bullet => "Bullet",
        Language::Qbj => "QBJ",
        Language::Sql => "SQL",
    }
}

impl Query {
    pub fn new(language: Language, app: &str, name: &str) -> Self {
        Self { app: app.to_owned(), name: name.to_owned(), language, parts: BTreeMap::new() }
    }

    #[must_use]
    pub fn with(mut self, part: Part, text: impl Into<String>) -> Self {
        let text = text.into();
        if text.trim().is_empty() {
            self.parts.remove(&part);
        } else {
            self.parts.insert(part, text);
        }
        self
    }

    pub fn get(&self, part: Part) -> &str {
        self.parts.get(&part).map_or("", String::as_str)
    }

    /// `App.Name`.
    pub fn source(&self) -> String {
        if self.name.is_empty() { self.app.clone() } else { format!("{}.{}", self.app, self.name) }
    }

    /// Whether it is a Bullet query with a window, which only makes sense over arriving records.
    pub(crate) fn is_live(&self) -> bool {
        self.language == Language::Bullet && self.json().is_some_and(|json| json["window"].is_object())
    }

    pub(crate) fn json(&self) -> Option<serde_json::Value> {
        serde_json::from_str(self.get(Part::Text)).ok()
    }

    /// All of it on one line.
    pub fn summary(&self) -> String {
        let labelled = |(part, text): (&Part, &String)| format!("{} {text}", part.label());
        let parts = self.parts.iter().map(labelled).collect::<Vec<_>>().join(" · ");
        parts.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    pub(crate) fn may_write(&self) -> bool {
        match self.language {
            Language::Sql => !sql::only_reads(self.get(Part::Text)),
            language => language.may_write(),
        }
    }

    pub(crate) fn select(&self) -> Option<sql::Select> {
        (self.language == Language::Sql).then(|| sql::Select::parse(self.get(Part::Text)))?
    }

    /// The limit that the console sets on a query that has none.
    pub(crate) fn added_limit(&self) -> Option<u64> {
        match self.language {
            Language::Sql => {
                let is_grouped = self.select().is_some_and(|select| select.is_grouped());
                let limit = if is_grouped { DEFAULT_GROUP_LIMIT } else { DEFAULT_LIMIT };
                sql::with_limit(self.get(Part::Text), limit).map(|_| limit)
            }
            Language::Dql => (self.get(Part::Limit).is_empty() && !self.is_aggregate()).then_some(DEFAULT_LIMIT),
            _ => None,
        }
    }

    /// The request for the whole answer, without the [added limit](Self::added_limit).
    pub(crate) fn whole_request(&self) -> Result<QueryRequest> {
        match self.language {
            Language::Sql => Ok(self.sql_request(self.get(Part::Text))),
            _ => self.clone().with(Part::Limit, "all").request(),
        }
    }

    pub(crate) fn sql_request(&self, text: &str) -> QueryRequest {
        QueryRequest { app: self.app.clone(), language: Language::Sql, query: text.into(), ..QueryRequest::default() }
    }

    pub fn request(&self) -> Result<QueryRequest> {
        if self.language == Language::Sql {
            let text = self.get(Part::Text);
            let limited = self.added_limit().and_then(|limit| sql::with_limit(text, limit));
            return Ok(self.sql_request(limited.as_deref().unwrap_or(text)));
        }
        if self.app.is_empty() {
            return Err(Error::invalid("choose a table or a collection in the tree first"));
        }
        let name = Some(self.name.clone()).filter(|name| !name.is_empty());
        let query = match self.language {
            Language::Dql => serde_json::to_value(self.dql()?).map_err(Error::internal)?,
            _ => self.get(Part::Text).into(),
        };
        Ok(QueryRequest { app: self.app.clone(), language: self.language, query, name, ..QueryRequest::default() })
    }

    fn is_aggregate(&self) -> bool {
        self.parts.contains_key(&Part::Metrics) || self.parts.contains_key(&Part::Groups)
    }

    /// An aggregate has no use for fields or an order, which stay in the editor for the drill-down.
    pub(crate) fn ignores(&self, part: Part) -> bool {
        matches!(part, Part::Fields | Part::Order) && self.is_aggregate()
    }

    fn dql(&self) -> Result<DqlQuery> {
        let part = |part| self.parts.get(&part).filter(|_| !self.ignores(part)).cloned();
        let limit = match self.get(Part::Limit).trim() {
            "" if !self.is_aggregate() => DEFAULT_LIMIT,
            "" | "all" => 0,
            number => number.replace([',', '_'], "").parse().map_err(|_| {
                Error::invalid("the limit is a number of rows, or all").in_parameter(Part::Limit.label()).at(0)
            })?,
        };
        let range = self.get(Part::Shards).split_once("..").map(|(from, to)| match (from.trim(), to.trim()) {
            (from, "") => from.to_owned(),
            (from, to) => format!("{from},{to}"),
        });
        Ok(DqlQuery {
            table: Some(self.name.clone()),
            filter: part(Part::Filter),
            metrics: part(Part::Metrics),
            groups: part(Part::Groups),
            fields: part(Part::Fields),
            order: part(Part::Order),
            limit: Some(limit),
            shards: part(Part::Shards).filter(|_| range.is_none()),
            range,
            ..DqlQuery::default()
        })
    }
}

/// Text as a DQL string that matches only itself: wildcards, quotes and controls are escaped.
pub(crate) fn dql_string(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            _ if matches!(character, '*' | '?') || character.is_control() => {
                quoted += &format!("\\u{:04x}", u32::from(character));
            }
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

/// A JSON object with a line for each member.
pub(crate) fn json_text(json: &serde_json::Value) -> String {
    let Some(members) = json.as_object() else { return spaced(json) };
    format!("{{{}}}", members.iter().map(spaced_member).collect::<Vec<_>>().join(",\n "))
}

fn spaced(json: &serde_json::Value) -> String {
    match json {
        serde_json::Value::Array(items) => format!("[{}]", items.iter().map(spaced).collect::<Vec<_>>().join(", ")),
        serde_json::Value::Object(members) => {
            format!("{{{}}}", members.iter().map(spaced_member).collect::<Vec<_>>().join(", "))
        }
        _ => json.to_string(),
    }
}

fn spaced_member((key, value): (&String, &serde_json::Value)) -> String {
    format!("{}: {}", serde_json::Value::from(key.as_str()), spaced(value))
}
