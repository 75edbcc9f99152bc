//! Lines of `key=value` pairs.

use volans_columns::byte_search::find_any;
use volans_columns::json::{string_end, unescaped};

use super::{Fields, unescape_quotes};
use crate::read::Cell;
use crate::read::row::MAX_COLUMNS;

/// A key with no `=` is a flag, and is true. A line needs more pairs than flags, or any sentence would do.
pub(super) fn parse<'a>(line: &'a str, fields: &mut Fields<'a>) -> Option<()> {
    let (mut rest, mut flags) = (line.trim_ascii(), 0);
    while !rest.is_empty() && fields.len() < MAX_COLUMNS {
        let (key, after) = rest.split_at(find_any(rest.as_bytes(), 0, *b"= \t"));
        let is_key = |character: char| character.is_alphanumeric() || "_-./@#".contains(character);
        if !key.chars().all(is_key) || key.starts_with(|first: char| first.is_ascii_digit()) || key.is_empty() {
            return None;
        }
        let (cell, end) = match after.as_bytes() {
            [b'=', b'"', ..] => {
                let end = string_end(after.as_bytes(), 1)
                    .filter(|end| after.as_bytes().get(*end).is_none_or(u8::is_ascii_whitespace))?;
                let inner = &after[2..end - 1];
                // Go quotes as JSON does, but also has escapes that JSON lacks.
                let text = inner
                    .contains('\\')
                    .then(|| unescaped(inner))
                    .flatten()
                    .map_or_else(|| unescape_quotes(inner), Into::into);
                (if text.is_empty() { Cell::EmptyText } else { Cell::Untyped(text) }, end)
            }
            [b'=', ..] => match find_any(after.as_bytes(), 1, *b" \t") {
                1 => (Cell::EmptyText, 1),
                end => (Cell::Untyped(after[1..end].into()), end),
            },
            _ => {
                flags += 1;
                (Cell::Bool(true), 0)
            }
        };
        let is_taken = |name: &str| fields.iter().any(|(taken, _)| taken == name);
        let numbered = || (2..).map(|number: usize| format!("{key}_{number}")).take(16).find(|name| !is_taken(name));
        let name = if is_taken(key) { numbered()?.into() } else { key.into() };
        fields.push((name, cell));
        rest = after[end..].trim_ascii_start();
    }
    (rest.is_empty() && fields.len() > 2 * flags).then_some(())
}
