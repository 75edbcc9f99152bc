//! PostgreSQL's wire protocol and catalog.

mod scram;

pub use scram::Verifier;
