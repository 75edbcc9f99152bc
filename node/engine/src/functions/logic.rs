//! The logic family.

use volans_shared::plan::function::Logic;
use volans_shared::{Error, Result};

use super::Callable;

pub(super) fn prepare(function: &Logic) -> Result<Callable> {
    Err(Error::internal(format!("this build lacks {function:?}")))
}
