//! Dotted paths.

use volans_shared::{Error, Result};

const MOST_KEYS: usize = 64;

/// The keys of a path. `.` has none.
pub(super) type Path = Vec<String>;

/// A backslash keeps the dot after it within the key.
pub(super) fn parse(text: &str) -> Result<Path> {
    if text == "." {
        return Ok(Path::new());
    }
    let mut keys = Path::new();
    let mut key = String::new();
    for piece in text.split('.') {
        match piece.strip_suffix('\\') {
            Some(start) => key.extend([start, "."]),
            None => keys.push(std::mem::take(&mut key) + piece),
        }
        if keys.len() > MOST_KEYS {
            return Err(Error::limit(format!("a path may have at most {MOST_KEYS} keys")));
        }
    }
    if !key.is_empty() || keys.iter().any(String::is_empty) {
        return Err(Error::invalid(format!("path {text:?} has an empty key")));
    }
    Ok(keys)
}
