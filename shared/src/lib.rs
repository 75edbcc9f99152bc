//! What every part of Volans agrees on: values, schemas, the plan, its answers, the API's types and the HTTP client.
//!
//! Nothing here stores data or runs a query.

pub mod api;
pub mod calendar;
pub mod client;
mod error;
pub mod plan;
pub mod render;
pub mod schema;
pub mod suggest;
pub mod table;
pub mod text;
pub mod time;
mod value;
pub mod wire;

pub use error::{Error, ErrorKind, Result};
pub use text::Collation;
pub use value::{Decimal, FloatStyle, Interval, Json, Kind, Value, parse_float};
