//! The math family.

use volans_shared::plan::function::Math;
use volans_shared::{Error, Result};

use super::Callable;

pub(super) fn prepare(function: &Math) -> Result<Callable> {
    Err(Error::internal(format!("this build lacks {function:?}")))
}
