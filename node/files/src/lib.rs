//! Files in and out: Doradus batches and people's files become columns, and a query's rows become files.
//!
//! An [`import`] is three layers. `read` turns bytes into rows of cells or into Arrow columns, `infer` decides what
//! the cells mean, and `import` itself gives them fields and makes batches of them.

pub mod arrow;
pub mod batch;
mod cell;
pub mod import;
mod infer;
mod names;
pub mod output;
mod parallel;
mod read;
mod settings;
#[cfg(test)]
mod testing;
mod text;

pub use names::identifier;
