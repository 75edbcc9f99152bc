//! Sends and receives a data file in pieces, for a snapshot or a repair.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use volans_raft::peers::{receive, send_all};
use volans_raft::task::{blocking, produce};
use volans_raft::transport::Stream;
use volans_shared::{Error, Result};
use volans_store::{DataFile, FileId, Incoming};

use super::Machine;

const PIECE_BYTES: u64 = 1 << 20;

pub(crate) async fn send_file(stream: &mut Stream, file: Arc<DataFile>) -> Result<()> {
    let pieces = produce(move |emit| {
        let raw = file.raw()?;
        loop {
            let mut piece = Vec::new();
            if (&raw).take(PIECE_BYTES).read_to_end(&mut piece).map_err(Error::damaged)? == 0 {
                return Ok(());
            }
            emit(Bytes::from(piece))?;
        }
    });
    send_all(stream, pieces).await
}

/// The file is kept only if it passes its checks.
pub(crate) async fn receive_file(stream: &mut Stream, machine: &Arc<Machine>, id: FileId) -> Result<Arc<DataFile>> {
    let (incoming, machine) = (receive_pieces(stream, machine, Incoming::append).await?, machine.clone());
    blocking(move || machine.files.add_incoming(id, incoming)).await
}

pub(super) async fn receive_pieces(
    stream: &mut Stream,
    machine: &Arc<Machine>,
    keep: fn(&mut Incoming, &[u8]) -> Result<()>,
) -> Result<Incoming> {
    let opener = machine.clone();
    let mut incoming = blocking(move || opener.files.begin_incoming()).await?;
    while let Some(piece) = receive::<Option<Bytes>>(stream).await? {
        machine.disk_space.require(piece.len() as u64)?;
        incoming = blocking(move || keep(&mut incoming, &piece).map(|()| incoming)).await?;
    }
    Ok(incoming)
}
