//! Slow work: what the screens ask for, how it is done, and what comes back.

use std::sync::{Arc, Weak};

use serde_json::json;
use volans_shared::Result;
use volans_shared::api::{Application, ClusterReport, Column, Language, QueryReply, QueryRequest, RunningQuery};

use crate::Query;
use crate::backend::{Backend, Change, Shard, Task};
use crate::documents::spread;
use crate::export::Export;

/// How many documents of a collection are read to learn its fields.
const SAMPLE: usize = 200;

/// Ties a report to its request, so that one which comes too late is dropped.
pub(crate) type Ticket = u64;

/// Something that is asked for again and again while it is on show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Feed {
    Cluster,
    Catalog,
    Shards,
    Queries,
    Tasks,
}

pub(crate) enum Request {
    Poll(Feed),
    Run(Ticket, QueryRequest),
    /// Cancels the console's own query of this id.
    Abandon(String),
    /// Learns the fields of an application's collection.
    Sample(String, String),
    /// Goes on for as long as someone holds the other end of the `Weak`.
    Follow(Ticket, Query, Weak<()>),
    Change(Change),
    Export(Export),
}

pub(crate) enum Report {
    Polled(Feed, Result<Polled>),
    Answer(Ticket, Result<Arc<QueryReply>>),
    Sampled(String, String, Vec<Column>),
    Window(Ticket, QueryReply),
    Ended(Ticket, Result<()>),
    /// The end of a change or an export, with what to tell the user.
    Done(Result<String>),
}

pub(crate) enum Polled {
    /// With the address of the node that gave it.
    Cluster(ClusterReport, String),
    Catalog(Vec<Application>),
    Shards(Vec<Shard>),
    Queries(Vec<RunningQuery>),
    Tasks(Vec<Task>),
}

impl Feed {
    /// The milliseconds from one answer to the next request.
    pub(crate) fn interval(self) -> i64 {
        match self {
            Self::Cluster => 300,
            Self::Queries => 500,
            Self::Shards => 1000,
            Self::Catalog | Self::Tasks => 2000,
        }
    }

    fn poll(self, backend: &dyn Backend) -> Result<Polled> {
        Ok(match self {
            Self::Cluster => Polled::Cluster(backend.cluster()?, backend.address()),
            Self::Catalog => Polled::Catalog(backend.catalog()?),
            Self::Shards => Polled::Shards(backend.shards()?),
            Self::Queries => Polled::Queries(backend.queries()?),
            Self::Tasks => Polled::Tasks(backend.tasks()?),
        })
    }
}

impl Request {
    pub(crate) fn perform(self, backend: &dyn Backend, report: &dyn Fn(Report)) {
        report(match self {
            Self::Poll(feed) => Report::Polled(feed, feed.poll(backend)),
            Self::Run(ticket, request) => Report::Answer(ticket, backend.query(&request).map(spread).map(Arc::new)),
            // It may have ended meanwhile, and either way its answer is no longer wanted.
            Self::Abandon(id) => return drop(backend.change(&Change::Cancel(id))),
            Self::Sample(app, name) => {
                let query = json!({"from": name, "select": "*", "limit": SAMPLE});
                let request = QueryRequest { app, language: Language::Jx, query, ..QueryRequest::default() };
                match backend.query(&request) {
                    Ok(reply) => Report::Sampled(request.app, name, reply.columns),
                    Err(error) => Report::Done(Err(error.context(format!("the fields of {name}")))),
                }
            }
            Self::Follow(ticket, query, wanted) => {
                let ended = backend.follow(&query, &mut |window| {
                    window.into_iter().for_each(|window| report(Report::Window(ticket, window)));
                    wanted.strong_count() > 0
                });
                Report::Ended(ticket, ended)
            }
            Self::Change(change) => Report::Done(backend.change(&change).map(|()| change.outcome())),
            Self::Export(export) => Report::Done(export.write(backend)),
        });
    }
}
