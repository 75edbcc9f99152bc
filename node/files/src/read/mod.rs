//! Reads a user's file as rows of cells, whatever its packing, encoding and format.
//!
//! A [`Reader`] can go through its file any number of times, and cuts it into the same pieces each time.

mod decode;
mod delimited;
mod input;
mod json;
mod listing;
mod multipart;
mod parquet;
mod pieces;
mod row;
mod unpack;

use std::io::Read;

use encoding_rs::{Encoding, UTF_8};
use volans_shared::api::import::{BadRow, FileFormat, FileReport, Options};
use volans_shared::{Error, Result};

pub use input::{Input, Spool};
pub use listing::{glob, is_data_file};
pub use multipart::files_in;
pub(crate) use row::{Cell, MAX_COLUMNS, Row, Rows, Sink};

use crate::text::{count_lines, quoted};
use delimited::Delimited;
use input::first_bytes;
use json::Json;
use pieces::{Framing, PIECE_BYTES, Pieces, last_line_end};
use row::Feed;
use unpack::unpack;

/// How much of a file its layout is judged by.
const HEAD_BYTES: usize = 1 << 20;
/// A tar archive of text is mostly text, and would pass for it.
const TAR_MAGIC_AT: usize = 257;
/// The parameter that an error names when the text is not in the encoding that it was read in.
const ENCODING: &str = "encoding";

pub(crate) struct Reader {
    pub(crate) input: Input,
    /// The guesses that were made about the file.
    pub(crate) notices: Vec<String>,
    spool: Spool,
    compression: Option<&'static str>,
    /// None while the file is only presumed to be UTF-8.
    encoding: Option<&'static Encoding>,
    format: Format,
    skips_bad_rows: bool,
    piece_bytes: usize,
}

enum Format {
    Delimited(Delimited),
    Json(Json),
    Parquet,
}

pub(crate) enum Piece {
    Text(pieces::Text),
    Parquet(parquet::Rows),
}

impl Reader {
    pub(crate) fn open(input: Input, spool: &Spool, options: &Options) -> Result<Self> {
        let encoding = options.encoding.as_deref().map(decode::named).transpose()?;
        Self::open_as(input, encoding, spool, options)
    }

    /// If the error shows that a file presumed to be UTF-8 is in some code page, a reader for the likeliest one.
    pub(crate) fn recover(&self, error: Error, options: &Options) -> Result<Self> {
        if self.encoding.is_some() || error.parameter.as_deref() != Some(ENCODING) {
            return Err(error);
        }
        let (encoding, word) = decode::guess(unpack(&self.input)?.bytes.take(self.spool.max_bytes))?.ok_or(error)?;
        let mut reader = Self::open_as(self.input.clone(), Some(encoding), &self.spool, options)?;
        let (name, word) = (encoding.name(), quoted(&word));
        reader.notices.push(format!("it is not UTF-8; guessed {name}, in which it has {word} (--encoding)"));
        Ok(reader)
    }

    fn open_as(input: Input, encoding: Option<&'static Encoding>, spool: &Spool, options: &Options) -> Result<Self> {
        let unpacked = unpack(&input)?;
        let start = first_bytes(unpacked.bytes, 16)?;
        if start.starts_with(&[0xff, 0xfe, 0, 0]) || start.starts_with(&[0, 0, 0xfe, 0xff]) {
            return Err(Error::invalid("it is in UTF-32, which is not read; save it as UTF-8"));
        }
        let mut reader = Self {
            input,
            notices: Vec::new(),
            spool: spool.clone(),
            compression: unpacked.compression,
            encoding: decode::marked(&start).or(encoding),
            format: Format::Parquet,
            skips_bad_rows: options.skip_bad_rows,
            piece_bytes: PIECE_BYTES,
        };
        // After the magic comes a page header or the footer, where a CSV file would go on with its first name.
        let is_parquet = start
            .strip_prefix(parquet::MAGIC)
            .is_some_and(|rest| rest.iter().any(|byte| *byte < b'\t' || *byte == 0x15));
        if !options.format.map_or(is_parquet, |format| format == FileFormat::Parquet) {
            reader.format = reader.sniff(&unpacked.name, options)?;
        } else if reader.compression.is_some() {
            reader.input = spool.keep(&reader.input.name, unpack(&reader.input)?.bytes)?;
        }
        Ok(reader)
    }

    fn sniff(&mut self, name: &str, options: &Options) -> Result<Format> {
        let head = self.head()?;
        let by_ending = name.rsplit_once('.').and_then(|(_, ending)| ending.parse().ok());
        let is_json = match options.format.or(by_ending) {
            Some(FileFormat::Json | FileFormat::Ndjson) => true,
            Some(FileFormat::Parquet) => return Err(Error::invalid("it does not begin as a Parquet file does")),
            _ => options.format.is_none() && Json::is_likely(&head),
        };
        let format = options.format.or(by_ending);
        if is_json {
            return Json::sniff(&head, format == Some(FileFormat::Ndjson), options, &mut self.notices)
                .map(Format::Json);
        }
        let expected = if format == Some(FileFormat::Tsv) { b'\t' } else { b',' };
        let options = Options {
            separator: options.separator.or((options.format == Some(FileFormat::Tsv)).then_some(b'\t')),
            ..options.clone()
        };
        Delimited::sniff(&head, expected, &options, &mut self.notices).map(Format::Delimited)
    }

