//! The executor: a stage of a plan and some sources give a [`Partial`], and partials merge into an answer.
//!
//! It does no I/O of its own, has no async code, and never asks which language it serves.
//!
//! For each source, [`bind`] turns the plan into [`run`] trees over that source's columns. Whatever depends on values
//! (a pattern, a formula, a calendar) is decided there, once for each distinct value. What is left for the rows is
//! arithmetic on codes, which [`scan`] spreads over the cores block by block, into an [`aggregate`], a [`select`] or
//! [`pairs`].

mod aggregate;
mod bind;
mod budget;
mod formula;
mod functions;
mod matching;
mod pairs;
mod partial;
pub mod patch;
mod run;
mod scan;
mod select;
mod sketch;
mod slots;

pub use budget::Budget;
pub use formula::Compiled;
pub use matching::Matcher;
pub use pairs::{Inputs, Pairs};
pub use partial::{Finished, Partial, execute, run_plan};
pub use scan::Part;
