//! Functions of text. Positions and lengths count characters.

use std::borrow::Cow;

use datafusion::arrow::array::ArrayRef;
use volans_shared::text::terms;

use super::call::{Call, List, check_bytes};
use super::overload::{Overload, define};
use crate::error::{Result, SqlError, state};

/// The words that PostgreSQL does not take as a name without quotes.
const RESERVED: &str = "all analyse analyze and any array as asc asymmetric authorization between bigint binary bit \
    boolean both case cast char character check coalesce collate collation column concurrently constraint create cross \
    current_catalog current_date current_role current_schema current_time current_timestamp current_user dec decimal \
    default deferrable desc distinct do else end except exists extract false fetch float for foreign freeze from full \
    grant greatest group grouping having ilike in initially inner inout int integer intersect interval into is isnull \
    join lateral leading least left like limit localtime localtimestamp national natural nchar none normalize not \
    notnull null nullif numeric offset on only or order out outer overlaps overlay placing position precision primary \
    real references returning right row select session_user setof similar smallint some substring symmetric table \
    tablesample then time timestamp to trailing treat trim true union unique user using values varchar variadic \
    verbose when where window with";

pub(super) fn overloads() -> Vec<Overload> {
    let total = [
        define("length(text) -> int4", |c| c.map(|text: &str| Ok(count(text) as i32))),
        define("octet_length(text) -> int4", |c| c.map(|text: &str| Ok(text.len() as i32))),
        define("bit_length(text) -> int4", |c| c.map(|text: &str| Ok((text.len() as i32).saturating_mul(8)))),
        define("lower(text) -> text", |c| c.map(|text: &str| Ok(recase(text, str::to_ascii_lowercase, lower)))),
        define("upper(text) -> text", |c| c.map(|text: &str| Ok(recase(text, str::to_ascii_uppercase, upper)))),
        define("initcap(text) -> text", |c| c.map(|text: &str| Ok(initcap(text)))),
        define("left(text, int4) -> text", |c| c.map(|(text, n): (&str, i32)| Ok(&text[..cut(text, n.into(), n < 0)]))),
        define("right(text, int4) -> text", |c| {
            c.map(|(text, n): (&str, i32)| Ok(&text[cut(text, n.into(), n >= 0)..]))
        }),
        define("strpos(text, text) -> int4", |c| {
            c.map(|(text, part): (&str, &str)| Ok(text.find(part).map_or(0, |at| count(&text[..at]) as i32 + 1)))
        }),
        define("starts_with(text, text) -> bool", |c| c.map(|(text, start): (&str, &str)| Ok(text.starts_with(start)))),
        define("btrim(text, text = ' ') -> text", |c| {
            c.map(|(text, set): (&str, &str)| Ok(text.trim_matches(|c| set.contains(c))))
        }),
        define("ltrim(text, text = ' ') -> text", |c| {
            c.map(|(text, set): (&str, &str)| Ok(text.trim_start_matches(|c| set.contains(c))))
        }),
        define("rtrim(text, text = ' ') -> text", |c| {
            c.map(|(text, set): (&str, &str)| Ok(text.trim_end_matches(|c| set.contains(c))))
        }),
        define("reverse(text) -> text", |c| c.map(|text: &str| Ok(text.chars().rev().collect::<String>()))),
        define("replace(text, text, text) -> text", |c| c.map(replace)),
        define("translate(text, text, text) -> text", |c| c.map(translate)),
        define("ascii(text) -> int4", |c| c.map(|text: &str| Ok(text.chars().next().map_or(0, |c| c as i32)))),
        define("text_concat(text, text) -> text", |c| c.map(|(a, b): (&str, &str)| Ok([a, b].concat()))).internal(),
        define("concat(astext...) -> text", concat),
        define("concat_ws(text, astext...) -> text", concat_with_separator),
        define("quote_ident(text) -> text", |c| c.map(|text: &str| Ok(quote_name(text)))),
        define("quote_literal(astext) -> text", |c| c.map(|text: &str| Ok(quote_literal(Some(text))))),
        define("quote_nullable(astext) -> text", |c| c.map(|text: Option<&str>| Ok(quote_literal(text)))),
        define("has_terms(text, text) -> bool", has_terms),
        define("string_to_array(text, text) -> text[]", |c| {
            c.map(|(text, separator): (&str, Option<&str>)| Ok(split(text, separator, None)))
        }),
        define("string_to_array(text, text, text) -> text[]", |c| {
            c.map(|(text, separator, null): (&str, Option<&str>, Option<&str>)| Ok(split(text, separator, null)))
        }),
        define("string_to_table(text, text) -> setof text", |c| {
            c.map(|(text, separator): (&str, Option<&str>)| Ok(split(text, separator, None)))
        }),
        define("array_to_string(astexts, text) -> text", |c| {
            c.map(|(list, separator): (List<'_>, &str)| join(list.texts().flatten(), separator))
        }),
        define("array_to_string(astexts, text, text) -> text", |c| {
            c.map(|(list, separator, null): (List<'_>, &str, Option<&str>)| {
                join(list.texts().filter_map(|text| text.or(null)), separator)
            })
        }),
        define("join_texts(text[], text[]) -> text", |c| c.map(join_texts)).internal(),
    ];
    let partial = [
        define("substr(text, int4) -> text", |c| c.map(|(text, from): (&str, i32)| substring(text, from, None))),
        define("substr(text, int4, int4) -> text", |c| {
            c.map(|(text, from, length): (&str, i32, i32)| substring(text, from, Some(length)))
        }),
        define("overlay(text, text, int4) -> text", |c| {
            c.map(|(text, part, from): (&str, &str, i32)| overlay((text, part, from, count(part) as i32)))
        }),
        define("overlay(text, text, int4, int4) -> text", |c| c.map(overlay)),
        define("lpad(text, int4, text = ' ') -> text", |c| c.map(|row| pad(row, true))),
        define("rpad(text, int4, text = ' ') -> text", |c| c.map(|row| pad(row, false))),
        define("repeat(text, int4) -> text", |c| c.map(repeat)),
        define("split_part(text, text, int4) -> text", |c| c.map(split_part)),
        define("chr(int4) -> text", |c| c.map(character)),
        define("format(text, astext...) -> text", format),
    ];
    total.map(Overload::total).into_iter().chain(partial).collect()
}

pub(super) fn count(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.chars().count() }
}

/// The byte offset that lies `characters` from the start of the text, or from its end.
pub(super) fn cut(text: &str, characters: i64, from_end: bool) -> usize {
    let n = characters.unsigned_abs() as usize;
    match (from_end, n) {
        (false, _) => text.char_indices().nth(n).map_or(text.len(), |(at, _)| at),
        (true, 0) => text.len(),
        (true, _) => text.char_indices().nth_back(n - 1).map_or(0, |(at, _)| at),
    }
}

// PostgreSQL changes the case of one character at a time, so `ß` stays as it is.
fn lower(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

fn upper(c: char) -> char {
    let mut upper = c.to_uppercase();
    if upper.len() == 1 { upper.next().unwrap_or(c) } else { c }
}

fn recase(text: &str, ascii: fn(&str) -> String, one: fn(char) -> char) -> String {
    if text.is_ascii() { ascii(text) } else { text.chars().map(one).collect() }
}

fn initcap(text: &str) -> String {
    let mut in_word = false;
    text.chars()
        .map(|c| if std::mem::replace(&mut in_word, c.is_alphanumeric()) { lower(c) } else { upper(c) })
        .collect()
}

/// How many items to skip and to take for `substring(… FROM from FOR length)`.
pub(super) fn substring_range(from: i32, length: Option<i32>) -> Result<(i64, Option<i64>)> {
    if length.is_some_and(i32::is_negative) {
        return Err(SqlError::new(state::SUBSTRING_ERROR, "negative substring length not allowed"));
    }
    let start = i64::from(from) - 1;
    Ok((start.max(0), length.map(|length| (i64::from(length) + start.min(0)).max(0))))
}

fn substring(text: &str, from: i32, length: Option<i32>) -> Result<&str> {
    let (skip, take) = substring_range(from, length)?;
    let rest = &text[cut(text, skip, false)..];
    Ok(take.map_or(rest, |take| &rest[..cut(rest, take, false)]))
}

fn overlay((text, part, from, length): (&str, &str, i32, i32)) -> Result<String> {
    let before = substring(text, 1, Some(from.saturating_sub(1)))?;
    Ok([before, part, substring(text, from.saturating_add(length), None)?].concat())
}

fn pad((text, length, fill): (&str, i32, &str), at_start: bool) -> Result<String> {
    let length = length.max(0) as usize;
    check_bytes(length)?;
    let text = &text[..cut(text, length as i64, false)];
    let padding: String = fill.chars().cycle().take(length - count(text)).collect();
    Ok(if at_start { [&padding, text] } else { [text, &padding] }.concat())
}

fn repeat((text, times): (&str, i32)) -> Result<String> {
    let times = times.max(0) as usize;
    check_bytes(text.len().saturating_mul(times))?;
    Ok(text.repeat(times))
}

fn replace<'a>((text, from, to): (&'a str, &str, &str)) -> Result<Cow<'a, str>> {
    Ok(if from.is_empty() || !text.contains(from) { text.into() } else { join(text.split(from), to)?.into() })
}

