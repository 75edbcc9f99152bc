//! The functions of text, with the meanings that Python gives them.

use std::collections::HashSet;

use volans_shared::{Error, Result};

use super::call::Arguments;
use super::sequences::{bounds, iterate};
use super::typed::{MOST_ITEMS, Typed};

const MOST_MEBIBYTES: usize = 16;

/// Checked before a text is made that may be far longer than its sources.
pub(super) fn require_length(bytes: usize) -> Result<()> {
    if bytes > MOST_MEBIBYTES << 20 {
        return Err(Error::limit(format!("a text may take at most {MOST_MEBIBYTES} MiB")));
    }
    Ok(())
}

/// An optional count, in which a negative number means no bound either.
fn most(arguments: &Arguments, name: &str) -> Result<usize> {
    Ok(arguments.optional(name, Typed::integer)?.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX))
}

/// The text between `start` and `end`, and its position; `None` if they cross.
fn window(arguments: &Arguments, name: &str) -> Result<Option<(usize, String)>> {
    let text = arguments.text(name)?;
    let range = bounds(arguments, ["start", "end"], text.chars().count())?;
    Ok((range.start <= range.end).then(|| (range.start, text.chars().skip(range.start).take(range.len()).collect())))
}

pub(super) fn search(
    arguments: &Arguments,
    [text, part]: [&str; 2],
    find: fn(&str, &str) -> Option<usize>,
) -> Result<Typed> {
    let (window, part) = (window(arguments, text)?, arguments.text(part)?);
    let found = window.and_then(|(start, text)| Some(start + text[..find(&text, part)?].chars().count()));
    Ok(Typed::of(found.map_or(-1, |at| at as i64)))
}

pub(super) fn find(arguments: &Arguments) -> Result<Typed> {
    search(arguments, ["string", "subs"], |text, part| text.find(part))
}

pub(super) fn rfind(arguments: &Arguments) -> Result<Typed> {
    search(arguments, ["string", "subs"], |text, part| text.rfind(part))
}

pub(super) fn starts_with(arguments: &Arguments) -> Result<Typed> {
    has_affix(arguments, "prefix", |text, prefix| text.starts_with(prefix))
}

pub(super) fn ends_with(arguments: &Arguments) -> Result<Typed> {
    has_affix(arguments, "suffix", |text, suffix| text.ends_with(suffix))
}

fn has_affix(arguments: &Arguments, affix: &str, test: fn(&str, &str) -> bool) -> Result<Typed> {
    let (window, affix) = (window(arguments, "string")?, arguments.text(affix)?);
    Ok(Typed::of(window.is_some_and(|(_, text)| test(&text, affix))))
}

pub(super) fn split(arguments: &Arguments) -> Result<Typed> {
    Typed::list(pieces(arguments, str::to_owned)?)
}

/// Splitting from the right is splitting the mirror image from the left.
pub(super) fn rsplit(arguments: &Arguments) -> Result<Typed> {
    let mirror = |text: &str| text.chars().rev().collect();
    Typed::list(pieces(arguments, mirror)?.into_iter().rev())
}

fn pieces(arguments: &Arguments, turn: fn(&str) -> String) -> Result<Vec<String>> {
    let (text, separator) = (turn(arguments.text("string")?), arguments.optional("s", Typed::text)?.map(turn));
    let cuts = most(arguments, "maxsplit")?.min(MOST_ITEMS);
    match separator {
        Some(separator) if separator.is_empty() => Err(Error::invalid("s: the separator is empty")),
        Some(separator) => Ok(text.splitn(cuts + 1, &separator).map(turn).collect()),
        None => {
            let (mut pieces, mut rest) = (Vec::new(), text.trim_start());
            while !rest.is_empty() {
                let cut = rest.split_once(char::is_whitespace).filter(|_| pieces.len() < cuts);
                let (piece, after) = cut.unwrap_or((rest, ""));
                pieces.push(turn(piece));
                rest = after.trim_start();
            }
            Ok(pieces)
        }
    }
}

pub(super) fn strip(arguments: &Arguments, left: bool, right: bool) -> Result<Typed> {
    let chars: Option<HashSet<char>> = arguments.optional("chars", Typed::text)?.map(|chars| chars.chars().collect());
    let is_stripped = |c: char| chars.as_ref().map_or(c.is_whitespace(), |chars| chars.contains(&c));
    let text = arguments.text("string")?.trim_start_matches(|c| left && is_stripped(c));
    Ok(Typed::of(text.trim_end_matches(|c| right && is_stripped(c))))
}

pub(super) fn join(arguments: &Arguments) -> Result<Typed> {
    let (joiner, items) = (arguments.text("joiner")?, arguments.get("to_join", iterate)?);
    let texts = items.iter().map(Typed::text).collect::<Result<Vec<_>>>().map_err(|error| error.context("to_join"))?;
    require_length(texts.iter().map(|text| text.len() + joiner.len()).sum())?;
    Ok(Typed::of(texts.join(joiner)))
}

pub(super) fn replace(arguments: &Arguments) -> Result<Typed> {
    let (text, old, new) = (arguments.text("string")?, arguments.text("old")?, arguments.text("new")?);
    let count = text.matches(old).take(most(arguments, "count")?).count();
    require_length(text.len() - count * old.len() + count * new.len())?;
    Ok(Typed::of(text.replacen(old, new, count)))
}

fn is_cased(c: char) -> bool {
    c.is_lowercase() || c.is_uppercase()
}

/// Upper case for the characters that `is_upper` picks, given the one before, and lower case for the rest.
pub(super) fn recase(text: &str, is_upper: fn(Option<char>, char) -> bool) -> String {
    let (mut out, mut before) = (String::with_capacity(text.len()), None);
    for c in text.chars() {
        if is_upper(before.replace(c), c) { out.extend(c.to_uppercase()) } else { out.extend(c.to_lowercase()) }
    }
    out
}

pub(super) fn title(text: &str) -> String {
    recase(text, |before, _| !before.is_some_and(is_cased))
}

pub(super) fn is_all(text: &str, test: fn(char) -> bool) -> bool {
    !text.is_empty() && text.chars().all(test)
}

/// Whether it has a cased letter, and `change` leaves it alone.
pub(super) fn is_in_case(text: &str, change: fn(&str) -> String) -> bool {
    text.contains(is_cased) && change(text) == text
}
