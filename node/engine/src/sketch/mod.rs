//! Aggregates of bounded size.

use serde::{Deserialize, Serialize};
use volans_shared::plan::sketch::{Estimate, Sketch};
use volans_shared::{Error, Result};

use crate::scan::Job;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct State;

pub(crate) fn execute(_plan: &Sketch, _job: &Job<'_>) -> Result<State> {
    Err(Error::internal("this build lacks sketches"))
}

pub(crate) fn merge(_plan: &Sketch, _states: Vec<State>) -> Result<State> {
    Err(Error::internal("this build lacks sketches"))
}

pub(crate) fn finish(_plan: &Sketch, _state: State) -> Result<Estimate> {
    Err(Error::internal("this build lacks sketches"))
}
