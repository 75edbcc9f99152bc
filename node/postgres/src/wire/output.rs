//! What a client is sent. Messages gather in a buffer, and a client that reads slowly holds up whoever flushes it.

use std::time::Duration;

use bytes::BytesMut;
use pgwire::messages::Message;
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::time::timeout;
use volans_sql::error::SqlError;

use super::{Failure, Result, Socket};
use crate::state;

pub(crate) const STALE_PLAN: &str = "cached plan must not change result type";
const FLUSH_BYTES: usize = 128 << 10;
/// An error may quote a value of any length, and clients take only short ones.
const MAX_ERROR_FIELD_BYTES: usize = 4000;

pub(crate) struct Output {
    socket: WriteHalf<Box<dyn Socket>>,
    bytes: BytesMut,
    /// How long the client may take nothing.
    patience: Duration,
}

impl Output {
    pub(crate) fn new(socket: WriteHalf<Box<dyn Socket>>, patience: Duration) -> Self {
        Self { socket, bytes: BytesMut::new(), patience }
    }

    pub(crate) fn into_socket(self) -> WriteHalf<Box<dyn Socket>> {
        self.socket
    }

    pub(crate) fn send(&mut self, message: impl Message) -> Result<()> {
        let start = self.bytes.len();
        message.encode(&mut self.bytes).map_err(|error| {
            self.bytes.truncate(start);
            SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, format!("cannot send a message: {error}")).into()
        })
    }

    /// Sends a message whose body is written in place, which saves a copy of each row.
    pub(crate) fn send_with(&mut self, kind: u8, body: impl FnOnce(&mut BytesMut)) -> Result<()> {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&[kind, 0, 0, 0, 0]);
        body(&mut self.bytes);
        let Ok(length) = i32::try_from(self.bytes.len() - start - 1) else {
            self.bytes.truncate(start);
            return Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, "a row is longer than 2 GiB").into());
        };
        self.bytes[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }

    /// Sends a message for each row, and waits for the client whenever the buffer is full.
    pub(crate) async fn send_rows(
        &mut self,
        kind: u8,
        rows: usize,
        mut write: impl FnMut(usize, &mut BytesMut),
    ) -> Result<()> {
        for row in 0..rows {
            self.send_with(kind, |out| write(row, out))?;
            if self.is_full() {
                self.flush().await?;
            }
        }
        Ok(())
    }

    pub(crate) fn error(&mut self, error: &SqlError) -> Result<()> {
        self.send(ErrorResponse::new(fields("ERROR", error)))
    }

    pub(crate) fn notice(&mut self, notice: &str) -> Result<()> {
        self.send(NoticeResponse::new(fields("NOTICE", &SqlError::new(state::SUCCESSFUL_COMPLETION, notice))))
    }

    /// Gives the client the reason, if it is still there, and closes the connection.
    pub(crate) async fn close(&mut self, failure: Failure) {
        if let Failure::Error(error) | Failure::Fatal(error) = failure {
            tracing::debug!(code = error.code, "a PostgreSQL connection ends with an error");
            if self.send(ErrorResponse::new(fields("FATAL", &error))).is_ok() {
                self.shut_down().await.ok();
            }
        }
    }

    pub(crate) async fn shut_down(&mut self) -> Result<()> {
        self.flush().await?;
        Ok(timeout(self.patience, self.socket.shutdown()).await.map_err(|_| Failure::Disconnected)??)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.bytes.len() >= FLUSH_BYTES
    }

    pub(crate) async fn flush(&mut self) -> Result<()> {
        let was_large = self.bytes.len() > 4 * FLUSH_BYTES;
        while !self.bytes.is_empty() {
            let written = timeout(self.patience, self.socket.write_buf(&mut self.bytes)).await;
            if !matches!(written, Ok(Ok(1..))) {
                return Err(Failure::Disconnected);
            }
        }
        if was_large {
            self.bytes = BytesMut::new();
        }
        Ok(timeout(self.patience, self.socket.flush()).await.map_err(|_| Failure::Disconnected)??)
    }
}

fn fields(severity: &str, error: &SqlError) -> Vec<(u8, String)> {
    let position = error.position.map(|position| (position + 1).to_string());
    let fields = [
        (b'S', Some(severity)),
        (b'V', Some(severity)),
        (b'C', Some(error.code)),
        (b'M', Some(error.message.as_str())),
        (b'D', error.detail.as_deref()),
        (b'H', error.hint.as_deref()),
        (b'P', position.as_deref()),
        // JDBC and asyncpg know by this routine's name that they should prepare the statement again.
        (b'R', (error.message == STALE_PLAN).then_some("RevalidateCachedQuery")),
    ];
    // A zero byte would end the field, and the rest of the user's text would pass for another.
    let safe = |text: &str| text[..text.floor_char_boundary(MAX_ERROR_FIELD_BYTES)].replace('\0', "\\0");
    fields.into_iter().filter_map(|(code, text)| Some((code, safe(text?)))).collect()
}
