//! Aggregates that stay within a fixed size, however many rows arrive.
//!
//! Each is exact while its input fits its `capacity`, and says how far off it may be after that. Keys are told apart,
//! and given back, as their [text](super::function::write_text): `1` and `"1"` are one key, and no value is `null`.

use serde::{Deserialize, Serialize};

use super::Expr;

/// A capacity is rounded up to a power of two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sketch {
    /// A uniform sample of `capacity` groups, each measured exactly.
    Sample { keys: Vec<Expr>, measures: Vec<Measure>, capacity: u32 },
    /// How many groups there are.
    Distinct { keys: Vec<Expr>, capacity: u32 },
    /// How the numbers among the values of `of` are distributed.
    Quantiles { of: Expr, points: Points, capacity: u32 },
    /// The groups with the most rows. It is exact up to three quarters of `capacity`.
    Frequent { keys: Vec<Expr>, capacity: u32 },
}

/// All but `Rows` take numbers, and give a float, or null if there are none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Measure {
    Rows,
    Sum(Expr),
    Min(Expr),
    Max(Expr),
    Average(Expr),
}

/// Where a distribution is read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Points {
    /// For each fraction `q` within 0..=1, the value at position `floor(q * n)`; for 1, the last.
    Fractions(Vec<f64>),
    /// These ascending values.
    Values(Vec<f64>),
    /// This many values, [`spread`] from the least that was seen to the greatest.
    Spread(u32),
}

/// What a [`Sketch`] gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Estimate {
    Sample {
        /// Each group's keys followed by its measures. Any leading part of the list is a uniform sample too.
        groups: Vec<Vec<crate::Value>>,
        cardinality: Cardinality,
    },
    Distinct(Cardinality),
    Quantiles(Distribution),
    Frequent(Frequencies),
}

/// How many different keys there are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cardinality {
    pub estimate: f64,
    /// The share of all keys that the sketch holds: 1 while it is exact.
    pub theta: f64,
    /// The lower and upper bound at one, two and three standard deviations.
    pub bounds: [(f64, f64); 3],
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Distribution {
    /// The value at each point, and how many values lie below it. Without values, only [`Points::Values`] gives any.
    pub points: Vec<(f64, u64)>,
    pub count: u64,
    /// The least and the greatest value, which are always exact.
    pub range: Option<(f64, f64)>,
    pub is_exact: bool,
    /// How far a position may be off once it is not exact, as a share of `count`, with a confidence of 99%.
    pub rank_error: f64,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frequencies {
    /// Each group's keys and rows, the most frequent first. No group with more than `error` rows is missing.
    pub groups: Vec<(Vec<String>, u64)>,
    pub rows: u64,
    /// By how much a count may be too high. None is too low.
    pub error: u64,
}

/// `count` evenly spaced numbers from `low` to `high`, each [`rounded`]. Those that fall together count once.
pub fn spread(low: f64, high: f64, count: u32) -> Vec<f64> {
    let step = (high - low) / f64::from(count.max(2) - 1);
    let mut points: Vec<f64> = (0..count).map(|at| rounded(low + f64::from(at) * step)).collect();
    points.retain(|point| point.is_finite());
    points.dedup();
    points
}

/// Rounds to six decimal places, so that the error of a step does not show in a point.
pub fn rounded(point: f64) -> f64 {
    // From here up a float has no seventh place, and scaling it would lose digits.
    const COARSE: f64 = 1e10;
    // Adding zero turns -0.0 into 0.0.
    if point.abs() < COARSE { (point * 1e6).round() / 1e6 + 0.0 } else { point }
}
