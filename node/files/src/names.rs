//! Names for fields and tables, made from whatever a file calls them.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

/// Leaves room, within the limit on names, for a number or a table's name after it.
const MAX_BYTES: usize = 100;

/// A letter, then letters, digits and underscores. A name that is one already is kept; `fallback` stands in for a
/// name with nothing to keep, and goes before one that begins with a digit.
pub fn identifier(name: &str, fallback: &str) -> String {
    let is_part = |character: char| character.is_alphanumeric() || character == '_';
    let composed: String = name.nfc().collect();
    let words: Vec<&str> = composed.split(|character| !is_part(character)).filter(|word| !word.is_empty()).collect();
    let mut joined = words.join("_").trim_start_matches('_').to_owned();
    joined.truncate(joined.floor_char_boundary(MAX_BYTES));
    match joined.chars().next() {
        None => fallback.to_owned(),
        Some(first) if first.is_alphabetic() => joined,
        Some(_) => format!("{}_{joined}", fallback.trim_end_matches(|last: char| last.is_ascii_digit())),
    }
}

/// What a column with no usable name is called, by its position from 0.
pub(crate) fn unnamed(position: usize) -> String {
    format!("column{}", position + 1)
}

/// The names in order, with `_2`, `_3`… after each repeat. A name that was not a repeat never changes.
pub(crate) fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let names: Vec<String> = names.collect();
    let mut taken: HashSet<String> = names.iter().cloned().collect();
    let mut counts: HashMap<String, usize> = HashMap::new();
    let number = |name: String| {
        let count = counts.entry(name.clone()).or_default();
        loop {
            *count += 1;
            let numbered = format!("{name}_{count}");
            match count {
                1 => return name,
                _ if taken.insert(numbered.clone()) => return numbered,
                _ => {}
            }
        }
    };
    names.into_iter().map(number).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_become_identifiers() {
        let names = ["dep_time", "Price (€)", "Anne\u{301}e", "2019", "user.name", "_shard", "表", "%"];
        let expected = ["dep_time", "Price", "Année", "column_2019", "user_name", "shard", "表", "column7"];
        assert_eq!(names.map(|name| identifier(name, "column7")), expected);
    }

    #[test]
    fn a_repeat_never_takes_the_name_of_another_column() {
        assert_eq!(distinct(["a", "a", "a_2", "a"].map(String::from).into_iter()), ["a", "a_3", "a_2", "a_4"]);
    }
}
