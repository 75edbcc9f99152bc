//! The qbj front end.

use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::{Error, Result};

use crate::Database;

pub async fn query(_database: &impl Database, _request: &QueryRequest) -> Result<QueryReply> {
    Err(Error::invalid("this build does not speak qbj"))
}
