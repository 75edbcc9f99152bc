//! Aggregates that stay within a fixed size, however many rows arrive.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sketch {}

/// What a [`Sketch`] gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Estimate {}
