//! PostgreSQL's dialect of SQL, on Apache DataFusion.

pub mod dialect;
pub mod error;
mod functions;
pub mod types;
