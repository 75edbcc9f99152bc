//! PostgreSQL's wire protocol and catalog.
