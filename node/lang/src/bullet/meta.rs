//! A result's `meta`: which query and window it belongs to, and how far off it may be.

use std::time::Instant;

use volans_shared::Value;
use volans_shared::plan::Answer;
use volans_shared::plan::live::{Window, Windowing};
use volans_shared::plan::sketch::{Cardinality, Estimate};

use super::post::spelled_out;
use crate::json::object;

/// The request that a query came in.
#[derive(Debug)]
pub struct Origin {
    id: String,
    body: String,
    received: i64,
    since: Instant,
}

impl Origin {
    /// `received` is in milliseconds since 1970.
    pub fn new(id: String, body: String, received: i64) -> Self {
        Self { id, body, received, since: Instant::now() }
    }

    pub(super) fn now(&self) -> i64 {
        self.received.saturating_add(self.since.elapsed().as_millis() as i64)
    }
}

/// A sample without keys is a single exact group, which `has_keys` tells, and is not described.
pub(super) fn of(window: &Window, windowing: Windowing, has_keys: bool, origin: &Origin) -> Value {
    let query = present([
        ("ID", origin.id.as_str().into()),
        ("Body", origin.body.as_str().into()),
        ("Receive Time", origin.received.into()),
        ("Finish Time", window.is_last.then_some(window.closed).into()),
    ]);
    let (name, size) = match (windowing, &window.answer) {
        (Windowing::Whole, _) => ("Windowless", Value::Null),
        (Windowing::Rows(_), Answer::Page(page)) => ("Sliding", count(page.total)),
        _ => ("Tumbling", Value::Null),
    };
    let about_window = present([
        ("Name", name.into()),
        ("Number", count(window.number)),
        ("Emit Time", window.closed.into()),
        ("Expected Emit Time", window.due.into()),
        ("Size", size),
    ]);
    let sketch = match &window.answer {
        Answer::Estimate(Estimate::Sample { .. }) if !has_keys => None,
        Answer::Estimate(estimate) => Some(sketch(estimate)),
        _ => None,
    };
    let missing: Vec<Value> = window.missing_nodes.iter().copied().map(count).collect();
    let missing = (!missing.is_empty()).then_some(Value::List(missing));
    present([("Query", query), ("Window", about_window), ("Sketch", sketch.into()), ("Missing Nodes", missing.into())])
}

fn sketch(estimate: &Estimate) -> Value {
    let (family, is_estimate, details) = match estimate {
        Estimate::Distinct(found) => ("ALPHA", found.theta < 1.0, bounded(found, ("Size", count(found.bytes)))),
        Estimate::Sample { cardinality: found, .. } => {
            ("TUPLE", found.theta < 1.0, bounded(found, ("Uniques Estimate", found.estimate.into())))
        }
        Estimate::Quantiles(found) => {
            let details = vec![
                ("Minimum Value", found.range.map(|(least, _)| least).into()),
                ("Maximum Value", found.range.map(|(_, most)| most).into()),
                ("Items Seen", count(found.count)),
                ("Normalized Rank Error", found.rank_error.into()),
                ("Size", count(found.bytes)),
            ];
            ("QUANTILES", !found.is_exact, details)
        }
        Estimate::Frequent(found) => {
            let details = vec![
                ("Items Seen", count(found.rows)),
                ("Active Items", count(found.groups.len() as u64)),
                ("Maximum Count Error", count(found.error)),
            ];
            ("FREQUENCY", found.error > 0, details)
        }
    };
    spelled_out(object([("Was Estimated", is_estimate.into()), ("Family", family.into())].into_iter().chain(details)))
}

fn bounded<'a>(found: &Cardinality, detail: (&'a str, Value)) -> Vec<(&'a str, Value)> {
    let bounds = found.bounds.map(|(low, high)| object([("lowerBound", low.into()), ("upperBound", high.into())]));
    vec![
        ("Theta", found.theta.into()),
        detail,
        ("Standard Deviations", object(["1", "2", "3"].into_iter().zip(bounds))),
    ]
}

fn present<const N: usize>(members: [(&str, Value); N]) -> Value {
    object(members.into_iter().filter(|(_, value)| !value.is_null()))
}

fn count(number: u64) -> Value {
    Value::Int(number as i64)
}
