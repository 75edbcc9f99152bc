//! The settings that bound a query's results and memory.

/// A query that asks for more than a cap gets the cap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caps {
    /// The most records in a result of `RAW`.
    pub raw_size: u32,
    /// The most records in a result of `GROUP` or `TOP K`.
    pub result_size: u32,
    /// The most points of a `DISTRIBUTION`.
    pub points: u32,
    /// The capacity of each aggregation's sketch.
    pub group_entries: u32,
    pub distinct_entries: u32,
    pub quantile_entries: u32,
    pub top_entries: u32,
    /// The shortest time window.
    pub min_window_ms: u32,
}

impl Default for Caps {
    fn default() -> Self {
        Self {
            raw_size: 100,
            result_size: 500,
            points: 100,
            group_entries: 512,
            distinct_entries: 16_384,
            quantile_entries: 2048,
            top_entries: 1024,
            min_window_ms: 1000,
        }
    }
}
