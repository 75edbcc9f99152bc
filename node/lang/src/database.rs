//! What a front end may ask of the database.

use std::sync::Arc;

use volans_shared::Result;
use volans_shared::api::Application;
use volans_shared::plan::write::{Write, Written};
use volans_shared::plan::{Outcome, Plan};

/// One request's view of the database. It carries the request's deadline, cancellation and rights.
pub trait Database {
    /// `None` if there is no such application.
    fn application(&self, name: &str) -> impl Future<Output = Result<Option<Arc<Application>>>>;

    fn run(&self, plan: Plan) -> impl Future<Output = Result<Outcome>>;

    /// Changes a collection, if the request has the right to.
    fn write(&self, application: &str, collection: &str, write: Write) -> impl Future<Output = Result<Written>>;

    /// When the request arrived, in milliseconds since 1970.
    fn now(&self) -> i64;
}
