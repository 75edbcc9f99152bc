//! Checks lines of JSON, and in the same pass notes where each member of each line's object lies.
//!
//! Arriving records are read once and dropped, so parsing is most of their cost. After this pass a path is found with
//! no search, however many queries ask for however many paths.
//!
//! The check accepts exactly what `serde_json` reads. The rare tokens that take more than a glance (escapes,
//! exponents, very long numbers) are left to it, and so is the wording of an error.

use volans_shared::Value;

/// As deep as `serde_json` reads.
const MAX_DEPTH: usize = 127;
/// Further keys are not indexed, so that records whose keys are data cannot make the index slow.
const MAX_KEYS: usize = 64;

/// The members of a block's documents, by key.
#[derive(Debug, Default)]
pub(super) struct Members {
    keys: Vec<Key>,
}

#[derive(Debug)]
struct Key {
    name: String,
    /// As it was first written, from its opening quote to its value.
    spelling: Vec<u8>,
    /// The spelling's first 16 bytes, and a mask of those that it has.
    head: (u128, u128),
    places: Vec<Place>,
}

impl Key {
    fn new(name: String, spelling: &[u8]) -> Self {
        let word =
            |byte: fn(u8) -> u8| spelling.iter().take(16).rfold(0, |word, &own| word << 8 | u128::from(byte(own)));
        Self { name, spelling: spelling.to_vec(), head: (word(|own| own), word(|_| 0xFF)), places: Vec::new() }
    }

    /// Most keys are short, and comparing them in a register saves a call for each.
    #[inline(always)]
    fn begins(&self, bytes: &[u8]) -> bool {
        match bytes.first_chunk() {
            Some(first) if self.spelling.len() <= 16 => u128::from_le_bytes(*first) & self.head.1 == self.head.0,
            _ => bytes.starts_with(&self.spelling),
        }
    }
}

/// Where a document holds a value, in bytes from the document's start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) document: u32,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Members {
    /// In the order of the documents. `None` if the key may be one of those that are not indexed.
    pub(super) fn places(&self, name: &str) -> Option<&[Place]> {
        let key = self.keys.iter().find(|key| key.name == name);
        key.map(|key| &key.places[..]).or((self.keys.len() < MAX_KEYS).then_some(&[]))
    }

    /// Indexes a document, which has no white space around it. An error says what is wrong with it.
    pub(super) fn add(&mut self, document: u32, text: &str) -> Result<(), String> {
        let bytes = text.as_bytes();
        let fits = u32::try_from(bytes.len()).is_ok();
        if fits && bytes.first() == Some(&b'{') && self.object(document, bytes) == Some(bytes.len()) {
            return Ok(());
        }
        let Err(error) = serde_json::from_str::<volans_shared::Json>(text) else {
            return Err("a record must be a JSON object".to_owned());
        };
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        Err(format!("bad JSON at column {}: {cause}", error.column()))
    }

    fn object(&mut self, document: u32, bytes: &[u8]) -> Option<usize> {
        // Records mostly have the same keys in the same order, so the next key is guessed and merely compared.
        let mut guess = 0;
        sequence(bytes, 0, b'}', |at| {
            let (slot, start) = match self.keys.get(guess) {
                Some(key) if key.begins(&bytes[at..]) => (Some(guess), at + key.spelling.len()),
                _ => self.key(bytes, at)?,
            };
            let start = skip_space(bytes, start);
            let end = value(bytes, start, MAX_DEPTH - 1)?;
            if let Some(slot) = slot {
                let places = &mut self.keys[slot].places;
                // Of a key that comes twice, the first counts.
                if places.last().is_none_or(|last| last.document != document) {
                    places.push(Place { document, start: start as u32, end: end as u32 });
                }
                guess = slot + 1;
            }
            Some(end)
        })
    }

    /// The slot of the key at `at` if it has one, and the position after its colon.
    #[cold]
    fn key(&mut self, bytes: &[u8], at: usize) -> Option<(Option<usize>, usize)> {
        let end = key(bytes, at)?;
        let spelling = &bytes[at..end];
        let mut slot = self.keys.iter().position(|key| key.spelling == spelling);
        if slot.is_none() {
            let name: String = serde_json::from_slice(&spelling[..spelling.len() - 1]).ok()?;
            slot = self.keys.iter().position(|key| key.name == name);
            if slot.is_none() && self.keys.len() < MAX_KEYS {
                slot = Some(self.keys.len());
                self.keys.push(Key::new(name, spelling));
            }
        }
        Some((slot, end))
    }
}

