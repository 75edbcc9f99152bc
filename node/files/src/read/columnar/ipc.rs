//! Arrow's IPC format, as a file (which Feather 2 is) or as a stream.

use std::io::BufReader;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::ArrowError;
use volans_shared::Result;

use super::{MAX_CHUNK_ROWS, Parts, PartsAndRows, guarded};
use crate::read::Input;

pub(super) const FILE_MAGIC: &[u8] = b"ARROW1\0\0";
pub(super) const STREAM_MAGIC: &[u8] = &[0xff; 4];

pub(super) fn open(input: &Input) -> Result<Box<dyn RecordBatchReader + Send>> {
    let (is_file, bytes) = (input.bytes(0, FILE_MAGIC.len())? == FILE_MAGIC, BufReader::new(input.clone()));
    guarded(|| -> Result<Box<dyn RecordBatchReader + Send>, ArrowError> {
        Ok(if is_file {
            Box::new(FileReader::try_new(bytes, None)?)
        } else {
            Box::new(StreamReader::try_new(bytes, None)?)
        })
    })
}

/// Joins small batches and cuts large ones.
pub(super) fn chunks(input: &Input, max_bytes: usize) -> Result<PartsAndRows> {
    let (mut reader, mut rest) = (open(input)?.fuse(), None::<RecordBatch>);
    let mut next = move || {
        let (mut batches, mut rows, mut bytes) = (Vec::new(), 0, 0);
        // Unlike a Parquet chunk, this one is in memory whole while it waits for its turn.
        while rows < MAX_CHUNK_ROWS && bytes < max_bytes / 4 {
            let batch = if rest.is_some() { rest.take() } else { guarded(|| reader.next().transpose())? };
            let Some(batch) = batch else { break };
            let taken = batch.num_rows().min(MAX_CHUNK_ROWS - rows);
            rest = (taken < batch.num_rows()).then(|| batch.slice(taken, batch.num_rows() - taken));
            // The columns of a batch share one buffer, which each of them would count whole.
            bytes +=
                batch.columns().iter().map(|array| array.to_data().get_slice_memory_size().unwrap_or(0)).sum::<usize>();
            rows += taken;
            batches.extend((taken > 0).then(|| batch.slice(0, taken)));
        }
        Ok((rows > 0).then_some((Parts::Arrow(batches), rows)))
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose())))
}
