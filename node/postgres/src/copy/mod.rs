//! COPY's three formats: text, CSV and binary.

mod decode;
mod encode;
mod options;
mod split;

use std::fmt::Display;

use volans_sql::error::SqlError;

pub(crate) use decode::Decoder;
pub(crate) use encode::Encoder;
pub(crate) use options::{Options, Target, parse};
pub(crate) use split::Splitter;

use crate::state;
use crate::wire::Format;

const BINARY_SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

impl Options {
    /// The format of the values.
    pub(crate) fn format(&self) -> Format {
        if self.layout == options::Layout::Binary { Format::Binary } else { Format::Text }
    }
}

fn bad_format(message: impl Display) -> SqlError {
    SqlError::new(state::BAD_COPY_FILE_FORMAT, message)
}
