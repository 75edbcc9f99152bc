//! The compare family.

use volans_shared::plan::function::Compare;
use volans_shared::{Error, Result};

use super::Callable;

pub(super) fn prepare(function: &Compare) -> Result<Callable> {
    Err(Error::internal(format!("this build lacks {function:?}")))
}
