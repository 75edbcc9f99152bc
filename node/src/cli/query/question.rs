//! The flags that say what to ask, and the request that they make.

use std::io;

use volans_shared::api::{DqlQuery, Language, QueryRequest};
use volans_shared::{Error, Result};

use super::windows::Over;

#[derive(clap::Args)]
#[command(next_help_heading = "DQL")]
#[group(id = "dql", multiple = true, conflicts_with = "language")]
struct DqlFlags {
    /// Which objects: 'size > 100 AND tags = urgent' [default: all]
    #[arg(short, long, allow_hyphen_values = true)]
    query: Option<String>,
    /// What to compute: 'COUNT(*),AVERAGE(size)'
    #[arg(short, long, allow_hyphen_values = true)]
    metrics: Option<String>,
    /// What to group by: 'TRUNCATE(sent,MONTH),TOP(5,tags)'
    #[arg(short, long)]
    groups: Option<String>,
    /// The fields to list, in place of metrics
    #[arg(short, long)]
    fields: Option<String>,
    /// The order of the rows: 'size DESC'
    #[arg(short, long)]
    order: Option<String>,
    /// Pass over the first rows
    #[arg(long, value_name = "N")]
    skip: Option<u64>,
    /// Two links whose objects take the roles _pair.first and _pair.second
    #[arg(long, value_name = "LINK,LINK")]
    pair: Option<String>,
    /// The shards that xlinks lead into
    #[arg(long, value_name = "A,B,…")]
    xshards: Option<String>,
    /// The same, as a range
    #[arg(long, value_name = "FROM[,TO]", conflicts_with = "xshards")]
    xrange: Option<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Other languages (- reads the query from standard input)")]
#[group(id = "language", multiple = false)]
struct LanguageFlags {
    /// A JQL query
    #[arg(long, value_name = "TEXT")]
    jql: Option<String>,
    /// A JSON Expressions query
    #[arg(long, value_name = "JSON")]
    jx: Option<String>,
    /// A Bullet query, whose windows are printed as they come
    #[arg(long, value_name = "JSON")]
    bullet: Option<String>,
    /// A QBJ query
    #[arg(long, value_name = "JSON")]
    qbj: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct QueryFlags {
    /// Read only these shards [default: all]
    #[arg(long, value_name = "A,B,…")]
    shards: Option<String>,
    /// Read only the shards in this range of names
    #[arg(long, value_name = "FROM[,TO]", conflicts_with = "shards")]
    range: Option<String>,
    /// Run the query, and print its plans in place of its rows
    #[arg(long)]
    explain: bool,
    /// Read any live replica, without a quorum
    #[arg(long)]
    stale: bool,
    /// Give up after this long
    #[arg(long, value_name = "MILLISECONDS")]
    timeout_ms: Option<u64>,
    /// The most rows of DQL or JX; 0 for all [default: all, but 100 objects in a table, and 10 in JX]
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    #[command(flatten)]
    dql: DqlFlags,
    #[command(flatten)]
    language: LanguageFlags,
    /// Values for JQL's placeholders: a list for ?, an object for :name
    #[arg(long, value_name = "JSON", requires = "jql")]
    params: Option<String>,
    /// The records that a Bullet query reads [default: live, or stored if no node is running]
    #[arg(long, requires = "bullet")]
    pub(super) over: Option<Over>,
}

pub(super) struct Question {
    /// For DQL, all but the query itself.
    pub(super) request: QueryRequest,
    pub(super) dql: Option<DqlQuery>,
}

impl QueryFlags {
    /// People get a first page of objects, and programs get them all.
    pub(super) fn question(&self, is_for_people: bool) -> Result<Question> {
        let mut request = QueryRequest {
            shards: self.shards.clone(),
            range: self.range.clone(),
            params: self.params.as_deref().map(|text| json(text, "--params")).transpose()?,
            explain: self.explain,
            stale: self.stale,
            timeout_ms: self.timeout_ms,
            ..QueryRequest::default()
        };
        let Some((language, text)) = self.language.chosen() else {
            return Ok(Question { request, dql: Some(self.dql.query(self.limit.or((!is_for_people).then_some(0)))) });
        };
        let unreadable = |error| Error::invalid(format!("cannot read the query from standard input: {error}"));
        let text = if text == "-" { io::read_to_string(io::stdin()).map_err(unreadable)? } else { text.to_owned() };
        request.language = language;
        request.query = if language == Language::Jql { text.into() } else { json(&text, "the query")? };
        match (self.limit, request.query.as_object_mut().filter(|_| language == Language::Jx)) {
            (None, _) => {}
            (Some(limit), Some(query)) => {
                drop(query.insert("limit".into(), if limit == 0 { i64::MAX as u64 } else { limit }.into()))
            }
            (Some(_), None) => {
                let remedy = "JQL takes `| limit N` in the query, and Bullet a \"size\" in its aggregation";
                return Err(Error::invalid(format!("--limit is for DQL and JX; {remedy}")));
            }
        }
        Ok(Question { request, dql: None })
    }
}

impl DqlFlags {
    fn query(&self, limit: Option<u64>) -> DqlQuery {
        DqlQuery {
            filter: self.query.clone(),
            metrics: self.metrics.clone(),
            groups: self.groups.clone(),
            fields: self.fields.clone(),
            order: self.order.clone(),
            limit,
            skip: self.skip,
            pair: self.pair.clone(),
            xshards: self.xshards.clone(),
            xrange: self.xrange.clone(),
            ..DqlQuery::default()
        }
    }
}

impl LanguageFlags {
    fn chosen(&self) -> Option<(Language, &str)> {
        let given = [
            (Language::Jql, &self.jql),
            (Language::Jx, &self.jx),
            (Language::Bullet, &self.bullet),
            (Language::Qbj, &self.qbj),
        ];
        given.into_iter().find_map(|(language, text)| Some((language, text.as_deref()?)))
    }
}

fn json(text: &str, what: &str) -> Result<serde_json::Value> {
    serde_json::from_str(text).map_err(|error| Error::invalid(format!("{what} is not JSON: {error}")))
}
