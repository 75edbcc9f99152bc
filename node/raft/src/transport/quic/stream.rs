//! Frames on a QUIC stream: each is its length, as four bytes in big-endian order, and then that many bytes.
//!
//! QUIC ends a dropped stream cleanly, so only the length tells a whole message from one that was cut short.

use std::net::SocketAddr;

use async_trait::async_trait;
use bytes::{Buf, Bytes, BytesMut};
use quinn::{RecvStream, SendStream};
use volans_shared::{Error, Result};

use super::unreachable;
use crate::transport::{Channel, Stream};

const MAX_FRAME_BYTES: usize = 1 << 30;
const LENGTH_BYTES: usize = size_of::<u32>();

pub(super) struct QuicChannel {
    sending: SendStream,
    receiving: RecvStream,
    peer: SocketAddr,
    /// Grows as bytes arrive, and not by what a length promises.
    received: BytesMut,
    /// A `send` stopped in the middle of its frame, so no other may follow.
    torn: bool,
}

impl QuicChannel {
    pub(super) fn stream((sending, receiving): (SendStream, RecvStream), peer: SocketAddr) -> Stream {
        Stream::new(Self { sending, receiving, peer, received: BytesMut::new(), torn: false })
    }
}

#[async_trait]
impl Channel for QuicChannel {
    async fn send(&mut self, frame: Bytes) -> Result<()> {
        let length = Bytes::copy_from_slice(&(check_length(frame.len())? as u32).to_be_bytes());
        if std::mem::replace(&mut self.torn, true) {
            return Err(unreachable(self.peer, "an earlier message was cut short"));
        }
        self.sending.write_all_chunks(&mut [length, frame]).await.map_err(|error| unreachable(self.peer, error))?;
        self.torn = false;
        Ok(())
    }

    async fn receive(&mut self) -> Result<Option<Bytes>> {
        loop {
            if let Some(frame) = take_frame(&mut self.received)? {
                return Ok(Some(frame));
            }
            match self.receiving.read_chunk(usize::MAX, true).await.map_err(|error| unreachable(self.peer, error))? {
                Some(chunk) => self.received.extend_from_slice(&chunk.bytes),
                None if self.received.is_empty() => return Ok(None),
                None => return Err(unreachable(self.peer, "its message was cut short")),
            }
        }
    }

    async fn abandoned(&mut self) {
        self.sending.stopped().await.ok();
    }
}

pub(super) fn take_frame(received: &mut BytesMut) -> Result<Option<Bytes>> {
    let Some(length) = received.first_chunk() else { return Ok(None) };
    let length = check_length(u32::from_be_bytes(*length) as usize)?;
    if received.len() < LENGTH_BYTES + length {
        return Ok(None);
    }
    received.advance(LENGTH_BYTES);
    Ok(Some(received.split_to(length).freeze()))
}

fn check_length(length: usize) -> Result<usize> {
    if length > MAX_FRAME_BYTES {
        return Err(Error::limit(format!(
            "a message between nodes has {length} bytes, past the limit of {MAX_FRAME_BYTES}: ask for less at a time"
        )));
    }
    Ok(length)
}
