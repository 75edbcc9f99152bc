//! The document family.

use volans_shared::plan::function::Document;
use volans_shared::{Error, Result};

use super::Callable;

pub(super) fn prepare(function: &Document) -> Result<Callable> {
    Err(Error::internal(format!("this build lacks {function:?}")))
}
