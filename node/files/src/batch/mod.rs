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

use crate::scan::count_lines;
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

/// Reads a whole batch, or refuses it whole with the object and field at fault. An object with no ID gets one.
pub fn read(body: &[u8], syntax: Syntax, schema: &Schema, intent: Intent) -> Result<Batch> {
    let text = decode(body)?;
    let mut loader = Loader::new(schema, intent);
    match syntax {
        Syntax::Json => json::read(&text, &mut loader)?,
        Syntax::Xml => xml::read(&text, &mut loader)?,
    }
    Ok(loader.finish())
}

/// UTF-8, unless a byte-order mark or an XML declaration says otherwise.
fn decode(body: &[u8]) -> Result<Cow<'_, str>> {
    let (encoding, mark) =
        Encoding::for_bom(body).unwrap_or_else(|| (xml::declared_encoding(body).unwrap_or(UTF_8), 0));
    encoding.decode_without_bom_handling_and_without_replacement(&body[mark..]).ok_or_else(|| {
        let line = count_lines(&body[..Encoding::utf8_valid_up_to(body)]) + 1;
        let place = if encoding == UTF_8 { format!(" at line {line}") } else { String::new() };
        Error::invalid(format!("the batch is not {} text{place}", encoding.name()))
    })
}

/// `line 3, column 14`
fn place(text: &str, at: usize) -> String {
    let before = &text[..text.floor_char_boundary(at)];
    let column = before.chars().rev().take_while(|character| !matches!(character, '\n' | '\r')).count() + 1;
    format!("line {}, column {column}", count_lines(before.as_bytes()) + 1)
}

#[cfg(test)]
mod tests;
