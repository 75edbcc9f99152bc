//! Object and aggregate queries, with their parameters in the URL or in the body, and the search for duplicates.

use std::ops::Bound;

use actix_web::web::{Path, Payload};
use volans_lang::dql::{Message, reply};
use volans_shared::api::{DqlQuery, Language};
use volans_shared::{Error, ErrorKind, Result, suggest};

use super::Reply;
use super::call::Call;
use crate::http::Context;

/// A parameter's name in a URL, and in a body.
pub(super) type Names = (&'static str, &'static str);

pub(super) const SELECTION: [Names; 6] = [
    ("q", "query"),
    ("pair", "pair"),
    ("shards", "shards"),
    ("range", "shards-range"),
    ("xshards", "x-shards"),
    ("xrange", "x-shards-range"),
];
pub(super) const SEARCH: [Names; 6] =
    [("f", "fields"), ("o", "order"), ("s", "size"), ("k", "skip"), ("e", "continue-at"), ("g", "continue-after")];
pub(super) const AGGREGATE_SEARCH: [Names; 2] = [("m", "metric"), ("f", "grouping-fields")];

pub(super) async fn objects(context: Context, mut call: Call, path: Path<(String, String)>, payload: Payload) -> Reply {
    let (app, table) = path.into_inner();
    let mut given = Given::read(&context, &mut call, payload, "search", &SEARCH).await?;
    let from = match (given.filled("e"), given.filled("g")) {
        (Some(_), Some(_)) => return Err(Error::invalid("give either e or g, not both").into()),
        (at, after) => at.map(Bound::Included).or(after.map(Bound::Excluded)).unwrap_or(Bound::Unbounded),
    };
    let (limit, skip) = (given.count("s")?, given.count("k")?);
    let query = DqlQuery { fields: given.take("f"), order: given.take("o"), limit, skip, ..given.selection(table) };
    let database = context.query(&app, Language::Dql, &summary(&query)).await?;
    answer(&context, &call, &app, reply::objects(&database, &app, &query, from).await).await
}

pub(super) async fn aggregate(
    context: Context,
    mut call: Call,
    path: Path<(String, String)>,
    payload: Payload,
) -> Reply {
    let (app, table) = path.into_inner();
    let mut given = Given::read(&context, &mut call, payload, "aggregate-search", &AGGREGATE_SEARCH).await?;
    let query = DqlQuery { metrics: given.take("m"), groups: given.take("f"), ..given.selection(table) };
    let database = context.query(&app, Language::Dql, &summary(&query)).await?;
    answer(&context, &call, &app, reply::aggregate(&database, &app, &query).await).await
}

pub(super) async fn duplicates(context: Context, call: Call, path: Path<(String, String)>) -> Reply {
    let (app, table) = path.into_inner();
    let [shards, range] = call.parameters(["shards", "range"])?;
    let database = context.query(&app, Language::Dql, &format!("duplicates in {table}")).await?;
    let query = DqlQuery { table: Some(table), shards, range, ..DqlQuery::default() };
    answer(&context, &call, &app, reply::duplicates(&database, &app, &query).await).await
}

/// Only a query that failed pays for the look-up that suggests an application's name.
async fn answer(context: &Context, call: &Call, app: &str, outcome: Result<Message>) -> Reply {
    if outcome.as_ref().is_err_and(|error| error.kind == ErrorKind::NotFound) {
        context.application(app).await?;
    }
    Ok(call.reply(&outcome?))
}

/// The query as the list of running queries shows it.
pub(super) fn summary(query: &DqlQuery) -> String {
    let parts = [
        ("", &query.table),
        ("q=", &query.filter),
        ("m=", &query.metrics),
        ("f=", &query.groups),
        ("f=", &query.fields),
    ];
    Vec::from_iter(parts.into_iter().filter_map(|(name, text)| Some(format!("{name}{}", text.as_ref()?)))).join(" ")
}

/// A query's parameters, by their names in a URL.
struct Given(Vec<(&'static str, String)>);

impl Given {
    async fn read(context: &Context, call: &mut Call, payload: Payload, root: &str, own: &[Names]) -> Result<Self> {
        let names = [&SELECTION, own].concat();
        let mut given = call.named(&Vec::from_iter(names.iter().map(|(in_url, _)| *in_url)))?;
        let body = context.query_body(payload).await?;
        if body.trim_ascii().is_empty() {
            return Ok(Self(given));
        }
        let message = Message::read(&call.decode(&body)?)?;
        if message.name() != root {
            return Err(Error::invalid(format!("the body's root must be {root:?}, not {:?}", message.name())));
        }
        for member in message.members()? {
            let Some((name, _)) = names.iter().find(|(_, in_body)| *in_body == member.name()) else {
                let known = names.iter().map(|(_, in_body)| *in_body);
                return Err(Error::invalid(suggest::unknown("parameter", member.name(), known)));
            };
            if given.iter().any(|(known, _)| known == name) {
                return Err(Error::invalid(format!("the parameter {} is given twice", member.name())));
            }
            given.push((name, member.as_text()?.to_owned()));
        }
        Ok(Self(given))
    }

    fn take(&mut self, name: &str) -> Option<String> {
        let at = self.0.iter().position(|(known, _)| *known == name)?;
        Some(self.0.swap_remove(at).1)
    }

    /// An empty or null parameter is one that was left out.
    fn filled(&mut self, name: &str) -> Option<String> {
        self.take(name).filter(|text| !text.is_empty())
    }

    fn count(&mut self, name: &str) -> Result<Option<u64>> {
        let wrong = |text| Error::invalid(format!("the parameter {name} is a whole number, not {text:?}"));
        let text = self.filled(name);
        text.map(|text| text.trim().parse().map_err(|_| wrong(text))).transpose()
    }

    fn selection(&mut self, table: String) -> DqlQuery {
        let [filter, pair, range, xrange] = ["q", "pair", "range", "xrange"].map(|name| self.take(name));
        let [shards, xshards] = ["shards", "xshards"].map(|name| self.filled(name));
        // An empty range is all shards, unless it stands beside a list of them.
        let [range, xrange] = [(range, &shards), (xrange, &xshards)]
            .map(|(range, named)| range.filter(|range| !range.is_empty() || named.is_none()));
        DqlQuery { table: Some(table), filter, pair, shards, range, xshards, xrange, ..DqlQuery::default() }
    }
}
