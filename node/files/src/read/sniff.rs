//! Tells a text file's format from its name, its first lines and the user's settings.

use volans_shared::{Error, Result};

use super::chunks::Framing;
use super::delimited::Delimited;
use super::json::Json;
use super::log::{self, Log, LogFormat};
use crate::settings::{InputFormat, Settings};

pub(super) enum TextFormat {
    Delimited(Delimited),
    Json(Json),
    Log(Log),
}

impl TextFormat {
    /// `head` is the file's first lines.
    pub(super) fn sniff(head: &str, name: &str, settings: &Settings, notices: &mut Vec<String>) -> Result<Self> {
        if let Some(pattern) = &settings.pattern {
            return Log::of_pattern(pattern).map(Self::Log);
        }
        let (given, by_name) = (settings.format, InputFormat::of_file(name));
        if given.is_none() && settings.skip_lines.is_none() {
            refuse_lookalikes(head)?;
        }
        let format = given.or(by_name);
        let is_json = match format {
            Some(InputFormat::Json | InputFormat::Ndjson) => true,
            Some(InputFormat::Parquet) => return Err(Error::invalid("it does not begin as a Parquet file does")),
            Some(InputFormat::Arrow) => {
                return Err(Error::invalid("it does not begin as an Arrow file or stream does"));
            }
            _ => given.is_none() && Json::is_likely(head),
        };
        if given == Some(InputFormat::Ndjson) && settings.is_partial() {
            return Ok(Self::Json(Json::lines(settings)));
        }
        if is_json {
            let expects_lines = matches!(format, Some(InputFormat::Ndjson | InputFormat::Log(_)));
            return Json::sniff(head, expects_lines, settings, notices).map(Self::Json);
        }
        if let Some(format) = log_format(head, format, settings, notices) {
            return Ok(Self::Log(Log::known(format, head, settings, notices)));
        }
        let expected = if format == Some(InputFormat::Tsv) { b'\t' } else { b',' };
        let mut settings = settings.clone();
        settings.options.separator = settings.separator.or((given == Some(InputFormat::Tsv)).then_some(b'\t'));
        Delimited::sniff(head, expected, &settings, notices).map(Self::Delimited)
    }

    pub(super) fn framing(&self) -> &dyn Framing {
        match self {
            Self::Delimited(delimited) => delimited,
            Self::Json(json) => json,
            Self::Log(log) => log,
        }
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Delimited(_) => "csv",
            Self::Json(json) => json.name(),
            Self::Log(log) => log.name(),
        }
    }
}

fn log_format(
    head: &str,
    format: Option<InputFormat>,
    settings: &Settings,
    notices: &mut Vec<String>,
) -> Option<LogFormat> {
    let is_for_tables = settings.separator.is_some()
        || settings.spaces.is_some()
        || settings.header.is_some()
        || settings.skip_lines.is_some()
        || !settings.columns.is_empty();
    match format {
        Some(InputFormat::Log(Some(format))) => Some(format),
        _ if is_for_tables && settings.format.is_none() => None,
        Some(InputFormat::Log(None)) => log::detect(head, false).or_else(|| {
            // Some programs write a table, header and all, to a file that they call a log.
            if settings.format.is_none() && Delimited::is_certain(head) {
                return None;
            }
            log::detect(head, true).or_else(|| {
                notices.push("it is no log that is known, so each line is a message (--pattern)".to_owned());
                Some(LogFormat::LINES)
            })
        }),
        None => log::detect(head, false),
        Some(_) => None,
    }
}

/// Text that would pass for a table of one column, or be refused for another cause than the true one.
fn refuse_lookalikes(head: &str) -> Result<()> {
    let start = head.trim_start();
    let begins = |text: &str| start.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text));
    let is_rule =
        |line: &str| line.contains('|') && line.contains("--") && line.bytes().all(|byte| b"|-: ".contains(&byte));
    let cause = match () {
        () if begins("```") => "it begins with a Markdown fence (```); take out that line and the one that closes it",
        () if start.lines().nth(1).is_some_and(is_rule) => {
            "it is a Markdown table; take out the line of dashes under its header"
        }
        () if begins("<!doctype html") || begins("<html") => {
            "it is a web page, as a failed download leaves; get the file itself"
        }
        () if begins("<?xml") => "it is XML, which is read only as a Doradus batch",
        () if begins("version https://git-lfs.") => "it is a Git LFS pointer; get the file itself with `git lfs pull`",
        () => return Ok(()),
    };
    Err(Error::invalid(cause))
}

/// Files that are not text, and that people may well try.
pub(super) fn refuse_binary(start: &[u8]) -> Result<()> {
    let what = match start {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "in UTF-32, which is not read; save it as UTF-8",
        [b'O', b'b', b'j', 1, ..] => "an Avro file, which is not read; convert it to Parquet",
        [b'O', b'R', b'C', ..=8 | 0x0a..=0x1f, ..] if start.contains(&0) => {
            "an ORC file, which is not read; convert it to Parquet"
        }
        [b'F', b'E', b'A', b'1', 0, ..] => "in Feather 1, which is not read; save it with a later version of Arrow",
        [b'%', b'P', b'D', b'F', b'-', ..] => "a PDF file, which is not read",
        _ if start.starts_with(b"SQLite format 3\0") => "an SQLite database, which is not read; export a table as CSV",
        _ if super::archive::is_tar(start) => "an archive within an archive; unpack the outer one first",
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("it is {what}")))
}
