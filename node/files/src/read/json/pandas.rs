//! The layouts in which pandas writes a table as one JSON value. They are rewritten as a record a line.

use std::borrow::Cow;
use std::collections::HashMap;

use volans_columns::json::{Scanned, Scanner, Token};
use volans_shared::{Error, Result, Value};

use crate::cell::date::ParsedTime;
use crate::cell::plain;
use crate::names;
use crate::settings::Orient;

/// A table that is written by columns cannot be read in parts.
pub(in crate::read) const MAX_BYTES: usize = 1 << 30;

/// An object's members, or a list's items with their positions for keys. Each value is its JSON text.
type Entries<'a> = Vec<(Cow<'a, str>, &'a str)>;

/// The layout that a file begins in. Keys must be row numbers or times, since any others may be one nested record's.
pub(in crate::read) fn detect(head: &str) -> Option<Orient> {
    let is_label = |key: &str| plain::int(key).is_some() || ParsedTime::parse(key).is_some();
    let mut scanner = Scanner::new(head, 0);
    match scanner.value().ok()? {
        Token::Object => {}
        Token::List => return (scanner.peek() == Some(b'[')).then_some(Orient::Values),
        _ => return None,
    }
    let mut orient = None;
    // The head may end anywhere. What has been seen by then decides.
    let mut walk = || -> Scanned<bool> {
        while let Some(key) = scanner.key()? {
            let token = scanner.value()?;
            let found = match (&token, &*key) {
                (Token::List, "columns" | "index") if scanner.peek() != Some(b'{') => Orient::Split,
                (Token::List, "data") if matches!(scanner.peek(), Some(b'[' | b']')) => Orient::Split,
                (Token::Object, key) if is_label(key) && orient != Some(Orient::Columns) => Orient::Index,
                (Token::Object, _) => Orient::Columns,
                _ => return Ok(false),
            };
            if *orient.get_or_insert(found) != found {
                return Ok(false);
            }
            if found != Orient::Columns {
                scanner.skip(&token)?;
                continue;
            }
            let mut rows = 0;
            while let Some(label) = scanner.key()? {
                if !is_label(&label) {
                    return Ok(false);
                }
                rows += scanner.raw_value().map(|_| 1)?;
            }
            if rows == 0 {
                return Ok(false);
            }
        }
        Ok(scanner.peek().is_none() && (orient != Some(Orient::Split) || head.contains("\"data\"")))
    };
    let fits = walk().unwrap_or(true);
    orient.filter(|_| fits)
}

pub(in crate::read) fn to_lines(text: &str, orient: Orient) -> Result<String> {
    let outer = entries(text)?;
    let mut rows: Vec<(Cow<'_, str>, Entries<'_>)> = Vec::new();
    match orient {
        Orient::Index => {
            for (label, row) in outer {
                rows.push((label, entries(row)?));
            }
        }
        Orient::Columns => {
            let mut row_of = HashMap::new();
            for (name, column) in outer {
                for (label, value) in entries(column)? {
                    let row = *row_of.entry(label.clone()).or_insert(rows.len());
                    rows.extend((row == rows.len()).then(|| (label, Vec::new())));
                    rows[row].1.push((name.clone(), value));
                }
            }
        }
        Orient::Values => rows = named(outer, None)?,
        Orient::Split => {
            let part =
                |key: &str| outer.iter().find(|(name, _)| name == key).map(|(_, list)| entries(list)).transpose();
            let texts = |list: Entries<'_>| list.iter().map(|(_, json)| as_text(json)).collect::<Vec<_>>();
            let data = part("data")?
                .ok_or_else(|| Error::invalid("it has no \"data\", which that layout needs (--orient)"))?;
            rows = named(data, part("columns")?.map(|names| names::distinct(texts(names).into_iter())))?;
            for (row, label) in rows.iter_mut().zip(part("index")?.map(texts).unwrap_or_default()) {
                row.0 = label.into();
            }
        }
    }
    Ok(lines(&rows))
}

/// Labels that merely count the rows are left out.
fn lines(rows: &[(Cow<'_, str>, Entries<'_>)]) -> String {
    let has_labels = rows.iter().zip(0..).any(|((label, _), position)| plain::int(label) != Some(position));
    let has_index = rows.iter().take(1).any(|(_, cells)| cells.iter().any(|(name, _)| name == "index"));
    let (mut text, quote) = (String::new(), |text: &str| Value::from(text).to_json());
    for (label, cells) in rows {
        let label = if plain::int(label).is_some() { label.to_string() } else { quote(label) };
        let index = has_labels.then_some((if has_index { "level_0" } else { "index" }, &*label));
        let members = index.into_iter().chain(cells.iter().map(|(name, value)| (&**name, *value)));
        let members = Vec::from_iter(members.map(|(name, value)| format!("{}:{value}", quote(name))));
        text += &format!("{{{}}}", members.join(",")).replace(['\n', '\r'], " ");
        text.push('\n');
    }
    text
}

/// Gives names to the cells of rows that are lists. With none, the columns are numbered.
fn named<'a>(rows: Entries<'a>, names: Option<Vec<String>>) -> Result<Vec<(Cow<'a, str>, Entries<'a>)>> {
    let row = |(position, (label, row)): (usize, (Cow<'a, str>, &'a str))| {
        let cells = entries(row)?;
        if let Some(names) = names.as_ref().filter(|names| names.len() != cells.len()) {
            return Err(Error::invalid(format!(
                "row {}: expected {} cells and found {}",
                position + 1,
                names.len(),
                cells.len()
            )));
        }
        let name = |at: usize| names.as_ref().map_or_else(|| names::unnamed(at), |names| names[at].clone());
        Ok((label, cells.into_iter().enumerate().map(|(at, (_, value))| (name(at).into(), value)).collect()))
    };
    rows.into_iter().enumerate().map(row).collect()
}

fn entries(json: &str) -> Result<Entries<'_>> {
    let (mut scanner, mut entries) = (Scanner::new(json, 0), Entries::new());
    match scanner.value()? {
        Token::Object => {
            while let Some(key) = scanner.key()? {
                entries.push((key, scanner.raw_value()?));
            }
        }
        Token::List => {
            while scanner.has_item()? {
                entries.push((entries.len().to_string().into(), scanner.raw_value()?));
            }
        }
        _ => return Err(Error::invalid("it is not laid out as a table (--orient, or --records '' for one record)")),
    }
    match scanner.peek() {
        Some(_) => Err(Error::invalid("more follows the table (--input-format ndjson reads a record a line)")),
        None => Ok(entries),
    }
}

fn as_text(json: &str) -> String {
    if let Ok(Token::Text(text)) = Scanner::new(json, 0).value() { text.into_owned() } else { json.to_owned() }
}
