//! Runs a call, after the calls in its arguments.

use volans_shared::api::{Language, QueryRequest};
use volans_shared::{Error, Json, Result, Value};

use super::call::{Argument, Arguments, Call, Trace};
use super::convert::convert;
use super::functions::Body;
use super::network::Network;
use super::typed::Typed;
use super::{arithmetic, clock, kmeans};
use crate::Database;
use crate::target::ShardParameters;

/// The most memory that the results of one query's calls may take together.
const MOST_MEBIBYTES: usize = 512;

pub(super) struct Evaluator<'a, D> {
    database: &'a D,
    application: &'a str,
    shard_parameters: ShardParameters,
    trace: &'a mut Trace,
    bytes: usize,
    /// Whether inner queries are only explained, so that none of them writes.
    pub(super) explains: bool,
    /// Those of the inner queries.
    pub(super) notices: Vec<String>,
}

impl<'a, D: Database> Evaluator<'a, D> {
    pub(super) fn new(
        database: &'a D,
        application: &'a str,
        shard_parameters: ShardParameters,
        trace: &'a mut Trace,
    ) -> Self {
        Self { database, application, shard_parameters, trace, bytes: 0, explains: false, notices: Vec::new() }
    }

    pub(super) async fn call(&mut self, Call { function, place, arguments }: Call) -> Result<Typed> {
        self.trace.enter(function.name, &place);
        let locate = |error: Error| error.context(format!("{place}: {}", function.name));
        let mut values = Vec::new();
        for (name, argument) in arguments {
            let value = match argument {
                Argument::Value(value) => value,
                Argument::Call(call, None) => Box::pin(self.call(call)).await?,
                Argument::Call(call, Some(ty)) => {
                    convert(Box::pin(self.call(call)).await?, ty).map_err(|error| locate(error.context(&name)))?
                }
            };
            values.push((name, value));
        }
        self.database.pause().await.map_err(locate)?;
        // Boxed, so that its state is not part of each level of the recursion.
        let result = Box::pin(self.apply(&function.body, &Arguments(values))).await.map_err(locate)?;
        self.bytes += result.weight();
        if self.bytes > MOST_MEBIBYTES << 20 {
            return Err(locate(Error::limit(format!("a query's results may take at most {MOST_MEBIBYTES} MiB"))));
        }
        self.trace.leave();
        Ok(result)
    }

    async fn apply(&mut self, body: &Body, arguments: &Arguments) -> Result<Typed> {
        let database = self.database;
        let network = async || Network::open(database, self.application, self.shard_parameters.read()?).await;
        match body {
            Body::Pure(function) => function(arguments),
            Body::Case(change) => Ok(Typed::of(change(arguments.text("string")?))),
            Body::Is(test) => Ok(Typed::of(test(arguments.text("string")?))),
            Body::Arithmetic(operation) => arithmetic::apply(*operation, arguments, database),
            Body::Clock(ty, zone) => clock::read(database.now(), *ty, *zone),
            Body::Network(question) => network().await?.answer(*question, arguments).await,
            Body::Statistic(statistic) => statistic.apply(&network().await?, arguments).await,
            Body::KMeans => kmeans::apply(&network().await?, arguments).await,
            Body::Query => self.query(arguments).await,
        }
    }

    /// One column gives a list of its values, and several a list of `dict`s.
    async fn query(&mut self, arguments: &Arguments) -> Result<Typed> {
        let language = serde_json::from_value(arguments.text("language")?.into()).ok();
        let language = language.filter(|language| *language != Language::Qbj);
        let text = |name| Ok::<_, Error>(arguments.optional(name, Typed::text)?.map(str::to_owned));
        let own = ShardParameters { shards: text("shards")?, range: text("range")? };
        let ShardParameters { shards, range } = if own.is_given() { own } else { self.shard_parameters.clone() };
        let request = QueryRequest {
            app: self.application.to_owned(),
            language: language.ok_or_else(|| Error::invalid("language: expected dql, jql, jx or bullet"))?,
            query: serde_json::to_value(Json(arguments.any("query")?.plain())).map_err(Error::invalid)?,
            name: text("name")?,
            shards,
            range,
            explain: self.explains,
            ..QueryRequest::default()
        };
        // A position in the inner query is none in this one.
        let unplaced = |error: Error| Error::new(error.kind, error.message);
        let reply = crate::query(self.database, &request).await.map_err(unplaced)?;
        let cut_short = crate::cut_short(&request, &reply);
        for notice in reply.notices.into_iter().chain(cut_short) {
            if !self.notices.contains(&notice) {
                self.notices.push(notice);
            }
        }
        Typed::list(reply.rows.into_iter().map(|mut row| match &mut row[..] {
            [Json(only)] => std::mem::take(only),
            _ => Value::Object(
                reply.columns.iter().zip(row).map(|(column, cell)| (column.name.clone(), cell.0)).collect(),
            ),
        }))
    }
}
