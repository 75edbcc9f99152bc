//! JSON Expressions: queries written as JSON, answered as a list, a table or a cube.
//!
//! `query`, `expression` and `domain` read a query; `lowering` and `filter` put its expressions in the plan's terms;
//! `rows`, `groups` and `edges` run its three kinds; `reply` writes the result.

mod aggregates;
mod dates;
mod domain;
mod edges;
mod expression;
mod filter;
mod groups;
mod lowering;
mod operators;
mod path;
mod query;
mod reply;
mod rows;

use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::plan::Shards;
use volans_shared::{Result, Value};

use self::domain::Domain;
use self::expression::Expression;
use self::lowering::Lowering;
use self::query::{Body, Edge, Format, Query};
use self::reply::Table;
use crate::target::{ShardParameters, Target};
use crate::{Database, json};

/// Answers the JSON text of a query in the format that it asks for.
pub async fn answer(database: &impl Database, application: &str, text: &[u8], shards: Shards) -> Result<Value> {
    let query = Query::read(&json::parse(text)?, None, database)?;
    let target = Target::resolve(database, application, &query.name, shards).await?;
    run(database, target, &query).await?.into_json(query.format)
}

/// Answers as columns and rows, whatever the query's format.
pub async fn query(database: &impl Database, request: &QueryRequest) -> Result<QueryReply> {
    let query = Query::read(&json::embedded(&request.query)?, request.name.as_deref(), database)?;
    let target = Target::resolve(database, &request.app, &query.name, ShardParameters::of(request).read()?).await?;
    let notices = target.notices.clone();
    for (text, place) in &query.simple_texts {
        if target.table().is_some_and(|table| table.field(text).is_some()) {
            notices.add(format!(
                "{place}: {text:?} is taken as a constant, though a field has that name; to compare two fields, write them in a list"
            ));
        }
    }
    let table = run(database, target, &Query { format: Format::Table, ..query }).await?;
    Ok(QueryReply { notices: notices.to_vec(), ..table.into_typed() })
}

async fn run(database: &impl Database, target: Target, query: &Query) -> Result<Table> {
    target.require()?;
    let lowering = &mut Lowering::new(target, query.nested.clone())?;
    match &query.body {
        Body::Rows(select) => rows::run(database, lowering, query, select).await,
        Body::Totals(aggregates) => groups::run(database, lowering, query, &[], aggregates).await,
        Body::Edges(edges, aggregates) => {
            edges::run(database, lowering, query, (edges, aggregates), &Expression::Const(true.into())).await
        }
        Body::Groups(groups, aggregates) => {
            let groups = groups::without_stars(database, lowering, query, groups).await?;
            if query.format != Format::Cube {
                return groups::run(database, lowering, query, &groups, aggregates).await;
            }
            // In a cube, groups are edges over the values that pass the filter.
            let edge = |column| Edge { column, domain: Domain::Found { limit: None } };
            let edges: Vec<Edge> = groups.into_iter().map(edge).collect();
            edges::run(database, lowering, query, (&edges, aggregates), &query.filter).await
        }
    }
}
