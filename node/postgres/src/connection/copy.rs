//! COPY in and out.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use pgwire::messages::PgWireFrontendMessage as Message;
use pgwire::messages::copy::CopyInResponse;
use tokio::task::{JoinHandle, spawn_blocking};
use volans_sql::Append;
use volans_sql::error::SqlError;

use super::Connection;
use super::portal::Cursor;
use crate::copy::{Decoder, Encoder, Options, Splitter, Target};
use crate::state;
use crate::wire::{Failure, Result};

/// How much input makes one batch.
const BATCH_BYTES: usize = 4 << 20;
/// Batches whose values are read on other threads while more input arrives.
const BATCHES_IN_FLIGHT: usize = 2;

/// A COPY FROM in progress. Dropping it stores nothing.
struct Load {
    append: Append,
    splitter: Splitter,
    decoder: Arc<Decoder>,
    /// Input that is not split yet.
    pending: Vec<u8>,
    /// The length of `pending` at which to split it.
    threshold: usize,
    max_row_bytes: usize,
    decoding: VecDeque<JoinHandle<Result<RecordBatch, SqlError>>>,
}

impl Connection<'_> {
    /// Gives the number of rows stored.
    pub(super) async fn copy_in(&mut self, target: &Target, text: &str) -> Result<u64> {
        let opening =
            async { self.session.append(&target.table, &target.columns).await.map_err(|error| error.locate(text)) };
        let append = self.input.while_connected(opening).await?;
        let (columns, format) = (append.columns(), target.options.format());
        let splitter =
            Splitter::new(target.options.clone(), columns.iter().map(|column| column.name.clone()).collect())?;
        let decoder = Arc::new(Decoder::new(columns, format, self.session.settings().zone()));
        self.output.send(CopyInResponse::new(
            format as i8,
            columns.len() as i16,
            vec![format as i16; columns.len()],
        ))?;
        self.output.flush().await?;
        let (pending, decoding, max_row_bytes) = (Vec::new(), VecDeque::new(), self.shared.settings.max_message_bytes);
        let mut load = Load { append, splitter, decoder, pending, threshold: BATCH_BYTES, max_row_bytes, decoding };
        loop {
            match self.input.next().await? {
                Message::CopyData(data) => load.add(&data.data).await?,
                Message::CopyDone(_) => return load.commit().await,
                Message::CopyFail(failure) => {
                    let message = format!("COPY from stdin failed: {}", failure.message);
                    return Err(SqlError::new(state::QUERY_CANCELED, message).into());
                }
                // Drivers send these after every Execute, without knowing that it began a COPY.
                Message::Flush(_) | Message::Sync(_) => {}
                _ => return Err(Failure::protocol("unexpected message during COPY from stdin")),
            }
        }
    }

    /// Gives the number of rows sent.
    pub(super) async fn copy_out(&mut self, mut cursor: Cursor, options: &Options) -> Result<u64> {
        let encoder = Encoder::begin(options, &cursor.columns, self.session.settings().zone(), &mut self.output)?;
        let copying = async {
            let mut sent = 0;
            while let Some(batch) = cursor.next(u64::MAX).await? {
                encoder.send(&batch, &mut self.output).await?;
                sent += batch.num_rows() as u64;
            }
            encoder.finish(&mut self.output).map(|()| sent)
        };
        self.input.while_connected(copying).await
    }
}

impl Load {
    async fn add(&mut self, bytes: &[u8]) -> Result<()> {
        for piece in bytes.chunks(BATCH_BYTES) {
            self.pending.extend_from_slice(piece);
            if self.pending.len() >= self.threshold {
                self.split(false).await?;
            }
        }
        Ok(())
    }

    async fn commit(mut self) -> Result<u64> {
        self.split(true).await?;
        Ok(self.append.commit().await?)
    }

    async fn split(&mut self, is_last: bool) -> Result<()> {
        // It takes some milliseconds, for which the thread's other connections move to another.
        let (cells, taken) = tokio::task::block_in_place(|| self.splitter.split(&self.pending, is_last))?;
        self.pending.drain(..taken);
        if self.pending.len() > self.max_row_bytes {
            let message = format!("a row of COPY is longer than {} bytes (--max-body)", self.max_row_bytes);
            return Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, message).into());
        }
        // A long row is searched for its end again only once it has doubled.
        self.threshold = BATCH_BYTES.max(2 * self.pending.len());
        let decoder = self.decoder.clone();
        self.decoding.push_back(spawn_blocking(move || decoder.decode(&cells)));
        let backlog = if is_last { 0 } else { BATCHES_IN_FLIGHT };
        while self.decoding.len() > backlog
            && let Some(decoding) = self.decoding.pop_front()
        {
            let batch = decoding.await.map_err(SqlError::internal)??;
            if batch.num_rows() > 0 {
                self.append.push(batch).await?;
            }
        }
        Ok(())
    }
}
