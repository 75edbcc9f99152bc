//! Finds values in JSON text without parsing what lies around them.
//!
//! The text has been checked by whoever stored it. Given anything else, these functions stop early; they never panic.

use std::borrow::Cow;

use volans_shared::plan::Arrays;
use volans_shared::plan::write::position;

/// The members of an object or the items of an array, each as its key (empty in an array) and its text.
struct Children<'a> {
    text: &'a str,
    at: usize,
    has_keys: bool,
}

impl<'a> Children<'a> {
    fn of(text: &'a str) -> Self {
        Self { text, at: 1, has_keys: text.starts_with('{') }
    }

    /// The next value, after any white space and separators.
    #[inline]
    fn token(&mut self) -> Option<&'a str> {
        let bytes = self.text.as_bytes();
        while matches!(bytes.get(self.at)?, b' ' | b'\t' | b'\r' | b'\n' | b',' | b':') {
            self.at += 1;
        }
        let start = self.at;
        self.at = match bytes[start] {
            b'"' => string_end(bytes, start)?,
            b'{' | b'[' => container_end(bytes, start)?,
            b'}' | b']' => return None,
            _ => start + bytes[start..].iter().position(|byte| matches!(byte, b',' | b'}' | b']' | ..=b' '))?.max(1),
        };
        self.text.get(start..self.at)
    }
}

impl<'a> Iterator for Children<'a> {
    type Item = (&'a str, &'a str);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let key = if self.has_keys { self.token()? } else { "" };
        Some((key, self.token()?))
    }
}

#[inline]
fn string_end(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = start + 1;
    loop {
        match bytes.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

fn container_end(bytes: &[u8], start: usize) -> Option<usize> {
    let (mut at, mut depth) = (start + 1, 1_usize);
    while depth > 0 {
        match bytes.get(at)? {
            b'"' => at = string_end(bytes, at)? - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    Some(at)
}

fn is_key(quoted: &str, key: &str) -> bool {
    let Some(inner) = quoted.get(1..quoted.len().saturating_sub(1)) else { return false };
    // An escape is longer than the character that it stands for.
    if inner.len() < key.len() {
        return false;
    }
    if inner.contains('\\') {
        serde_json::from_str::<String>(quoted).is_ok_and(|name| name == key)
    } else {
        inner == key
    }
}

/// The JSON text of what `value` holds at `keys`.
#[inline]
pub(super) fn find<'a>(mut value: &'a str, keys: &[String], arrays: Arrays) -> Option<Cow<'a, str>> {
    for (depth, key) in keys.iter().enumerate() {
        value = match (value.as_bytes().first()?, arrays) {
            (b'{', _) => Children::of(value).find(|(name, _)| is_key(name, key))?.1,
            (b'[', Arrays::Index) => Children::of(value).nth(position(key)?)?.1,
            (b'[', Arrays::Spread) => return spread(value, &keys[depth..]).map(Cow::Owned),
            _ => return None,
        };
    }
    Some(Cow::Borrowed(value))
}

/// One flat list of what the array's items hold at `keys`, without nulls.
fn spread(array: &str, keys: &[String]) -> Option<String> {
    let mut list = String::new();
    for found in Children::of(array).filter_map(|(_, item)| find(item, keys, Arrays::Spread)) {
        let items =
            if found.starts_with('[') { Children::of(&found).map(|(_, item)| item).collect() } else { vec![&*found] };
        for item in items.into_iter().filter(|item| *item != "null") {
            list.push(if list.is_empty() { '[' } else { ',' });
            list.push_str(item);
        }
    }
    (!list.is_empty()).then(|| list + "]")
}
