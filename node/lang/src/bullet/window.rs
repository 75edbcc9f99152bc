//! Windows: which of the pairs of `emit` and `include` exist, and for which aggregations.

use std::time::Duration;

use volans_shared::plan::live::Windowing;

use super::json::Part;
use super::{Caps, Refusal};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Unit {
    Time,
    Record,
    All,
}

const UNITS: [(&str, Unit); 3] = [("TIME", Unit::Time), ("RECORD", Unit::Record), ("ALL", Unit::All)];

pub(super) fn read(window: &Part<'_>, is_raw: bool, caps: &Caps) -> Result<Windowing, Refusal> {
    if window.is_absent() {
        return Ok(Windowing::Whole);
    }
    let (emit, include) = (window.member("emit")?, window.member("include")?);
    let unit = emit.member("type")?.one_of("way to emit", &UNITS[..2])?;
    let every = emit.member("every")?;
    let every = every.positive()?.ok_or_else(|| every.needs("a positive number"))?;
    let is_additive = !include.is_absent() && includes_all(&include, unit, every)?;

    let period = Duration::from_millis(every.max(caps.min_window_ms.into()));
    match (unit, is_additive, is_raw) {
        (Unit::Record, _, false) => {
            Err(emit.refuse("a window of records is for RAW alone", "Emit by TIME, or leave out the aggregation."))
        }
        (_, true, true) => {
            Err(include.refuse("RAW cannot include ALL", "Leave out include, or use another aggregation by TIME."))
        }
        (Unit::Record, ..) => Ok(Windowing::Rows(every)),
        (_, true, _) => Ok(Windowing::Additive(period)),
        (_, false, _) => Ok(Windowing::Tumbling(period)),
    }
}

/// Whether the window includes all since the query began. Otherwise it must include what it emits.
fn includes_all(include: &Part<'_>, emitted: Unit, every: u64) -> Result<bool, Refusal> {
    let unit = include.member("type")?.one_of("way to include", &UNITS)?;
    let mut extent = include.member("first")?;
    if extent.is_absent() {
        extent = include.member("last")?;
    }
    match unit {
        Unit::All if extent.is_absent() => Ok(true),
        Unit::All => Err(extent.refuse("ALL has no extent", "Leave it out.")),
        _ if unit == emitted && extent.positive()? == Some(every) => Ok(false),
        _ => Err(include.refuse("it differs from emit", "Include what is emitted or ALL, or leave include out.")),
    }
}