fn translate((text, from, to): (&str, &str, &str)) -> Result<String> {
    Ok(text.chars().filter_map(|c| from.chars().position(|f| f == c).map_or(Some(c), |n| to.chars().nth(n))).collect())
}

fn split_part<'a>((text, separator, n): (&'a str, &str, i32)) -> Result<&'a str> {
    let Some(index) = (n.unsigned_abs() as usize).checked_sub(1) else {
        return Err(SqlError::invalid_parameter("field position must not be zero"));
    };
    let part = match (separator, n > 0) {
        ("", _) => (index == 0).then_some(text),
        (_, true) => text.split(separator).nth(index),
        (_, false) => text.split(separator).collect::<Vec<_>>().into_iter().nth_back(index),
    };
    Ok(part.unwrap_or_default())
}

fn split<'a>(text: &'a str, separator: Option<&str>, null: Option<&str>) -> Vec<Option<&'a str>> {
    let parts: Vec<&str> = match separator {
        _ if text.is_empty() => Vec::new(),
        None => text.split_inclusive(|_| true).collect(),
        Some("") => vec![text],
        Some(separator) => text.split(separator).collect(),
    };
    parts.into_iter().map(|part| (Some(part) != null).then_some(part)).collect()
}

pub(super) fn join<S: AsRef<str>>(parts: impl IntoIterator<Item = S>, separator: &str) -> Result<String> {
    let mut joined = String::new();
    for (n, part) in parts.into_iter().enumerate() {
        joined.extend([if n > 0 { separator } else { "" }, part.as_ref()]);
        check_bytes(joined.len())?;
    }
    Ok(joined)
}

