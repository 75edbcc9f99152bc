//! JQL, the query language of EJDB2: filters on paths, patches, projections and joins.
//!
//! A [`Query`] is parsed, [lowered](lower) to a plan or a write, and its answer is shaped by the projection. It reads
//! [tables](table) too.

mod coerce;
mod collection;
mod explain;
mod join;
mod logic;
mod lower;
mod parse;
pub mod patch;
mod projection;
mod syntax;
mod table;

use volans_shared::api::{ColumnType, QueryReply, QueryRequest};
use volans_shared::plan::{Aggregate, Metric, Output, Shards, Stage};
use volans_shared::{Error, Result, Value};

pub use collection::fetch;
pub use syntax::Query;

use crate::Database;
use crate::target::{ShardParameters, Target};

/// Where a query runs.
pub struct Location<'a> {
    pub application: &'a str,
    /// The collection or the table, which wins over the one that the query names.
    pub name: Option<&'a str>,
    pub shards: Shards,
}

pub enum Found {
    Count(u64),
    /// Each id with its document as JSON text. A table's ids are text.
    Documents(Vec<(Value, String)>),
}

impl Query {
    pub async fn run(&self, database: &impl Database, location: &Location<'_>) -> Result<Found> {
        self.run_on(database, &self.target(database, location).await?).await
    }

    async fn run_on(&self, database: &impl Database, target: &Target) -> Result<Found> {
        // The database refuses a write to a table, as it does on every other route.
        match target.table().filter(|_| self.change.is_none()) {
            Some(table) => table::run(database, target, table, self).await,
            None => collection::run(database, &target.schema().name, target.scan().name(), self).await,
        }
    }

    /// Says how the documents would be found, and changes none.
    pub async fn explain(&self, database: &impl Database, location: &Location<'_>) -> Result<String> {
        let target = self.target(database, location).await?;
        if target.table().is_some() {
            return Ok(explain::TABLE.to_owned());
        }
        let selection = lower::selection(self)?;
        let stage = selection.clone().stage(target.scan().name(), Vec::new());
        let only_counts = self.options.count && self.change.is_none();
        let route = database.route(location.application, &if only_counts { counting(stage) } else { stage }).await?;
        Ok(explain::describe(&route, &selection))
    }

    async fn target(&self, database: &impl Database, location: &Location<'_>) -> Result<Target> {
        let unnamed = || Error::invalid("the query names no collection: begin it with `@name`").in_parameter("query");
        let name = location.name.or(self.collection.as_deref()).ok_or_else(unnamed)?;
        Target::resolve(database, location.application, name, location.shards.clone()).await
    }

    /// `skip` and `limit` bound what is counted.
    fn count_of(&self, matched: u64) -> Found {
        let (skip, limit) = self.options.page();
        Found::Count(matched.saturating_sub(skip).min(limit.unwrap_or(u64::MAX)))
    }
}

fn counting(stage: Stage) -> Stage {
    Stage { output: Output::Aggregate(Aggregate::new(Vec::new(), vec![Metric::Rows])), ..stage }
}

/// Answers with the columns `id` and `document`, or with `count`.
pub async fn query(database: &impl Database, request: &QueryRequest) -> Result<QueryReply> {
    let text = request.query.as_str().ok_or_else(|| Error::invalid("a JQL query is a string").in_parameter("query"))?;
    let query = Query::parse(text, request.params.as_ref())?;
    let location = Location {
        application: &request.app,
        name: query.collection.as_deref().or(request.name.as_deref()),
        shards: ShardParameters::of(request).read()?,
    };
    let mut notices = Vec::new();
    if request.explain {
        notices.extend(query.explain(database, &location).await?.lines().map(|line| line.trim().to_owned()));
        if query.change.is_some() {
            notices.push("a write that is explained is not carried out".to_owned());
            return Ok(QueryReply { notices, ..QueryReply::default() });
        }
    }
    let target = query.target(database, &location).await?;
    let reply = match query.run_on(database, &target).await? {
        Found::Count(count) => QueryReply::table(vec!["count".into()], 0, vec![vec![count.cast_signed().into()]]),
        Found::Documents(documents) => {
            let rows = documents.into_iter().map(|(id, text)| Ok(vec![id, Value::from_json(text.as_bytes())?]));
            let mut reply = QueryReply::table(vec!["id".into(), "document".into()], 0, rows.collect::<Result<_>>()?);
            // Also where there is no row to tell it.
            reply.columns[1].ty = ColumnType::Json;
            reply
        }
    };
    notices.extend(target.notices.to_vec());
    Ok(QueryReply { notices, ..reply })
}
