//! PostgreSQL's dialect of SQL, on Apache DataFusion. This crate is internal to Volans: its interface may change.
//!
//! A statement passes through these modules, each of which uses only those that are listed after it:
//!
//! - `session`: a client's connection, with its settings, prepared statements and transaction block;
//! - `statement`: plans a statement of any kind, and runs it again if it loses a race;
//! - `define` and `write`: changes to the catalog, and to rows;
//! - `query`: binds, optimises and runs a query;
//! - `execute`: DataFusion's operators, with stages at their leaves and run-time filters between them;
//! - `joins`: the order of joins, by cost;
//! - `pushdown`: which parts of a plan become stages, which the shards' owners run;
//! - `catalog`: tables, views and collections as SQL sees them;
//! - `dialect`, `functions`, `types` and `error`: what PostgreSQL's syntax means, as a DataFusion plan.

mod catalog;
mod client;
mod define;
pub mod dialect;
pub mod error;
mod execute;
mod functions;
mod joins;
mod pushdown;
mod query;
mod script;
mod service;
mod session;
mod state;
mod statement;
mod tag;
pub mod types;
mod write;

pub use self::catalog::{
    Catalog, DEFAULT_DATABASE, Relation, RelationColumn, RelationKind, Rights, Settings, SystemCatalog, User,
};
pub use self::script::Script;
pub use self::service::Limits;
pub use self::session::{Append, Canceller, Executed, Live, Prepared, Rows, Session, Sql, Transaction};
pub use self::tag::Tag;
