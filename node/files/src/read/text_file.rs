//! A file of text, in any compression and encoding, read in chunks that end where records do.

use std::borrow::Cow;
use std::io::Read;

use encoding_rs::{Encoding, UTF_8};
use volans_shared::api::import::BadRow;
use volans_shared::schema::ScalarType;
use volans_shared::{Error, Result};

use super::chunks::{Chunks, Text, last_line_end};
use super::delimited::Delimited;
use super::input::{Input, Spool, first_bytes};
use super::json::pandas;
use super::row::{Remark, RowFeed, Sink};
use super::sniff::TextFormat;
use super::unpack::unpack;
use super::{decode, workbook};
use crate::settings::{InputFormat, Settings};
use crate::text::{count_lines, quoted};

/// How much of a file its layout is judged by.
pub(crate) const HEAD_BYTES: usize = 1 << 20;
/// The parameter that an error names when the text is not in the encoding that it was read in.
const ENCODING: &str = "encoding";

pub(crate) struct TextFile {
    /// The user's file, or what it was rewritten as.
    pub(crate) input: Input,
    pub(super) format: TextFormat,
    /// `None` while the file is only presumed to be UTF-8.
    pub(super) encoding: Option<&'static Encoding>,
    /// The format that the user's file has, if it was rewritten.
    pub(super) rewritten_from: Option<&'static str>,
    spool: Spool,
    skips_bad_rows: bool,
    first_line: Option<u64>,
    /// Whether it is a log whose lines end in CR alone. In any other, a lone CR is part of its line.
    is_log_of_returns: bool,
}

impl TextFile {
    pub(super) fn open(
        input: &Input,
        encoding: Option<&'static Encoding>,
        spool: &Spool,
        settings: &Settings,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let (head, name) =
            (head_of(first_bytes(decoded(input, encoding)?, HEAD_BYTES)?, settings)?, unpack(input)?.name);
        let is_json = matches!(settings.format.or(InputFormat::of_file(&name)), None | Some(InputFormat::Json));
        let may_be_pandas = is_json && !settings.collection && settings.records.is_none() && settings.pattern.is_none();
        let Some(orient) = settings.orient.or_else(|| pandas::detect(&head).filter(|_| may_be_pandas)) else {
            let format = TextFormat::sniff(&head, &name, settings, notices)?;
            let is_log_of_returns = matches!(format, TextFormat::Log(_)) && head.contains('\r') && !head.contains('\n');
            return Ok(Self { is_log_of_returns, ..Self::new(input.clone(), format, encoding, spool, settings) });
        };
        let bytes = first_bytes(decoded(input, encoding)?, pandas::MAX_BYTES)?;
        if bytes.len() == pandas::MAX_BYTES {
            return Err(Error::limit("a table in one JSON value may take up to 1 GiB; write it with lines=True"));
        }
        let lines = pandas::to_lines(validated(&bytes, 1, encoding)?, orient)?;
        notices
            .push(format!("read it as a table that pandas wrote by {orient:?} (--orient, --records)").to_lowercase());
        let format = TextFormat::Json(super::json::Json::lines(settings));
        let file = Self::new(spool.keep(&input.name, lines.as_bytes())?, format, Some(UTF_8), spool, settings);
        Ok(Self { rewritten_from: Some("json"), ..file })
    }

    pub(super) fn of_workbook(
        input: &Input,
        spool: &Spool,
        settings: &Settings,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let csv = workbook::to_csv(input, settings.sheet.as_deref(), notices)?;
        let head = head_of(first_bytes(csv.as_bytes(), HEAD_BYTES)?, settings)?;
        let format = TextFormat::Delimited(Delimited::of_sheet(&head, settings, notices)?);
        let file = Self::new(spool.keep(&input.name, csv.as_bytes())?, format, Some(UTF_8), spool, settings);
        Ok(Self { rewritten_from: Some("xlsx"), ..file })
    }

    fn new(
        input: Input,
        format: TextFormat,
        encoding: Option<&'static Encoding>,
        spool: &Spool,
        settings: &Settings,
    ) -> Self {
        Self {
            input,
            format,
            encoding,
            rewritten_from: None,
            spool: spool.clone(),
            skips_bad_rows: settings.skip_bad_rows,
            first_line: settings.first_line,
            is_log_of_returns: false,
        }
    }

    /// If the error shows that a file presumed to be UTF-8 is in some code page, reads it in the likeliest from now on.
    pub(crate) fn recover(&mut self, error: Error, settings: &Settings, notices: &mut Vec<String>) -> Result<()> {
        if self.encoding.is_some() || error.parameter.as_deref() != Some(ENCODING) {
            return Err(error);
        }
        let (encoding, word) = decode::guess(unpack(&self.input)?.bytes.take(self.spool.max_bytes))?.ok_or(error)?;
        notices.clear();
        *self = Self::open(&self.input, Some(encoding), &self.spool, settings, notices)?;
        notices.push(format!(
            "it is not UTF-8; guessed {}, in which it has {} (--encoding)",
            encoding.name(),
            quoted(&word)
        ));
        Ok(())
    }

