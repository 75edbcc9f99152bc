//! Typed frames on a stream. A reply is always a `Result`, so that a peer can refuse at any point.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;
use volans_shared::wire::Format;
use volans_shared::{Error, Result};

use crate::task::blocking;
use crate::transport::Stream;

const FORMAT: Format = Format { name: "a peer's message", version: 2 };
/// A larger frame is decoded off the async threads.
const SMALL_FRAME_BYTES: usize = 64 << 10;

pub fn frame<T: Serialize>(reply: &Result<T>) -> Result<Bytes> {
    encode(reply)
}

pub async fn send<T: Serialize>(stream: &mut Stream, reply: Result<T>) -> Result<()> {
    let frame = frame(&reply)?;
    drop(reply);
    stream.send(frame).await
}

/// Sends each item as `Some`, and then `None` or an error.
pub async fn send_all<T: Serialize>(stream: &mut Stream, mut items: mpsc::Receiver<Result<T>>) -> Result<()> {
    loop {
        let item = items.recv().await.transpose();
        let is_last = !matches!(item, Ok(Some(_)));
        send(stream, item).await?;
        if is_last {
            return Ok(());
        }
    }
}

pub async fn receive<T: DeserializeOwned + Send + 'static>(stream: &mut Stream) -> Result<T> {
    decode(next_frame(stream).await?).await?
}

pub async fn next_frame(stream: &mut Stream) -> Result<Bytes> {
    stream.receive().await?.ok_or_else(|| Error::unavailable("the peer hung up"))
}

pub async fn decode<T: DeserializeOwned + Send + 'static>(frame: Bytes) -> Result<T> {
    if frame.len() <= SMALL_FRAME_BYTES { FORMAT.decode(&frame) } else { blocking(move || FORMAT.decode(&frame)).await }
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Bytes> {
    FORMAT.encode(value).map(Bytes::from)
}
