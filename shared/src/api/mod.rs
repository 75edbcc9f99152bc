//! The JSON bodies of Volans's own routes. Programs depend on them: fields may be added, never changed.

mod cluster;
mod data;
mod error;
pub mod import;
mod live;
mod query;
mod rows;
mod users;

pub use cluster::*;
pub use data::*;
pub use error::ErrorReply;
pub use live::*;
pub use query::*;
pub use users::*;
