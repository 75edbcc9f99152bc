//! The executor: it runs a stage of a plan over some sources. It is internal to Volans, and offered to no other program.
//!
//! It does no I/O of its own, has no async code, and never asks which language it serves.
//!
//! For each source, [`bind`] turns the plan into [`run`] trees over that source's columns. Whatever depends on values
//! (a pattern, a formula, a calendar) is decided there, once for each distinct value. What is left for the rows is
//! arithmetic on codes, which [`scan`] spreads over the cores block by block.
//!
//! A stage ends in one of two ways. A [`listing`] or a [`grouping`] gives a [`stream()`] of chunks of columns. The
//! other outputs, such as an [`aggregate`]'s tree of groups or a [`select`]'s page, give a [`Partial`], and partials
//! merge into an answer.

mod aggregate;
mod bind;
mod budget;
mod formula;
mod functions;
mod grouping;
mod inputs;
mod join;
mod listing;
mod matching;
mod partial;
pub mod patch;
mod query;
mod run;
mod scan;
mod select;
mod sketch;
mod slots;
mod stream;
mod top;

pub use budget::Budget;
pub use formula::Compiled;
pub use inputs::{BatchFunction, Functions, Inputs};
pub use join::JoinTable;
pub use matching::Matcher;
pub use partial::{Finished, Partial, execute, run_plan};
pub use query::ChunkQuery;
pub use scan::{Part, matching_rows};
pub use select::{Cursor, SortedRows};
pub use stream::{ChunkStream, Phase, merge, needs_merge, partition, rank_groups, stream};

fn misfit() -> volans_shared::Error {
    volans_shared::Error::internal("a partial result does not fit its plan")
}
