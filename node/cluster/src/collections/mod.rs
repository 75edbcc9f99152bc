//! Collections on a cluster.

use std::sync::Arc;

use volans_columns::Source;
use volans_shared::plan::Stage;
use volans_shared::{Error, Result};
use volans_store::redb::{ReadTransaction, WriteTransaction};

#[derive(Default)]
pub(crate) struct Collections {}

impl Collections {
    pub(crate) fn apply(&self, _: &WriteTransaction, _: u64, _: &[u8]) -> Result<Result<Vec<u8>>> {
        Ok(Err(Error::invalid("collections are not supported")))
    }

    pub(crate) fn sources(&self, _: &ReadTransaction, _: u64, _: &Stage) -> Result<Vec<Arc<dyn Source>>> {
        Ok(Vec::new())
    }

    pub(crate) fn read(&self, _: &ReadTransaction, _: u64, _: &[u8]) -> Result<Vec<u8>> {
        Err(Error::invalid("collections are not supported"))
    }

    pub(crate) fn reset(&self) {}
}
