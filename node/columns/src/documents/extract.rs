//! Makes a column of the JSON texts that some rows hold.
//!
//! Most paths hold one type, and then no [`Value`] is made: numbers are parsed straight into codes, and strings go
//! straight into a dictionary.

use std::borrow::Cow;
use std::sync::Arc;

use volans_shared::{Collation, Error, Kind, Result, Value};

use crate::interner::Interner;
use crate::{Coded, Codes, Column, Dictionary, Domain};

/// `found` has the text of each row that holds something, in the order of the rows.
pub(super) fn column<'a>(rows: usize, found: impl Iterator<Item = (u32, Cow<'a, str>)>) -> Result<Column> {
    let (owners, texts): (Vec<u32>, Vec<_>) = found.filter(|(_, text)| text != "null").unzip();
    let typed = match texts.first().and_then(|text| text.bytes().next()) {
        Some(b'"') => strings(&texts),
        Some(b'-' | b'0'..=b'9') => integers(&texts).or_else(|| floats(&texts)),
        _ => None,
    };
    Ok(Column::of_sets(rows, &owners, typed.map_or_else(|| any_values(&texts), Ok)?))
}

fn integers(texts: &[Cow<'_, str>]) -> Option<Coded<'static>> {
    let mut numbers = Vec::with_capacity(texts.len());
    for text in texts {
        // To `serde_json`, this one is a float.
        numbers.push(text.parse().ok().filter(|_| text != "-0")?);
    }
    Some(Domain::encode_ints(Kind::Int, &numbers))
}

fn floats(texts: &[Cow<'_, str>]) -> Option<Coded<'static>> {
    let mut numbers = Vec::with_capacity(texts.len());
    for text in texts {
        numbers.push(text.parse().ok().filter(|_| text.bytes().any(|byte| matches!(byte, b'.' | b'e' | b'E')))?);
    }
    Some(Domain::encode_floats(numbers.into_iter()))
}

fn strings(texts: &[Cow<'_, str>]) -> Option<Coded<'static>> {
    let (mut interner, mut numbers) = (Interner::default(), Vec::with_capacity(texts.len()));
    for text in texts {
        numbers.push(interner.intern(text.strip_prefix('"')?.strip_suffix('"')?));
    }
    let unescaped = |text| match str::contains(text, '\\') {
        true => crate::json::unescaped(text).map(Cow::Owned),
        false => Some(Cow::Borrowed(text)),
    };
    let distinct: Vec<Cow<'_, str>> = interner.texts.iter().map(unescaped).collect::<Option<_>>()?;
    let (dictionary, codes) =
        Dictionary::build(&distinct.iter().map(AsRef::as_ref).collect::<Vec<_>>(), Collation::Folded);
    let codes = Codes::from(codes).narrowed(dictionary.len() as u64).gather(&numbers.into());
    Some(Coded { domain: Domain::Text(Arc::new(dictionary)), codes })
}

/// Parses each different text once.
fn any_values(texts: &[Cow<'_, str>]) -> Result<Coded<'static>> {
    let mut interner = Interner::default();
    let numbers: Vec<u32> = texts.iter().map(|text| interner.intern(text)).collect();
    let values = interner.texts.iter().map(|text| Value::from_json(text.as_bytes())).collect::<Result<Vec<_>>>();
    let values = values.map_err(|error| Error::damaged(format!("a stored document holds {error}")))?;
    Ok(Domain::encode(&values, Collation::Folded).gather(&numbers.into()))
}
