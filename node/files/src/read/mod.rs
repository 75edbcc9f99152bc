//! Reads a user's file, whatever its packing, encoding and format: text as rows of cells, and Parquet and Arrow as
//! columns. A [`Reader`] can go through its file any number of times.

mod archive;
mod chunks;
mod columnar;
mod decode;
mod delimited;
mod input;
mod json;
mod listing;
mod log;
mod multipart;
mod partition;
mod row;
mod sniff;
mod tail;
mod text_file;
mod unpack;
mod workbook;

use encoding_rs::UTF_8;
use volans_shared::api::import::FileReport;
use volans_shared::{Error, Result};

pub(crate) use self::archive::{MAX_FILES, members};
pub(crate) use self::chunks::{CHUNK_BYTES, Text};
pub(crate) use self::columnar::{ColumnChunk, Columnar, Leaf, Scalars, Tree};
use self::input::first_bytes;
pub use self::input::{Input, Spool};
pub use self::listing::{glob, is_data_file};
pub(crate) use self::log::LogFormat;
pub use self::multipart::files_in;
pub(crate) use self::row::{Cell, MAX_BAD_ROWS, MAX_COLUMNS, Remark, Row, Rows, Sink, with_blank_row};
pub use self::tail::TailFormat;
pub(crate) use self::text_file::TextFile;
use self::unpack::unpack;
use crate::settings::{InputFormat, Settings};

/// Enough for the magic numbers of all formats.
const START_BYTES: usize = 512;

pub(crate) struct Reader {
    pub(crate) name: String,
    pub(crate) body: Body,
    /// The guesses that were made about the file.
    pub(crate) notices: Vec<String>,
    /// The columns that the file's path gives, each with its value.
    pub(crate) partition: Vec<(String, String)>,
    /// In bytes, as the user has it.
    pub(crate) size: u64,
    compression: Option<String>,
}

pub(crate) enum Body {
    Text(Box<TextFile>),
    Columns(Columnar),
}

impl Reader {
    pub(crate) fn open(input: Input, spool: &Spool, settings: &Settings) -> Result<Self> {
        let (unpacked, member) = (unpack(&input)?, input.member.as_deref());
        let packings = Vec::from_iter(member.map(|member| &*member.packing).into_iter().chain(unpacked.compression));
        let (start, mut notices) = (first_bytes(unpacked.bytes, START_BYTES)?, Vec::new());
        // A line in the middle of a log may begin with anything.
        let start = if settings.is_partial() { Vec::new() } else { start };
        sniff::refuse_binary(&start)?;
        // These formats are read from their end, so a compressed one is unpacked first.
        let is_packed = unpacked.compression.is_some() || member.is_some_and(|member| member.zip.is_some());
        let seekable = || if is_packed { spool.keep(&input.name, unpack(&input)?.bytes) } else { Ok(input.clone()) };
        let is_workbook = matches!(start[..], [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..]);
        let shown = Columnar::format_of(&start[..start.len().min(16)]).or(is_workbook.then_some(InputFormat::Workbook));
        let body = match settings.format.or(shown) {
            Some(InputFormat::Workbook) => {
                Body::Text(Box::new(TextFile::of_workbook(&seekable()?, spool, settings, &mut notices)?))
            }
            _ if settings.sheet.is_some() => return Err(Error::invalid("--sheet is for a workbook, and this is none")),
            Some(format @ (InputFormat::Parquet | InputFormat::Arrow)) => {
                Body::Columns(Columnar::open(&seekable()?, format)?)
            }
            _ => {
                let encoding =
                    decode::marked(&start).or(settings.encoding.as_deref().map(decode::named).transpose()?);
                Body::Text(Box::new(TextFile::open(&input, encoding, spool, settings, &mut notices)?))
            }
        };
        let path = member.map_or_else(|| input.name.clone(), |member| format!("{}/{}", input.name, member.name));
        Ok(Self {
            name: input.name.clone(),
            body,
            notices,
            partition: partition::columns(&path),
            size: input.size(),
            compression: (!packings.is_empty()).then(|| packings.join(", ")),
        })
    }

    pub(crate) fn text(&self) -> Option<&TextFile> {
        if let Body::Text(text) = &self.body { Some(text) } else { None }
    }

    pub(crate) fn separator(&self) -> Option<u8> {
        Some(self.text()?.delimited()?.separator())
    }

    pub(crate) fn header(&self) -> Option<String> {
        self.text()?.delimited()?.header.clone()
    }

    pub(crate) fn report(&self) -> FileReport {
        let format = match &self.body {
            Body::Text(text) => text.rewritten_from.unwrap_or(text.format.name()),
            Body::Columns(columnar) => columnar.name(),
        };
        let text = self.text().filter(|text| text.rewritten_from.is_none());
        FileReport {
            name: self.name.clone(),
            format: format.to_owned(),
            compression: self.compression.clone(),
            encoding: text.map(|text| text.encoding.unwrap_or(UTF_8).name().to_owned()),
            separator: text.and(self.separator()).map(char::from),
        }
    }
}
