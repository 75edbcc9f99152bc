//! A tabular stage with all that it needs, and chunks as the rows of a further stage.

use std::sync::Arc;

use volans_columns::{Chunk, Column, Domain, Ids, Source};
use volans_shared::Result;
use volans_shared::plan::Stage;

use crate::scan::Job;
use crate::{Budget, Inputs, Part};

/// It owns all that it reads, so that its streams can wait for a slow client without holding a thread.
#[derive(Clone, Debug)]
pub struct ChunkQuery {
    pub stage: Arc<Stage>,
    pub inputs: Arc<Inputs>,
    pub parts: Vec<Part>,
    pub budget: Arc<Budget>,
}

impl ChunkQuery {
    pub(crate) fn job(&self) -> Job<'_> {
        Job { stage: &self.stage, inputs: &self.inputs, parts: &self.parts, budget: &self.budget }
    }
}

/// The rows of a result, for [`Scalar::Column`](volans_shared::plan::Scalar::Column) to read. `column` makes each one
/// when it is asked for.
pub(crate) struct ResultRows<F> {
    pub(crate) rows: usize,
    pub(crate) column: F,
}

impl<F: Fn(usize) -> Result<Option<Arc<Column>>> + Send + Sync> Source for ResultRows<F> {
    fn rows(&self, _table: &str) -> usize {
        self.rows
    }

    fn ids(&self, _table: &str) -> Result<Ids> {
        Ok(Ids::InOrder(Domain::Ints(volans_columns::Ints::counting(self.rows as u64))))
    }

    /// A result's columns are named by their positions.
    fn field(&self, _table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        name.parse().map_or(Ok(None), &self.column)
    }
}

pub(crate) fn chunk_part(chunk: &Chunk) -> Part {
    let columns: Vec<Arc<Column>> = chunk.columns.iter().map(|column| Arc::new(column.to_column())).collect();
    Part::new("", Arc::new(ResultRows { rows: chunk.rows, column: move |at: usize| Ok(columns.get(at).cloned()) }))
}
