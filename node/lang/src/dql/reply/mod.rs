//! The queries of Doradus's REST API, answered as its messages, in which every value is text.

mod groups;
mod print;

use std::ops::Bound;

use volans_shared::api::DqlQuery;
use volans_shared::plan::{Aggregate, Answer, Expr, Filter, Metric, Output, Test};
use volans_shared::schema::ID_FIELD;
use volans_shared::{Collation, Error, FloatStyle, Result, Value};

pub use groups::aggregate;

use super::lower::{Dialect, Planner, Projection, Source};
use super::objects::{self, Paging};
use super::{Message, application};
use crate::Database;

/// The page begins at or after the ID `from`.
pub async fn objects(database: &impl Database, app: &str, query: &DqlQuery, from: Bound<String>) -> Result<Message> {
    let application = application(database, app).await?;
    let mut planner = Planner::new(&application, query, Dialect::Doradus, database.now())?;
    let found = objects::run(database, &mut planner, query, Paging { from, shows_shard: true }).await?;
    let docs = found.rows.iter().map(|row| object(&found.projection, row));
    let last = found.rows.last().filter(|_| found.is_full).map(|row| Message::text("continue", &row[0]));
    let members = [Message::text("totalobjects", found.total), Message::list("docs", docs)];
    Ok(Message::map("results", members.into_iter().chain(last)))
}

/// The IDs that a table has in more than one of the query's shards, or of all if it names none.
pub async fn duplicates(database: &impl Database, app: &str, query: &DqlQuery) -> Result<Message> {
    let application = application(database, app).await?;
    let planner = Planner::new(&application, query, Dialect::Typed, database.now())?;
    if !planner.reads_table() {
        return Err(Error::invalid("a collection has no shards, and so no duplicates"));
    }
    let copies = Expr::Lookup { stage: 0, key: Box::new(Expr::Id) }.count();
    let several =
        Test::Range { low: Bound::Excluded(Value::Int(1)), high: Bound::Unbounded, collation: Collation::Bytes };
    let count_by = |keys| Output::Aggregate(Aggregate::new(keys, vec![Metric::Rows]));
    let plan = planner.plan_of(vec![
        planner.stage(Filter::ALL, Output::Pairs { key: Expr::Id, value: Expr::Shard }),
        planner.stage(Filter::ALL, count_by(Vec::new())),
        planner.stage(Filter::any(copies, several), count_by(vec![Expr::Id, Expr::Shard])),
    ]);
    let outcome = database.run(plan).await?;
    let [Answer::Groups(all), Answer::Groups(duplicated)] = outcome.answers.as_slice() else {
        return Err(Error::internal("the search for duplicates did not end in two aggregates"));
    };
    let docs = duplicated.groups.iter().map(|id| {
        let mut shards: Vec<String> = id.groups.iter().map(|shard| shard.key.to_string()).collect();
        shards.sort_unstable();
        Message::map("doc", [Message::text(ID_FIELD, &id.key), Message::text("shards", shards.join(","))].map(field))
    });
    Ok(Message::map("results", [Message::text("totalobjects", all.rows), Message::list("docs", docs)]))
}

fn object(projection: &Projection, row: &[Value]) -> Message {
    let members = projection.items.iter().zip(&row[1..]).filter_map(|(item, cell)| {
        let name = item.name.clone();
        match (&item.source, cell) {
            (Source::Linked(linked), _) => {
                Some(Message::list(name, cell.items().iter().map(|row| object(&linked.inner, row.items()))))
            }
            _ if cell.items().is_empty() => None,
            (source, Value::List(values)) => {
                let mut values: Vec<String> = values.iter().map(scalar).collect();
                // A document's list has an order of its own.
                if matches!(source, Source::Set(_)) {
                    values.sort_unstable();
                }
                Some(Message::values(name, values))
            }
            _ => Some(Message::text(name, scalar(cell))),
        }
    });
    Message::map("doc", [Message::text(ID_FIELD, &row[0])].into_iter().chain(members).map(field))
}

fn field(member: Message) -> Message {
    member.tagged("field")
}

fn scalar(value: &Value) -> String {
    match value {
        Value::Bool(true) => "True".to_owned(),
        Value::Bool(false) => "False".to_owned(),
        _ => value.to_text(FloatStyle::Scientific),
    }
}