/// `string_agg` with a separator for each value, which goes before it.
fn join_texts((texts, separators): (List<'_>, List<'_>)) -> Result<String> {
    join(separators.texts().zip(texts.texts()).flat_map(<[_; 2]>::from).skip(1).flatten(), "")
}

fn character(code: i32) -> Result<String> {
    match char::from_u32(code.cast_unsigned()).filter(|c| *c != '\0') {
        Some(c) => Ok(c.to_string()),
        None if code < 0 => Err(SqlError::invalid_parameter("character number must be positive")),
        None => Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, format!("character {code} is not valid in text"))),
    }
}

fn concat(call: &Call<'_>) -> Result<ArrayRef> {
    let parts = call.columns::<&str>(0)?;
    call.each_row(|row| join(parts.iter().filter_map(|part| part.get(row)), "").map(Some))
}

fn concat_with_separator(call: &Call<'_>) -> Result<ArrayRef> {
    let (separators, parts) = (call.column::<&str>(0)?, call.columns::<&str>(1)?);
    call.each_row(|row| {
        separators.get(row).map(|separator| join(parts.iter().filter_map(|part| part.get(row)), separator)).transpose()
    })
}

fn has_terms(call: &Call<'_>) -> Result<ArrayRef> {
    let mut wanted = ("", Vec::new());
    call.map(|(text, words): (&str, &str)| {
        if wanted.0 != words {
            wanted = (words, terms(words).collect());
        }
        Ok(wanted.1.iter().all(|word| terms(text).any(|term| term == *word)))
    })
}

fn quote_name(name: &str) -> Cow<'_, str> {
    let plain = name.starts_with(|c: char| c.is_ascii_lowercase() || c == '_')
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
        && !RESERVED.split(' ').any(|word| word == name);
    if plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")).into() }
}

fn quote_literal(text: Option<&str>) -> String {
    let Some(text) = text else { return "NULL".to_owned() };
    format!("{}'{}'", if text.contains('\\') { "E" } else { "" }, text.replace('\'', "''").replace('\\', "\\\\"))
}

fn format(call: &Call<'_>) -> Result<ArrayRef> {
    let (patterns, columns) = (call.column::<&str>(0)?, call.columns::<&str>(1)?);
    call.each_row(|row| {
        let values: Vec<_> = columns.iter().map(|column| column.get(row)).collect();
        patterns.get(row).map(|pattern| format_one(pattern, &values)).transpose()
    })
}

/// Fills in specifiers of the form `%[position$][-][width]type`.
fn format_one(mut pattern: &str, values: &[Option<&str>]) -> Result<String> {
    let (mut out, mut next) = (String::new(), 0usize);
    while let Some((before, rest)) = pattern.split_once('%') {
        out.push_str(before);
        let (options, rest) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '$' && c != '-').unwrap_or(0));
        let mut chars = rest.chars();
        let kind = chars.next();
        pattern = chars.as_str();
        if kind == Some('%') {
            out.push('%');
            continue;
        }
        let (position, width) = options.split_once('$').unwrap_or(("", options));
        next = position.parse().unwrap_or(next + 1);
        let value = next.checked_sub(1).and_then(|index| values.get(index));
        let text = match (kind, *value.ok_or_else(|| SqlError::invalid_parameter("too few arguments for format()"))?) {
            (Some('s'), value) => value.unwrap_or_default().into(),
            (Some('L'), value) => quote_literal(value).into(),
            (Some('I'), Some(name)) => quote_name(name),
            (Some('I'), None) => {
                let message = "null values cannot be formatted as an SQL identifier";
                return Err(SqlError::new(state::NULL_VALUE_NOT_ALLOWED, message));
            }
            _ => return Err(SqlError::invalid_parameter("unrecognized format() type specifier")),
        };
        let length = width.trim_start_matches('-').parse().unwrap_or(0).max(count(&text) as i32);
        out.push_str(&pad((&text, length, " "), !width.starts_with('-'))?);
        check_bytes(out.len())?;
    }
    Ok(out + pattern)
}