// Each of the following takes the position at which something starts, and gives the position after it if it is sound.

#[inline(always)]
fn value(bytes: &[u8], at: usize, depth_left: usize) -> Option<usize> {
    let word = |word: &[u8]| bytes[at..].starts_with(word).then_some(at + word.len());
    match bytes.get(at)? {
        b'"' => string(bytes, at),
        b'-' | b'0'..=b'9' => number(bytes, at),
        b't' => word(b"true"),
        b'f' => word(b"false"),
        b'n' => word(b"null"),
        _ => container(bytes, at, depth_left.checked_sub(1)?),
    }
}

fn container(bytes: &[u8], at: usize, depth_left: usize) -> Option<usize> {
    match bytes[at] {
        b'{' => sequence(bytes, at, b'}', |at| value(bytes, skip_space(bytes, key(bytes, at)?), depth_left)),
        b'[' => sequence(bytes, at, b']', |at| value(bytes, at, depth_left)),
        _ => None,
    }
}

/// An opening bracket, entries between commas, and `close`.
#[inline(always)]
fn sequence(bytes: &[u8], at: usize, close: u8, mut entry: impl FnMut(usize) -> Option<usize>) -> Option<usize> {
    let mut at = skip_space(bytes, at + 1);
    if *bytes.get(at)? == close {
        return Some(at + 1);
    }
    loop {
        at = skip_space(bytes, entry(at)?);
        match *bytes.get(at)? {
            b',' => at = skip_space(bytes, at + 1),
            byte => return (byte == close).then_some(at + 1),
        }
    }
}

/// A string and a colon.
#[inline]
fn key(bytes: &[u8], at: usize) -> Option<usize> {
    bytes.get(at).filter(|&&byte| byte == b'"')?;
    let colon = skip_space(bytes, string(bytes, at)?);
    (*bytes.get(colon)? == b':').then_some(colon + 1)
}

#[inline(always)]
fn string(bytes: &[u8], start: usize) -> Option<usize> {
    let end = special(bytes, start + 1)?;
    if bytes[end] == b'"' { Some(end + 1) } else { escaped_string(bytes, start, end) }
}

fn escaped_string(bytes: &[u8], start: usize, mut at: usize) -> Option<usize> {
    let mut has_units = false;
    while bytes[at] == b'\\' {
        match bytes.get(at + 1)? {
            b'u' => has_units = true,
            b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => {}
            _ => return None,
        }
        at = special(bytes, at + 2)?;
    }
    (bytes[at] == b'"' && (!has_units || is_read(&bytes[start..=at]))).then_some(at + 1)
}

/// The first quote, backslash or control character from `at` on. It looks at eight bytes at a time.
#[inline(always)]
fn special(bytes: &[u8], mut at: usize) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    // The lowest byte that is below `limit` has its top bit set, and no byte before it has.
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7);
    while let Some(word) = bytes.get(at..)?.first_chunk().map(|chunk| u64::from_le_bytes(*chunk)) {
        let equal = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let found = equal(b'"') | equal(b'\\') | below(word, b' ');
        if found != 0 {
            return Some(at + found.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
    Some(at + bytes[at..].iter().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?)
}

#[inline(always)]
fn number(bytes: &[u8], start: usize) -> Option<usize> {
    /// Fewer digits than this cannot leave the range of a float.
    const SURELY_FINITE: usize = 300;
    let digits =
        |at: usize| Some(at + bytes.get(at..)?.iter().position(|byte| !byte.is_ascii_digit())?).filter(|&end| end > at);
    let first = start + usize::from(bytes[start] == b'-');
    let mut at = if *bytes.get(first)? == b'0' { first + 1 } else { digits(first)? };
    if *bytes.get(at)? == b'.' {
        at = digits(at + 1)?;
    }
    if matches!(bytes[at], b'e' | b'E') {
        at = digits(at + 1 + usize::from(matches!(bytes.get(at + 1)?, b'+' | b'-')))?;
    } else if at - start < SURELY_FINITE {
        return Some(at);
    }
    is_read(&bytes[start..at]).then_some(at)
}

#[inline(always)]
fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while matches!(bytes.get(at), Some(b' ' | b'\t' | b'\r' | b'\n')) {
        at += 1;
    }
    at
}

#[cold]
fn is_read(token: &[u8]) -> bool {
    Value::from_json(token).is_ok()
}
