//! The format of a file that is still growing.
//!
//! Such a file is imported a stretch at a time. Its format is settled once, by its first lines, so that a stretch of one
//! line is read just as it would be among the others.

use encoding_rs::UTF_8;
use volans_shared::{Error, Result};

use super::chunks::last_line_end;
use super::columnar::Columnar;
use super::sniff::{TextFormat, refuse_binary};
use super::text_file::{HEAD_BYTES, head_of, with_escaped_bytes};
use super::{Spool, decode, unpack};
use crate::settings::Settings;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub struct TailFormat {
    format: TextFormat,
    mark_bytes: usize,
    is_utf8: bool,
    /// The guesses that were made about the file.
    pub notices: Vec<String>,
}

impl TailFormat {
    /// How many of a file's first bytes [`sniff`](Self::sniff) looks at.
    pub const HEAD_BYTES: usize = HEAD_BYTES;

    /// `None` until the file has a whole line to judge by.
    pub fn sniff(name: &str, start: &[u8], settings: &Settings) -> Result<Option<Self>> {
        let start = &start[..start.len().min(HEAD_BYTES)];
        refuse_binary(start)?;
        let encoding =
            decode::marked(start).or(settings.encoding.as_deref().map(decode::named).transpose()?).unwrap_or(UTF_8);
        let in_memory = Spool { folder: std::env::temp_dir().into(), max_bytes: u64::MAX };
        let magic = &start[..start.len().min(16)];
        let is_packed =
            unpack(&in_memory.keep(name, magic)?)?.compression.is_some() || start.starts_with(b"PK\x03\x04");
        if is_packed || Columnar::format_of(magic).is_some() || !encoding.is_ascii_compatible() {
            return Err(Error::invalid(
                "only plain text in lines can be followed, and not in UTF-16; import it without --follow",
            ));
        }
        let mark_bytes = if start.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
        let end = if start.len() == HEAD_BYTES { start.len() } else { last_line_end(start).max(mark_bytes) };
        if start[mark_bytes..end].trim_ascii().is_empty() {
            return Ok(None);
        }
        let mut notices = Vec::new();
        let format =
            TextFormat::sniff(&head_of(start[mark_bytes..end].to_vec(), settings)?, name, settings, &mut notices)?;
        if matches!(&format, TextFormat::Json(json) if !json.has_lines()) {
            return Err(Error::invalid(
                "JSON can be followed only if it has a record on each line (--input-format ndjson)",
            ));
        }
        Ok(Some(Self { format, mark_bytes, is_utf8: encoding == UTF_8, notices }))
    }

    /// Such as `csv` or `access`.
    pub fn name(&self) -> &'static str {
        self.format.name()
    }

    /// The offset of the file's first record.
    pub fn data_start(&self) -> usize {
        self.mark_bytes + self.format.framing().preamble()
    }

    /// The parameters that make an import read a [body](Self::body) in this format. They come after the user's.
    pub fn parameters(&self) -> Vec<(&'static str, String)> {
        let mut parameters =
            if let TextFormat::Delimited(delimited) = &self.format { delimited.parameters() } else { Vec::new() };
        parameters.extend((self.name() != "pattern").then(|| ("input-format", self.name().to_owned())));
        parameters
    }

    /// The header's line, for a format that has one.
    pub fn header(&self) -> Option<&str> {
        if let TextFormat::Delimited(delimited) = &self.format { delimited.header.as_deref() } else { None }
    }

    /// The length of the whole records in `bytes`, which begin with one. A log's last record may yet get a stack trace,
    /// so it counts only if the file `is_quiet`.
    pub fn whole_length(&self, bytes: &[u8], is_quiet: bool) -> usize {
        match &self.format {
            TextFormat::Log(_) if is_quiet => memchr::memrchr(b'\n', bytes).map_or(0, |at| at + 1),
            // A carriage return at the very end may be half of a line end.
            format => format.framing().last_end(bytes.strip_suffix(b"\r").unwrap_or(bytes)),
        }
    }

    /// Whole records as a file of their own. A stray byte is spelled out, since it would stop the import for good.
    pub fn body(&self, records: &[u8]) -> Vec<u8> {
        let header = self.header().map_or_else(String::new, |header| format!("{header}\n"));
        match self.is_utf8 && str::from_utf8(records).is_err() {
            true => (header + &with_escaped_bytes(records)).into_bytes(),
            false => [header.as_bytes(), records].concat(),
        }
    }
}
