//! The list family.

use volans_shared::plan::function::List;
use volans_shared::{Error, Result};

use super::Callable;

pub(super) fn prepare(function: &List) -> Result<Callable> {
    Err(Error::internal(format!("this build lacks {function:?}")))
}
