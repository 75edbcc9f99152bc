//! PostgreSQL's dialect of SQL, on Apache DataFusion.
