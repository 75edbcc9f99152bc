//! A group's keys as one text, which is what a sketch hashes and keeps.
//!
//! Keys are joined by a separator, and a separator or an escape within a key is escaped. No two lists of keys of the
//! same length give the same text. Floats are written in the [scientific](FloatStyle::Scientific) style.

use volans_columns::{Coded, Domain};
use volans_shared::FloatStyle;

use crate::aggregate::Table;

const SEPARATOR: char = '\u{1f}';
const ESCAPE: char = '\u{1b}';

/// Calls `visit` with the position and the joined keys of each group that has rows.
pub(super) fn for_each(groups: &Table, mut visit: impl FnMut(usize, &str)) {
    let mut joined = String::new();
    for group in (0..groups.len()).filter(|&group| groups.rows[group] > 0) {
        joined.clear();
        groups.keys.iter().for_each(|key| append(&mut joined, key, group));
        visit(group, &joined);
    }
}

/// Every key ends in a separator.
fn append(joined: &mut String, key: &Coded<'_>, group: usize) {
    let start = joined.len();
    match (&key.domain, key.codes.get(group)) {
        (Domain::Text(texts), code @ 1..) => joined.push_str(texts.get(code as usize)),
        (domain, code) => domain.value(code).write_text(joined, FloatStyle::Scientific),
    }
    if joined[start..].bytes().any(|byte| matches!(byte.into(), SEPARATOR | ESCAPE)) {
        for letter in joined.split_off(start).chars() {
            joined.extend(matches!(letter, SEPARATOR | ESCAPE).then_some(ESCAPE));
            joined.push(letter);
        }
    }
    joined.push(SEPARATOR);
}

pub(super) fn split(joined: &str) -> Vec<String> {
    let (mut keys, mut key) = (Vec::new(), String::new());
    let mut letters = joined.chars();
    while let Some(letter) = letters.next() {
        match letter {
            SEPARATOR => keys.push(std::mem::take(&mut key)),
            ESCAPE => key.extend(letters.next()),
            _ => key.push(letter),
        }
    }
    keys
}
