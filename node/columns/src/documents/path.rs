//! Finds values in JSON text without parsing what lies around them.
//!
//! The text has been checked by whoever stored it. Given anything else, these functions stop early; they never panic.

use std::borrow::Cow;

use volans_shared::plan::Arrays;
use volans_shared::plan::write::position;

use crate::json::Scanner;

#[inline]
fn member<'a>(object: &'a str, key: &str) -> Option<&'a str> {
    let mut scanner = Scanner::new(object, 0);
    scanner.value().ok()?;
    loop {
        let (name, value) = (scanner.key().ok()??, scanner.trusted_value()?);
        if name == key {
            return Some(value);
        }
    }
}

fn items(array: &str) -> impl Iterator<Item = &str> {
    let mut scanner = Scanner::new(array, 0);
    let is_open = scanner.value().is_ok();
    std::iter::from_fn(move || if is_open && scanner.has_item().ok()? { scanner.trusted_value() } else { None })
}

/// The JSON text of what `value` holds at `keys`.
#[inline]
pub(super) fn find<'a>(mut value: &'a str, keys: &[String], arrays: Arrays) -> Option<Cow<'a, str>> {
    for (depth, key) in keys.iter().enumerate() {
        value = match (value.as_bytes().first()?, arrays) {
            (b'{', _) => member(value, key)?,
            (b'[', Arrays::Index) => items(value).nth(position(key)?)?,
            (b'[', Arrays::Spread) => return spread(value, &keys[depth..]).map(Cow::Owned),
            _ => return None,
        };
    }
    Some(Cow::Borrowed(value))
}

/// One flat list of what the array's items hold at `keys`, without nulls.
fn spread(array: &str, keys: &[String]) -> Option<String> {
    let mut list = String::new();
    for found in items(array).filter_map(|item| find(item, keys, Arrays::Spread)) {
        let found = if found.starts_with('[') { items(&found).collect() } else { vec![&*found] };
        for item in found.into_iter().filter(|item| *item != "null") {
            list.push(if list.is_empty() { '[' } else { ',' });
            list.push_str(item);
        }
    }
    (!list.is_empty()).then(|| list + "]")
}
