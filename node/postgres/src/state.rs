//! The SQLSTATEs of SQL, and those that only the protocol has.

pub(crate) use volans_sql::error::state::*;

pub(crate) const SUCCESSFUL_COMPLETION: &str = "00000";
pub(crate) const NO_ACTIVE_SQL_TRANSACTION: &str = "25P01";
pub(crate) const INVALID_PASSWORD: &str = "28P01";
pub(crate) const INVALID_CURSOR_NAME: &str = "34000";
pub(crate) const DUPLICATE_CURSOR: &str = "42P03";
pub(crate) const DUPLICATE_PREPARED_STATEMENT: &str = "42P05";
pub(crate) const TOO_MANY_CONNECTIONS: &str = "53300";
pub(crate) const ADMIN_SHUTDOWN: &str = "57P01";
