//! Cutting a client's bytes into messages.

use bytes::BytesMut;
use pgwire::messages::{DecodeContext, PgWireFrontendMessage, ProtocolVersion};
use volans_sql::dialect::MAX_STATEMENT_BYTES;
use volans_sql::error::SqlError;

use super::{Failure, Result};
use crate::state;

/// The most for any message that carries neither SQL nor data, and for all that come before a login.
const MAX_SMALL_BYTES: usize = 10_000;

/// What a connection expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// A first message, which has no type byte.
    Startup,
    /// A step of the login.
    Login,
    /// Statements, and data in messages of up to this many bytes.
    Session {
        /// The most for a message of parameters, or of COPY's data.
        max_data_bytes: usize,
    },
}

/// The length of the first message, if its head has arrived.
pub(super) fn length(bytes: &[u8], phase: Phase) -> Result<Option<usize>> {
    let start = usize::from(phase != Phase::Startup);
    let Some(length) = bytes.get(start..).and_then(<[u8]>::first_chunk) else { return Ok(None) };
    let length = u32::from_be_bytes(*length) as usize;
    let limit = match (phase, bytes[0]) {
        (Phase::Startup, _) if !(8..=MAX_SMALL_BYTES).contains(&length) => {
            return Err(Failure::protocol("invalid startup message: this port speaks PostgreSQL's protocol"));
        }
        (Phase::Session { max_data_bytes }, b'Q' | b'P') => max_data_bytes.min(MAX_STATEMENT_BYTES),
        (Phase::Session { max_data_bytes }, b'B' | b'd') => max_data_bytes,
        (Phase::Session { .. }, b'C' | b'D' | b'E' | b'H' | b'S' | b'X' | b'c' | b'f')
        | (Phase::Login, b'p' | b'X')
        | (Phase::Startup, _) => MAX_SMALL_BYTES,
        (_, kind) => return Err(Failure::protocol(format!("invalid frontend message type {kind}"))),
    };
    match length {
        ..4 => Err(Failure::protocol(format!("invalid message length {length}"))),
        _ if length > limit => {
            Err(Failure::protocol(format!("a message of {length} bytes is over the limit of {limit} for its type")))
        }
        _ => Ok(Some(start + length)),
    }
}

/// Takes the first message from the bytes, if it is whole. After a [`Failure::Error`] the next one can be read.
pub(crate) fn decode(bytes: &mut BytesMut, phase: Phase) -> Result<Option<PgWireFrontendMessage>> {
    let Some(length) = length(bytes, phase)?.filter(|length| *length <= bytes.len()) else { return Ok(None) };
    let mut frame = bytes.split_to(length);
    let mut context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
    context.awaiting_frontend_startup = phase == Phase::Startup;
    // The requests for TLS and for GSS are the only first messages of eight bytes.
    context.awaiting_frontend_ssl = phase == Phase::Startup && length == 8;
    if phase != Phase::Startup {
        check_strings(frame[0], &frame[5..])?;
    }
    match PgWireFrontendMessage::decode(&mut frame, &context) {
        Ok(Some(message)) => Ok(Some(message)),
        Ok(None) => Err(Failure::protocol("malformed message")),
        Err(error) => Err(Failure::protocol(format!("malformed message: {error}"))),
    }
}

/// pgwire takes a string with no end for an empty one, and replaces bytes that are not UTF-8. Either would run another
/// statement than the client sent.
fn check_strings(kind: u8, body: &[u8]) -> Result<()> {
    let (mut rest, strings) = match kind {
        b'Q' | b'E' | b'f' => (body, 1),
        b'P' | b'B' => (body, 2),
        b'C' | b'D' => (body.get(1..).unwrap_or_default(), 1),
        _ => return Ok(()),
    };
    for _ in 0..strings {
        let end = memchr::memchr(0, rest).ok_or_else(|| Failure::protocol("a string in a message has no end"))?;
        if kind != b'f' && str::from_utf8(&rest[..end]).is_err() {
            let error =
                SqlError::new(state::CHARACTER_NOT_IN_REPERTOIRE, "invalid byte sequence for encoding \"UTF8\"");
            return Err(error.into());
        }
        rest = &rest[end + 1..];
    }
    if kind == b'Q' && !rest.is_empty() { Err(Failure::protocol("a query holds a zero byte")) } else { Ok(()) }
}
