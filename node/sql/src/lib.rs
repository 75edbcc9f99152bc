//! PostgreSQL's dialect of SQL, on Apache DataFusion.

pub mod error;
pub mod types;
