//! The cast family. The plan defines each conversion in full.

use volans_shared::Value;
use volans_shared::plan::function::Cast;

use super::Callable;

pub(super) fn prepare(&cast: &Cast) -> volans_shared::Result<Callable> {
    Ok(Box::new(move |operands| operands.first().map_or(Value::Null, |operand| cast.apply(operand))))
}
