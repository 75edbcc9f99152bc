//! The results of a script of SQL as one stream, which is how `volans sql` gets them from `/_query`.
//!
//! A frame is a byte that tells its kind, a length of four bytes in little-endian order, and that many bytes. Unlike a
//! plain Arrow stream, this can hold several results, and say why it ends early.

use std::io::{self, Read};

use volans_shared::api::{Column, ErrorReply};
use volans_shared::{Error, Result};

pub(crate) const MEDIA_TYPE: &str = "application/vnd.volans.results.v2";

pub(crate) enum Frame {
    /// Begins a statement's rows.
    Columns(Vec<Column>),
    /// Some of them, as an Arrow IPC stream. Every result has at least one.
    Rows(Vec<u8>),
    /// Ends a statement. It holds the command tag of one that gave no rows, and is otherwise empty.
    Done(String),
    Notice(String),
    /// Ends the stream, as `End` does if all went well.
    Failure(Error),
    End,
}

impl Frame {
    pub(crate) fn write_to(self, out: &mut Vec<u8>) -> Result<()> {
        let (kind, body) = match self {
            Self::Columns(columns) => (b'C', serde_json::to_vec(&columns).map_err(Error::internal)?),
            Self::Rows(arrow) => (b'R', arrow),
            Self::Done(tag) => (b'D', tag.into_bytes()),
            Self::Notice(text) => (b'N', text.into_bytes()),
            Self::Failure(error) => (b'F', serde_json::to_vec(&ErrorReply::from(error)).map_err(Error::internal)?),
            Self::End => (b'E', Vec::new()),
        };
        let length = u32::try_from(body.len()).map_err(|_| Error::limit("a batch of rows is larger than 4 GB"))?;
        out.push(kind);
        out.extend(length.to_le_bytes());
        out.extend(body);
        Ok(())
    }

    pub(crate) fn read_from(input: &mut impl Read) -> Result<Self> {
        Self::read(input).map_err(|error| Error::unavailable(format!("the node's reply broke off: {error}")))
    }

    fn read(input: &mut impl Read) -> io::Result<Self> {
        let mut head = [0; 5];
        input.read_exact(&mut head)?;
        let [kind, length @ ..] = head;
        let (length, mut body) = (u64::from(u32::from_le_bytes(length)), Vec::new());
        if input.take(length).read_to_end(&mut body)? as u64 != length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let text = |body| String::from_utf8(body).map_err(io::Error::other);
        Ok(match kind {
            b'C' => Self::Columns(serde_json::from_slice(&body)?),
            b'R' => Self::Rows(body),
            b'D' => Self::Done(text(body)?),
            b'N' => Self::Notice(text(body)?),
            b'F' => Self::Failure(serde_json::from_slice::<ErrorReply>(&body)?.into()),
            b'E' => Self::End,
            _ => return Err(io::Error::other("it has a frame of an unknown kind")),
        })
    }
}
