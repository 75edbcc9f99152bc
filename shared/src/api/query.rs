//! `POST /_query`: a query in any language, answered as typed columns and rows.

use serde::{Deserialize, Serialize};

use crate::schema::{ID_FIELD, ScalarType};
use crate::{Json, Kind, Value};

/// A client that accepts this gets an answer of any size in pages: one [`QueryReply`] a line, and a last line that is
/// `{"end":true}` or an error.
pub const PAGES_MEDIA_TYPE: &str = "application/x-ndjson";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Language {
    #[default]
    Dql,
    Jql,
    Jx,
    Bullet,
    Qbj,
    Sql,
}

impl Language {
    /// SQL can change tables, JQL can change documents, and QBJ can run JQL.
    pub fn may_write(self) -> bool {
        matches!(self, Self::Jql | Self::Qbj | Self::Sql)
    }

    /// As it is written in a request.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dql => "dql",
            Self::Jql => "jql",
            Self::Jx => "jx",
            Self::Bullet => "bullet",
            Self::Qbj => "qbj",
            Self::Sql => "sql",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct QueryRequest {
    /// SQL may leave it empty, for the only application or else `volans`.
    pub app: String,
    pub language: Language,
    /// The query's text, or its JSON. For DQL, a [`DqlQuery`] or the filter alone.
    pub query: serde_json::Value,
    /// The table, collection or stream, where the query does not name it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Narrows a table to these shards: `a,b,c`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shards: Option<String>,
    /// Narrows a table to the shards `from` or `from,to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<String>,
    /// Values for placeholders: a list for `?` and SQL's `$1`, an object for `:name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub params: Option<serde_json::Value>,
    /// Adds the plans to the reply.
    pub explain: bool,
    /// Reads any live replica, without a quorum.
    pub stale: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_ms: Option<u64>,
    /// A name of the client's choosing, by which `DELETE /_queries/{id}` at the same node cancels the query.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
}

/// A DQL query. With `metrics` or `groups` it is an aggregate; otherwise it lists objects.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DqlQuery {
    pub table: Option<String>,
    #[serde(alias = "q")]
    pub filter: Option<String>,
    #[serde(alias = "m")]
    pub metrics: Option<String>,
    #[serde(alias = "g")]
    pub groups: Option<String>,
    #[serde(alias = "f")]
    pub fields: Option<String>,
    #[serde(alias = "o")]
    pub order: Option<String>,
    /// The most rows; 0 for all.
    #[serde(alias = "s")]
    pub limit: Option<u64>,
    #[serde(alias = "k")]
    pub skip: Option<u64>,
    pub pair: Option<String>,
    pub shards: Option<String>,
    pub range: Option<String>,
    pub xshards: Option<String>,
    pub xrange: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct QueryReply {
    pub columns: Vec<Column>,
    /// In JSON a decimal keeps its digits, and a float that is not finite is `"Infinity"`, `"-Infinity"` or `"NaN"`.
    #[serde(with = "super::rows")]
    pub rows: Vec<Vec<Json>>,
    /// How many objects or documents matched, where the language counts them.
    pub matched: Option<u64>,
    pub rows_scanned: u64,
    pub shards_read: u64,
    pub elapsed_ms: f64,
    /// What the user should know beside the answer, such as batches that await a merge.
    pub notices: Vec<String>,
    /// With `explain`, the plans that were run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan: Option<serde_json::Value>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    #[serde(rename = "type")]
    pub ty: ColumnType,
    /// Whether the column is a group's key, and not a metric or a field.
    #[serde(default)]
    pub key: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ColumnType {
    Boolean,
    Integer,
    Float,
    /// Written as text: `yyyy-MM-dd HH:mm:ss`, with three decimals or six if it needs them.
    Timestamp,
    Text,
    /// Lists, objects, or values of several types.
    Json,
    /// A number with all of its digits. Only SQL gives this type and those that follow.
    Numeric,
    Date,
    Time,
    Interval,
    /// An instant, written as a timestamp in UTC.
    TimestampTz,
    Uuid,
    /// Written as `\x` and hexadecimal digits.
    Binary,
}

/// The type of a column in a reply to SQL.
impl From<ScalarType> for ColumnType {
    fn from(ty: ScalarType) -> Self {
        match ty {
            ScalarType::Numeric { .. } => Self::Numeric,
            ScalarType::TimestampTz => Self::TimestampTz,
            ScalarType::Uuid => Self::Uuid,
            ScalarType::Json | ScalarType::Jsonb => Self::Json,
            ScalarType::Binary(_) => Self::Binary,
            _ => ty.kind().into(),
        }
    }
}

/// A decimal is a float here, as it is to the languages other than SQL. Its digits are written whole all the same.
impl From<Kind> for ColumnType {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Bool => Self::Boolean,
            Kind::Int => Self::Integer,
            Kind::Float | Kind::Decimal(_) => Self::Float,
            Kind::Timestamp | Kind::Micros => Self::Timestamp,
            Kind::Text | Kind::NonEmptyText => Self::Text,
            Kind::Date => Self::Date,
            Kind::Time => Self::Time,
            Kind::Interval => Self::Interval,
        }
    }
}

impl ColumnType {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Float | Self::Numeric)
    }

    /// The narrowest type that holds all of these values. Text, if all are null.
    pub fn of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Self {
        let types = values.into_iter().filter(|value| !value.is_null());
        let types = types.map(|value| value.kind().map_or(Self::Json, Self::from));
        let widest = types.reduce(|left, right| match (left, right) {
            _ if left == right => left,
            (Self::Integer, Self::Float) | (Self::Float, Self::Integer) => Self::Float,
            _ => Self::Json,
        });
        widest.unwrap_or(Self::Text)
    }
}

impl QueryReply {
    /// A reply whose column types are read off its rows. The first `keys` columns are groups' keys.
    pub fn table(names: Vec<String>, keys: usize, rows: Vec<Vec<Value>>) -> Self {
        let column =
            |(at, name)| Column { name, ty: ColumnType::of(rows.iter().filter_map(|row| row.get(at))), key: at < keys };
        let columns = names.into_iter().enumerate().map(column).collect();
        let rows = rows.into_iter().map(|row| row.into_iter().map(Json).collect()).collect();
        Self { columns, rows, ..Self::default() }
    }

    /// Whether each row is an object, with its ID in the first column.
    pub fn begins_with_ids(&self) -> bool {
        self.columns.first().is_some_and(|column| column.name == ID_FIELD && !column.key)
    }
}
