//! The text family.

use volans_shared::plan::function::Text;
use volans_shared::{Error, Result};

use super::Callable;

pub(super) fn prepare(function: &Text) -> Result<Callable> {
    Err(Error::internal(format!("this build lacks {function:?}")))
}
