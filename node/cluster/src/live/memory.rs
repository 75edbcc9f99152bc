//! What a live query holds of the node's memory. One that needs more than is left is ended, and the others go on.

use volans_engine::Partial;
use volans_shared::plan::sketch::Sketch;
use volans_shared::plan::{Output, Stage};
use volans_shared::wire::Format;
use volans_shared::{Error, Result, Value};

use crate::base::memory::Reservation;

const MEASURED: Format = Format { name: "a sketch", version: 2 };
/// A sketch's table has room for twice its capacity.
const BYTES_PER_ENTRY: usize = 16;
/// What a query takes on a node before it has seen a record: its plan, tasks and connection.
pub(super) const QUERY_BYTES: usize = 16 << 10;

pub(super) fn resize(memory: &mut Reservation, bytes: usize) -> Result<()> {
    if memory.try_resize(bytes) {
        return Ok(());
    }
    Err(Error::limit("live queries have used up their share of the node's memory (--memory): run fewer, or keep less"))
}

pub(super) fn rows_bytes(rows: &[Vec<Value>]) -> usize {
    rows.iter().flatten().map(Value::weight).sum()
}

/// The table of a sketch is counted as full. Those that keep their keys add the bytes of the keys.
pub(super) fn sketch_bytes(stage: &Stage, sketch: Option<&Partial>) -> Result<usize> {
    let (Output::Sketch(plan), Some(sketch)) = (&stage.output, sketch) else { return Ok(0) };
    Ok(match plan {
        Sketch::Distinct { capacity, .. } | Sketch::Quantiles { capacity, .. } => *capacity as usize * BYTES_PER_ENTRY,
        Sketch::Sample { capacity, .. } | Sketch::Frequent { capacity, .. } => {
            *capacity as usize * BYTES_PER_ENTRY + 2 * MEASURED.encode(sketch)?.len()
        }
    })
}
