//! Checks lines of JSON, and in the same pass notes where each member of each line's object lies.
//!
//! Arriving records are read once and dropped, so parsing is most of their cost. After this pass a path is found with
//! no search, however many queries ask for however many paths.
//!
//! The check accepts exactly what `serde_json` reads, and leaves the wording of an error to it.

use crate::json::{Scanned, Scanner, Token};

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
        if u32::try_from(text.len()).is_ok() && self.object(document, text) == Ok(true) {
            return Ok(());
        }
        let Err(error) = serde_json::from_str::<volans_shared::Json>(text) else {
            return Err("a record must be a JSON object".to_owned());
        };
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        Err(format!("bad JSON at column {}: {cause}", error.column()))
    }

    /// Whether the text is one object.
    fn object(&mut self, document: u32, text: &str) -> Scanned<bool> {
        let mut scanner = Scanner::strict(text);
        if scanner.value()? != Token::Object {
            return Ok(false);
        }
        // Records mostly have the same keys in the same order, so the next key is guessed and merely compared.
        let mut guess = 0;
        while scanner.has_member()? {
            scanner.peek();
            let slot = match self.keys.get(guess) {
                Some(key) if key.begins(&text.as_bytes()[scanner.offset()..]) => {
                    scanner.advance(key.spelling.len());
                    Some(guess)
                }
                _ => self.key(&mut scanner, text)?,
            };
            let length = scanner.raw_value()?.len();
            if let Some(slot) = slot {
                let (places, end) = (&mut self.keys[slot].places, scanner.offset());
                // Of a key that comes twice, the first counts.
                if places.last().is_none_or(|last| last.document != document) {
                    places.push(Place { document, start: (end - length) as u32, end: end as u32 });
                }
                guess = slot + 1;
            }
        }
        Ok(scanner.peek().is_none())
    }

    /// Reads a key, and gives its slot if it has one.
    #[cold]
    fn key(&mut self, scanner: &mut Scanner<'_, true>, text: &str) -> Scanned<Option<usize>> {
        let start = scanner.offset();
        let name = scanner.member_key()?;
        let slot = self.keys.iter().position(|key| key.name == name);
        if slot.is_some() || self.keys.len() == MAX_KEYS {
            return Ok(slot);
        }
        self.keys.push(Key::new(name.into_owned(), &text.as_bytes()[start..scanner.offset()]));
        Ok(Some(self.keys.len() - 1))
    }
}
