//! What a front end may ask of the database.

use std::sync::Arc;

use volans_shared::api::Application;
use volans_shared::plan::write::{Route, Write, Written};
use volans_shared::plan::{Formula, Outcome, Page, Plan, Stage};
use volans_shared::{Result, Value};

/// Whether the order of a listing was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowOrder {
    Required,
    /// All rows are listed, and the plan's order only makes them easier to read. A long listing may go without it.
    Optional,
}

/// One request's view of the database. It carries the request's deadline, cancellation and rights.
pub trait Database {
    /// `None` if there is no such application.
    fn application(&self, name: &str) -> impl Future<Output = Result<Option<Arc<Application>>>>;

    fn run(&self, plan: Plan) -> impl Future<Output = Result<Outcome>>;

    /// Runs the one plan of a query whose rows are its answer, each by itself. A database that streams gives only the
    /// next page of them, and has the front end run the query again for each further page.
    fn list(&self, plan: Plan, _order: RowOrder) -> impl Future<Output = Result<Page>> {
        async { self.run(plan).await?.into_page() }
    }

    /// Changes a collection, if the request has the right to.
    fn write(&self, application: &str, collection: &str, write: Write) -> impl Future<Output = Result<Written>>;

    /// How the stage's collection would be read, for a user who asks to have a query explained.
    fn route(&self, application: &str, stage: &Stage) -> impl Future<Output = Result<Route>>;

    /// Evaluates a formula with the executor's evaluator, so that no front end needs one of its own.
    fn evaluate(&self, formula: &Formula, args: &[Value]) -> Result<Value>;

    /// Lets other requests run, and fails if this one is cancelled or late. For a front end that works at length.
    fn pause(&self) -> impl Future<Output = Result<()>> {
        async { Ok(()) }
    }

    /// The settings that bound a Bullet query.
    fn bullet_caps(&self) -> crate::bullet::Caps {
        crate::bullet::Caps::default()
    }

    /// When the request arrived, in milliseconds since 1970.
    fn now(&self) -> i64;
}