    /// Each is about `chunk_bytes` long, or one record.
    pub(crate) fn chunks(&self, chunk_bytes: usize) -> Result<Chunks<'_>> {
        let (mut text, framing) = (decoded(&self.input, self.encoding)?, self.format.framing());
        if self.is_log_of_returns {
            text = Box::new(decode::ReturnsAsLineFeeds(text));
        }
        let preamble = first_bytes(&mut text, framing.preamble())?;
        let first_line = 1 + count_lines(validated(&preamble, 1, self.encoding)?.as_bytes());
        Ok(Chunks::new(text, self.first_line.unwrap_or(first_line), framing, &self.spool, chunk_bytes))
    }

    /// Gives the chunk's rows to the sink. The result is the rows that were skipped.
    pub(crate) fn read(&self, chunk: &Text, sink: &mut impl Sink) -> Result<Vec<BadRow>> {
        let (text, first_escape) = match (validated(&chunk.bytes, chunk.first_line, self.encoding), &self.format) {
            (Ok(text), _) => (Cow::Borrowed(text), None),
            // A log holds whatever clients sent, and one such line must not refuse the others.
            (Err(_), TextFormat::Log(_)) => {
                let valid = chunk.bytes.utf8_chunks().next().map_or(0, |part| part.valid().len());
                (Cow::Owned(with_escaped_bytes(&chunk.bytes)), Some(valid))
            }
            (Err(error), _) => return Err(error),
        };
        let mut feed = RowFeed::new(sink, &text, chunk.first_line, self.skips_bad_rows);
        first_escape.into_iter().for_each(|at| feed.remark(Remark::EscapedBytes, at..at));
        match &self.format {
            TextFormat::Delimited(delimited) => delimited.read(&text, &mut feed)?,
            TextFormat::Json(json) => json.read(&text, &mut feed)?,
            TextFormat::Log(log) => log.read(&text, &mut feed)?,
        }
        Ok(feed.into_bad_rows().into_iter().map(|row| BadRow { file: self.input.name.clone(), ..row }).collect())
    }

    pub(crate) fn is_json(&self) -> bool {
        matches!(self.format, TextFormat::Json(_))
    }

    pub(super) fn delimited(&self) -> Option<&Delimited> {
        if let TextFormat::Delimited(delimited) = &self.format { Some(delimited) } else { None }
    }

    /// The type of a column that has no values yet, if the format tells.
    pub(crate) fn usual_type(&self, column: &str) -> Option<ScalarType> {
        if let TextFormat::Log(log) = &self.format { log.usual_type(column) } else { None }
    }
}

fn decoded(input: &Input, encoding: Option<&'static Encoding>) -> Result<Box<dyn Read + Send>> {
    decode::as_utf8(unpack(input)?.bytes, encoding.unwrap_or(UTF_8))
}

/// The whole lines among a file's first bytes. Each byte that is not UTF-8 stands as one `?`, which keeps offsets true.
pub(super) fn head_of(mut bytes: Vec<u8>, settings: &Settings) -> Result<String> {
    if let (HEAD_BYTES, end @ 1..) = (bytes.len(), last_line_end(&bytes)) {
        bytes.truncate(end);
    }
    let patched = |part: std::str::Utf8Chunk<'_>| part.valid().to_owned() + &"?".repeat(part.invalid().len());
    let head: String = bytes.utf8_chunks().map(patched).collect();
    let controls = head.bytes().filter(|byte| (1..b'\t').contains(byte) || (0x0e..0x1a).contains(byte)).count();
    match head.trim() {
        "" => Err(Error::invalid("it is empty")),
        _ if controls * 20 > head.len() && !settings.is_partial() => {
            Err(Error::invalid("it is not CSV, TSV, JSON, a log, Parquet, Arrow or a workbook"))
        }
        _ => Ok(head),
    }
}

fn validated<'a>(bytes: &'a [u8], first_line: u64, encoding: Option<&'static Encoding>) -> Result<&'a str> {
    str::from_utf8(bytes).map_err(|error| {
        let (line, name) = (first_line + count_lines(&bytes[..error.valid_up_to()]), encoding.unwrap_or(UTF_8).name());
        let advice = "mend that line, or give the file's encoding with --encoding";
        Error::invalid(format!("line {line}: it has a byte that is not {name}; {advice}")).in_parameter(ENCODING)
    })
}

/// Spells each byte that is not UTF-8 as web servers do: `\xE9`.
pub(super) fn with_escaped_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for part in bytes.utf8_chunks() {
        text.push_str(part.valid());
        text.extend(part.invalid().iter().map(|byte| format!("\\x{byte:02X}")));
    }
    text
}
