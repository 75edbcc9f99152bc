//! Columns: how values are held in memory and on disk, and the loops that read them.
//!
//! Two ideas run through the crate.
//!
//! **A column is codes and a [`Domain`].** Code 0 is null, and the other codes stand for the domain's values in
//! ascending order. Comparing, sorting and grouping need only the codes, in the narrowest integer that holds them.
//!
//! **Rows count from 1, and row 0 has no values.** A row number is therefore a code too. A link is a column whose
//! codes are rows of another table, and following it, null or not, is a plain look-up.
//!
//! Data arrives as a [`Batch`], and [`merge`] makes batches into a [`Segment`]. Those two and [`Documents`] are the
//! [`Source`]s that the executor reads.

mod batch;
pub mod byte_search;
pub mod cache;
mod chunk;
mod codec;
mod codes;
mod column;
mod dictionary;
mod documents;
mod domain;
mod interner;
pub mod json;
pub mod kernels;
mod merge;
mod row_set;
pub mod run;
mod search;
mod segment;
mod source;
pub mod spread;
mod terms;
mod text_sort;
mod text_union;
mod unify;
mod vector;

pub use batch::{Batch, BatchBuilder, TableBuilder};
pub use chunk::{Array, Chunk};
pub use codec::PAGE_ROWS;
pub use codes::{Code, Codes};
pub use column::{BLOCK_ROWS, Column, Zone};
pub use dictionary::Dictionary;
pub use documents::Documents;
pub use domain::{Domain, Ints, float_code, float_of_code, gcd};
pub use interner::Interner;
pub use merge::merge;
pub use row_set::RowSet;
pub use search::first_not;
pub use segment::{
    ColumnPart, ColumnStatistics, DerivedFiles, LinkStatistics, Segment, SegmentBytes, SegmentStatistics,
    TableStatistics,
};
pub use source::{Ids, Pages, Source};
pub use terms::TermIndex;
pub use text_union::TextUnion;
pub use unify::{Coded, Rescaling, unify};
pub use vector::{Rows, Vector};
