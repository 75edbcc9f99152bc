//! What a statement gives: rows as a stream, or only a tag.

use std::pin::Pin;
use std::task::{Context, Poll};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Fields, Schema};
use datafusion::common::runtime::SpawnedTask;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use volans_cluster::{Request, Snapshot, Tracked};
use volans_shared::plan::Statistics;

use crate::dialect::OutputColumn;
use crate::error::{Result, SqlError, state};
use crate::query::Batches;
use crate::service::Service;
use crate::statement::Answer;
use crate::tag::Tag;

/// So many batches are computed ahead of the reader.
const BATCHES_AHEAD: usize = 2;

pub enum Executed {
    Rows(Rows),
    Done(Tag),
}

/// Batches whose columns go by position, not by name. Dropping it cancels the query.
pub struct Rows {
    columns: Vec<OutputColumn>,
    tag: Tag,
    batches: Batches,
    snapshot: Option<Snapshot>,
}

impl Executed {
    /// A query is driven by SQL's own threads, whichever thread reads its rows.
    pub(super) fn of_answer(answer: Answer, entry: Tracked, request: Request, service: &Service) -> Result<Self> {
        let Some(mut batches) = answer.rows else { return Ok(Self::Done(answer.tag)) };
        let (sender, receiver) = mpsc::channel(BATCHES_AHEAD);
        let task = service.spawn(async move {
            let _listed = entry;
            while let Some(batch) = batches.try_next().await? {
                // A reader that stalls must not keep the query's memory and snapshot past its time limit.
                tokio::select! {
                    _ = sender.send(batch) => {}
                    ended = request.ended() => return Err(SqlError::new(state::QUERY_CANCELED, ended.message)),
                }
            }
            Ok(())
        })?;
        let columns = answer.plan.columns.clone().unwrap_or_default();
        Ok(Self::Rows(Rows { columns, tag: answer.tag, batches: received(receiver, task), snapshot: answer.snapshot }))
    }
}

/// The batches, and then the error or the panic that ended the task, if one did.
pub(super) fn received(mut receiver: mpsc::Receiver<RecordBatch>, task: SpawnedTask<Result<()>>) -> Batches {
    let failure =
        task.map(|ended| stream::iter(ended.map_err(SqlError::internal).flatten().err().map(Err))).flatten_stream();
    stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok).chain(failure).boxed()
}

impl Rows {
    pub(super) fn of_texts(tag: Tag, columns: Vec<OutputColumn>, batches: Batches) -> Self {
        Self { columns, tag, batches, snapshot: None }
    }

    pub fn columns(&self) -> &[OutputColumn] {
        &self.columns
    }

    /// The columns as Arrow's fields, under their own names.
    pub fn schema(&self) -> Schema {
        Schema::new(
            self.columns.iter().map(|column| Field::new(&column.name, column.ty.arrow(), true)).collect::<Fields>(),
        )
    }

    /// The statement's tag, once so many rows have been sent.
    pub fn tag(&self, rows: u64) -> Tag {
        if self.tag.command == "SELECT" { Tag::counted("SELECT", rows) } else { self.tag }
    }

    /// The work of its stages so far.
    pub fn statistics(&self) -> Statistics {
        self.snapshot.as_ref().map(Snapshot::statistics).unwrap_or_default()
    }
}

impl Stream for Rows {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.batches.poll_next_unpin(context)
    }
}
