//! Doradus batches, in JSON or XML, checked against a schema and read straight into columns.

mod json;
mod loader;
mod object;
mod xml;

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use volans_columns::Batch;
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use crate::text::{count_lines, quoted};
use loader::Loader;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Json,
    Xml,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    /// Adds or updates the objects, and deletes those that are marked `_deleted`.
    Add { overwrite: bool },
    /// Deletes them all.
    Delete,
}

/// Reads a whole batch in UTF-8, or refuses it whole with the object and field at fault. An object with no ID gets one.
pub fn read(body: &[u8], syntax: Syntax, schema: &Schema, intent: Intent) -> Result<Batch> {
    let text = UTF_8.decode_without_bom_handling_and_without_replacement(body).ok_or_else(|| {
        let line = count_lines(&body[..Encoding::utf8_valid_up_to(body)]) + 1;
        Error::invalid(format!("the batch is not UTF-8 text at line {line}"))
    })?;
    let mut loader = Loader::new(schema, intent);
    match syntax {
        Syntax::Json => json::read(&text, &mut loader)?,
        Syntax::Xml => xml::read(&text, &mut loader)?,
    }
    Ok(loader.finish())
}

/// Converts a body from the encoding that its byte-order mark names, or else `charset`, or else its XML declaration.
/// One that is to be UTF-8 already is left for its reader to check.
pub fn to_utf8<'b>(body: &'b [u8], charset: Option<&str>) -> Result<Cow<'b, [u8]>> {
    const GZIP_MARK: [u8; 2] = [0x1f, 0x8b];
    if body.starts_with(&GZIP_MARK) {
        return Err(Error::invalid("the body is compressed: send it with Content-Encoding: gzip"));
    }
    let unknown = |label| Error::invalid(format!("unknown charset {}", quoted(label)));
    let (encoding, mark) = match (Encoding::for_bom(body), charset) {
        (Some(marked), _) => marked,
        (None, Some(label)) => (Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label))?, 0),
        (None, None) => (xml::declared_encoding(body).unwrap_or(UTF_8), 0),
    };
    if encoding == UTF_8 {
        return Ok(Cow::Borrowed(&body[mark..]));
    }
    let text = encoding.decode_without_bom_handling_and_without_replacement(&body[mark..]);
    let text = text.ok_or_else(|| Error::invalid(format!("the body is not {} text", encoding.name())))?;
    Ok(Cow::Owned(text.into_owned().into_bytes()))
}

/// `line 3, column 14`
fn place(text: &str, at: usize) -> String {
    let before = &text[..text.floor_char_boundary(at)];
    let column = before.chars().rev().take_while(|character| !matches!(character, '\n' | '\r')).count() + 1;
    format!("line {}, column {column}", count_lines(before.as_bytes()) + 1)
}

#[cfg(test)]
mod tests;