    /// The first whole lines. Each byte that is not UTF-8 stands as one `?`, which keeps offsets true.
    fn head(&self) -> Result<String> {
        let mut bytes = first_bytes(self.text()?, HEAD_BYTES)?;
        if bytes.get(TAR_MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0"))
        {
            return Err(Error::invalid("it is a tar archive; unpack it first"));
        }
        if let (HEAD_BYTES, end @ 1..) = (bytes.len(), last_line_end(&bytes)) {
            bytes.truncate(end);
        }
        let patched = |chunk: std::str::Utf8Chunk<'_>| chunk.valid().to_owned() + &"?".repeat(chunk.invalid().len());
        let head: String = bytes.utf8_chunks().map(patched).collect();
        let controls = head.bytes().filter(|byte| (1..b'\t').contains(byte) || (0x0e..0x1a).contains(byte)).count();
        match head.trim() {
            "" => Err(Error::invalid("it is empty")),
            _ if controls * 20 > head.len() => Err(Error::invalid("it is not CSV, TSV, JSON, NDJSON or Parquet")),
            _ => Ok(head),
        }
    }

    fn text(&self) -> Result<Box<dyn Read + Send>> {
        decode::as_utf8(unpack(&self.input)?.bytes, self.encoding.unwrap_or(UTF_8))
    }

    pub(crate) fn pieces(&self) -> Result<Box<dyn Iterator<Item = Result<Piece>> + Send + '_>> {
        let framing: &dyn Framing = match &self.format {
            Format::Delimited(delimited) => delimited,
            Format::Json(json) => json,
            Format::Parquet => return Ok(Box::new(parquet::pieces(&self.input)?.map(|rows| rows.map(Piece::Parquet)))),
        };
        let mut text = self.text()?;
        let preamble = first_bytes(&mut text, framing.preamble())?;
        let first_line = 1 + count_lines(self.validated(&preamble, 1)?.as_bytes());
        let pieces = Pieces::new(text, first_line, framing, &self.spool, self.piece_bytes);
        Ok(Box::new(pieces.map(|text| text.map(Piece::Text))))
    }

    /// Makes the pieces smaller from now on. False if they cannot be.
    pub(crate) fn cut_finer(&mut self) -> bool {
        const STEP: usize = 8;
        let can = self.piece_bytes >= STEP && !matches!(self.format, Format::Parquet);
        if can {
            self.piece_bytes /= STEP;
        }
        can
    }

    /// Gives the piece's rows to the sink. The result is the rows that were skipped.
    pub(crate) fn read(&self, piece: &Piece, sink: &mut impl Sink) -> Result<Vec<BadRow>> {
        let (text, first_line) = match piece {
            Piece::Text(text) => (Some(self.validated(&text.bytes, text.first_line)?), text.first_line),
            Piece::Parquet(rows) => (None, rows.first_row),
        };
        let mut feed = Feed::new(sink, text, first_line, self.skips_bad_rows);
        match (piece, &self.format) {
            (Piece::Parquet(rows), _) => rows.read(&mut feed)?,
            (_, Format::Delimited(delimited)) => delimited.read(text.unwrap_or_default(), &mut feed)?,
            (_, Format::Json(json)) => json.read(text.unwrap_or_default(), &mut feed)?,
            (_, Format::Parquet) => return Err(Error::internal("a Parquet file gave a piece of text")),
        }
        Ok(feed.into_bad_rows().into_iter().map(|row| BadRow { file: self.input.name.clone(), ..row }).collect())
    }

    fn validated<'a>(&self, bytes: &'a [u8], first_line: u64) -> Result<&'a str> {
        std::str::from_utf8(bytes).map_err(|error| {
            let line = first_line + count_lines(&bytes[..error.valid_up_to()]);
            let name = self.encoding.unwrap_or(UTF_8).name();
            let advice = "mend that line, or give the file's encoding with --encoding";
            Error::invalid(format!("line {line}: it has a byte that is not {name}; {advice}")).in_parameter(ENCODING)
        })
    }

    pub(crate) fn is_json(&self) -> bool {
        matches!(self.format, Format::Json(_))
    }

    fn delimited(&self) -> Option<&Delimited> {
        if let Format::Delimited(delimited) = &self.format { Some(delimited) } else { None }
    }

    pub(crate) fn separator(&self) -> Option<u8> {
        self.delimited().map(Delimited::separator)
    }

    pub(crate) fn header(&self) -> Option<String> {
        self.delimited()?.header.clone()
    }

    pub(crate) fn report(&self) -> FileReport {
        let format = match &self.format {
            Format::Delimited(_) => "csv",
            Format::Json(json) => json.name(),
            Format::Parquet => "parquet",
        };
        let is_text = !matches!(self.format, Format::Parquet);
        FileReport {
            name: self.input.name.clone(),
            format: format.to_owned(),
            compression: self.compression.map(str::to_owned),
            encoding: is_text.then(|| self.encoding.unwrap_or(UTF_8).name().to_owned()),
            separator: self.separator().map(char::from),
        }
    }
}
