//! Conversions between types.

use volans_shared::plan::function::Cast;
use volans_shared::{Result, Value};

use super::Callable;

pub(super) fn prepare(cast: &Cast) -> Result<Callable> {
    let cast = *cast;
    Ok(Box::new(move |operands| operands.first().map_or(Value::Null, |operand| cast.apply(operand))))
}
