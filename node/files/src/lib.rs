//! Files in and out: Doradus batches and people's files become columns, and a query's rows become files.

pub mod batch;
mod cell;
mod json;
mod names;
pub use names::identifier;
pub mod output;
mod scan;
#[cfg(test)]
mod testing;
