//! A stage that runs over rows as they arrive, and answers window by window.

use std::time::Duration;

use super::{Answer, Stage};

#[derive(Clone, Debug, PartialEq)]
pub struct LivePlan {
    pub application: String,
    /// Scans a [stream](super::Scan::Stream), whose rows read as documents. Its output is a sketch, or a page with a
    /// limit and no order: the first rows of each window.
    pub stage: Stage,
    pub windowing: Windowing,
    /// Without one, the query runs until it is cancelled.
    pub duration: Option<Duration>,
    /// Starts from what the collection of the stream's name holds, and goes on with its inserts alone.
    /// The output must be a sketch.
    pub from_stored: bool,
}

/// When a window closes. The end of the query closes the last one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Windowing {
    /// There is one window. A page that is full ends the query.
    Whole,
    /// By the clock; each window starts empty.
    Tumbling(Duration),
    /// By the clock; each window starts with all that came before.
    Additive(Duration),
    /// After this many rows have passed the filter. The output must be a page.
    Rows(u64),
}

/// The answer for one window. Times are milliseconds since 1970.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// From 1.
    pub number: u64,
    pub answer: Answer,
    pub closed: i64,
    /// When the clock was to close it.
    pub due: Option<i64>,
    pub is_last: bool,
    /// The nodes that did not listen throughout, so that some of their arrivals may not be in the answer.
    pub missing_nodes: Vec<u64>,
}

impl Windowing {
    pub fn period(self) -> Option<Duration> {
        match self {
            Self::Tumbling(period) | Self::Additive(period) => Some(period),
            Self::Whole | Self::Rows(_) => None,
        }
    }
}
