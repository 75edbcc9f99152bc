//! Messages on a socket. pgwire encodes and decodes them; this module bounds their size and the time that they take.

mod frame;
mod input;
mod output;

use tokio::io::{AsyncRead, AsyncWrite};
use volans_sql::error::SqlError;

pub(crate) use frame::{Phase, decode};
pub(crate) use input::{Input, MessageMemory};
pub(crate) use output::{Output, STALE_PLAN};

/// A TCP connection, with or without TLS.
pub(crate) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

/// Why a message was not carried out.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The client is told, and the connection goes on.
    Error(SqlError),
    /// The client is told, and the connection ends.
    Fatal(SqlError),
    /// There is nobody to tell.
    Disconnected,
}

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

impl Failure {
    pub(crate) fn protocol(message: impl Into<String>) -> Self {
        Self::Fatal(SqlError::new(crate::state::PROTOCOL_VIOLATION, message.into()))
    }
}

impl From<SqlError> for Failure {
    fn from(error: SqlError) -> Self {
        Self::Error(error)
    }
}

impl From<std::io::Error> for Failure {
    fn from(_: std::io::Error) -> Self {
        Self::Disconnected
    }
}

/// How a value is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Text = 0,
    Binary = 1,
}

impl Format {
    /// The formats of `count` values. A client gives no code for all text, one code for all values, or one for each.
    pub(crate) fn each(codes: &[i16], count: usize, what: &str) -> Result<Vec<Self>> {
        let wrong = |message: String| Failure::Error(SqlError::new(crate::state::PROTOCOL_VIOLATION, message));
        let format = |code: &i16| match code {
            0 => Ok(Self::Text),
            1 => Ok(Self::Binary),
            _ => Err(wrong(format!("unsupported format code: {code}"))),
        };
        match codes {
            [] => Ok(vec![Self::Text; count]),
            [code] => Ok(vec![format(code)?; count]),
            _ if codes.len() == count => codes.iter().map(format).collect(),
            _ => Err(wrong(format!("bind message has {} formats for {count} {what}", codes.len()))),
        }
    }
}
