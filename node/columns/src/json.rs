//! The JSON scanner behind imports, batches, live records and stored documents.
//!
//! It is a pull scanner that lends out slices of its text: only a string with escapes is copied, and a number keeps its
//! spelling, which decides its type. `serde_json` offers neither that nor a value's position.

use std::borrow::Cow;

use volans_shared::Error;

use crate::byte_search::{find_any, find_any_or_below};

/// Where the text stops being acceptable, and why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    pub at: usize,
    pub cause: &'static str,
    pub is_limit: bool,
}

impl From<Malformed> for Error {
    fn from(Malformed { cause, is_limit, .. }: Malformed) -> Self {
        if is_limit { Self::limit(cause) } else { Self::invalid(format!("bad JSON: {cause}")) }
    }
}

pub type Scanned<T> = Result<T, Malformed>;

#[derive(Debug, PartialEq, Eq)]
pub enum Token<'a> {
    /// Its members follow: call [`Scanner::key`] until it gives none.
    Object,
    /// Its items follow: call [`Scanner::has_item`] until it is false.
    List,
    Null,
    Bool(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
}

/// By default it reads what people's files hold: beyond the standard, control characters in strings, leading zeros,
/// and the `NaN` and `Infinity` that Python writes. With `STRICT` it accepts exactly what `serde_json` does.
pub struct Scanner<'a, const STRICT: bool = false> {
    text: &'a str,
    at: usize,
    depth: usize,
    /// Nothing has been read since an opening bracket, so no comma is due.
    just_opened: bool,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, at: usize) -> Self {
        Self { text, at, depth: 0, just_opened: false }
    }
}

impl<'a> Scanner<'a, true> {
    pub(crate) fn strict(text: &'a str) -> Self {
        Self { text, at: 0, depth: 0, just_opened: false }
    }
}

impl<'a, const STRICT: bool> Scanner<'a, STRICT> {
    /// How deep objects and lists may nest.
    const MAX_DEPTH: usize = if STRICT { 127 } else { 64 };

    pub fn offset(&self) -> usize {
        self.at
    }

    pub fn fault<T>(&self, cause: &'static str) -> Scanned<T> {
        Err(Malformed { at: self.at, cause, is_limit: false })
    }

    pub fn limit(&self, cause: &'static str) -> Malformed {
        Malformed { at: self.at, cause, is_limit: true }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            let byte = *self.text.as_bytes().get(self.at)?;
            if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') {
                return Some(byte);
            }
            self.at += 1;
        }
    }

    #[inline(always)]
    pub fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        if found {
            self.at += 1;
        }
        found
    }

    /// Passes over bytes that the caller has recognised.
    #[inline(always)]
    pub(crate) fn advance(&mut self, bytes: usize) {
        self.at += bytes;
    }

    #[inline(always)]
    pub fn value(&mut self) -> Scanned<Token<'a>> {
        match self.peek() {
            Some(b'"') => self.string().map(Token::Text),
            Some(b'0'..=b'9' | b'-') => self.number(),
            Some(b'{') => self.open(Token::Object),
            Some(b'[') => self.open(Token::List),
            _ => self.word(),
        }
    }

    /// The next member's key, or none once the object is closed.
    #[inline(always)]
    pub fn key(&mut self) -> Scanned<Option<Cow<'a, str>>> {
        if self.has_member()? { self.member_key().map(Some) } else { Ok(None) }
    }

    /// The first half of [`key`](Self::key), for a caller that may know the key by its bytes.
    #[inline(always)]
    pub(crate) fn has_member(&mut self) -> Scanned<bool> {
        self.continues(b'}', "expected a comma or }")
    }

    /// The second half of [`key`](Self::key).
    #[inline(always)]
    pub(crate) fn member_key(&mut self) -> Scanned<Cow<'a, str>> {
        if self.peek() != Some(b'"') {
            return self.fault("expected a key in double quotes");
        }
        let key = self.string()?;
        if self.eat(b':') { Ok(key) } else { self.fault("expected a colon") }
    }

    #[inline(always)]
    pub fn has_item(&mut self) -> Scanned<bool> {
        self.continues(b']', "expected a comma or ]")
    }

    /// Passes over the rest of the value that began with `token`.
    pub fn skip(&mut self, token: &Token<'_>) -> Scanned<()> {
        while match token {
            Token::Object => self.key()?.is_some(),
            Token::List => self.has_item()?,
            _ => false,
        } {
            self.raw_value()?;
        }
        Ok(())
    }

    /// Checks the next value, and gives its text.
    #[inline(always)]
    pub fn raw_value(&mut self) -> Scanned<&'a str> {
        let (first, start) = (self.peek(), self.at);
        match first {
            Some(b'"') => {
                if let (inner, true) = self.raw_string()? {
                    unescape(inner, |_| {}).ok_or(self.bad_escape(start))?;
                }
            }
            Some(b'0'..=b'9' | b'-') => drop(self.number()?),
            _ => self.value().and_then(|token| self.skip(&token))?,
        }
        Ok(&self.text[start..self.at])
    }

    /// Like [`raw_value`](Self::raw_value) and faster, for text that was checked when it was stored.
    #[inline]
    pub(crate) fn trusted_value(&mut self) -> Option<&'a str> {
        let (first, start) = (self.peek()?, self.at);
        self.at = match first {
            b'"' => string_end(self.text.as_bytes(), start)?,
            b'{' | b'[' => container_end(self.text.as_bytes(), start)?,
            _ => return self.raw_value().ok(),
        };
        Some(&self.text[start..self.at])
    }

    #[inline(always)]
    fn open(&mut self, token: Token<'a>) -> Scanned<Token<'a>> {
        if self.depth == Self::MAX_DEPTH {
            return Err(self.limit(if STRICT {
                "objects and lists nest too deep"
            } else {
                "objects and lists nest deeper than the limit of 64 levels"
            }));
        }
        (self.at, self.depth, self.just_opened) = (self.at + 1, self.depth + 1, true);
        Ok(token)
    }

    #[inline(always)]
    fn continues(&mut self, closer: u8, cause: &'static str) -> Scanned<bool> {
        let is_first = std::mem::take(&mut self.just_opened);
        if !is_first && self.eat(b',') {
            return Ok(true);
        }
        if self.eat(closer) {
            self.depth -= 1;
            return Ok(false);
        }
        if is_first { Ok(true) } else { self.fault(cause) }
    }

    #[inline(always)]
    fn string(&mut self) -> Scanned<Cow<'a, str>> {
        let start = self.at;
        match self.raw_string()? {
            (inner, false) => Ok(Cow::Borrowed(inner)),
            (inner, true) => unescaped(inner).map(Cow::Owned).ok_or(self.bad_escape(start)),
        }
    }

    /// What is between the quotes, and whether it has escapes.
    #[inline(always)]
    fn raw_string(&mut self) -> Scanned<(&'a str, bool)> {
        let (bytes, start) = (self.text.as_bytes(), self.at + 1);
        let next_stop = |from| find_any_or_below(bytes, from, *b"\"\\", if STRICT { b' ' } else { 0 });
        let (mut end, mut has_escapes) = (next_stop(start), false);
        while bytes.get(end) == Some(&b'\\') {
            (end, has_escapes) = (next_stop(end + 2), true);
        }
        if bytes.get(end) != Some(&b'"') {
            return self.fault("a string is never closed");
        }
        self.at = end + 1;
        Ok((&self.text[start..end], has_escapes))
    }

    fn bad_escape(&self, at: usize) -> Malformed {
        Malformed { at, cause: "a string has a bad escape", is_limit: false }
    }

    #[inline(always)]
    fn number(&mut self) -> Scanned<Token<'a>> {
        /// A number that is shorter than this and has no exponent is within the range of a float.
        const SURELY_FINITE: usize = 300;
        let bytes = self.text.as_bytes();
        let after_digits = |from: usize| {
            let count = bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then_some(from + count)
        };
        let first = self.at + usize::from(bytes[self.at] == b'-');
        let mut end = if STRICT && bytes.get(first) == Some(&b'0') { Some(first + 1) } else { after_digits(first) };
        if let Some(point) = end.filter(|at| bytes.get(*at) == Some(&b'.')) {
            end = after_digits(point + 1);
        }
        let exponent = end.filter(|at| matches!(bytes.get(*at), Some(b'e' | b'E')));
        if let Some(mark) = exponent {
            end = after_digits(mark + 1 + usize::from(matches!(bytes.get(mark + 1), Some(b'+' | b'-'))));
        }
        let Some(end) = end else { return self.word() };
        let number = &self.text[self.at..end];
        let may_overflow = exponent.is_some() || number.len() >= SURELY_FINITE;
        if STRICT && may_overflow && !number.parse().is_ok_and(f64::is_finite) {
            return self.fault("a number is out of range");
        }
        self.at = end;
        Ok(Token::Number(number))
    }

    fn word(&mut self) -> Scanned<Token<'a>> {
        const WORDS: [&str; 6] = ["null", "true", "false", "NaN", "Infinity", "-Infinity"];
        let (rest, words) = (&self.text[self.at..], if STRICT { &WORDS[..3] } else { &WORDS[..] });
        let Some(&word) = words.iter().find(|word| rest.starts_with(**word)) else {
            return self.fault(if rest.is_empty() { "the text ends where a value is due" } else { "expected a value" });
        };
        self.at += word.len();
        Ok(match word {
            "null" => Token::Null,
            "true" | "false" => Token::Bool(word == "true"),
            _ => Token::Number(word),
        })
    }
}

/// The offset after the string whose opening quote is at `start`, if it is closed. Its escapes are not checked.
#[inline]
pub fn string_end(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = find_any(bytes, start + 1, *b"\"\\");
    while *bytes.get(at)? == b'\\' {
        at = find_any(bytes, at + 2, *b"\"\\");
    }
    Some(at + 1)
}

/// The offset after the object or list that opens at `start`, if it is closed. Only its brackets are counted.
pub fn container_end(bytes: &[u8], start: usize) -> Option<usize> {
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

/// The text that the inside of a string stands for; `None` if it has a bad escape.
pub fn unescaped(inner: &str) -> Option<String> {
    let mut text = String::with_capacity(inner.len());
    unescape(inner, |part| text.push_str(part)).map(|()| text)
}

fn unescape(mut rest: &str, mut emit: impl FnMut(&str)) -> Option<()> {
    while let Some((plain, escaped)) = rest.split_once('\\') {
        emit(plain);
        let (letter, after) = escaped.split_at_checked(1)?;
        let character;
        (character, rest) = match letter {
            "\"" => ('"', after),
            "\\" => ('\\', after),
            "/" => ('/', after),
            "b" => ('\u{8}', after),
            "f" => ('\u{c}', after),
            "n" => ('\n', after),
            "r" => ('\r', after),
            "t" => ('\t', after),
            "u" => code_point(after)?,
            _ => return None,
        };
        emit(character.encode_utf8(&mut [0; 4]));
    }
    emit(rest);
    Some(())
}

/// Four hexadecimal digits, and a second escape if they are half of a surrogate pair.
fn code_point(text: &str) -> Option<(char, &str)> {
    fn unit(text: &str) -> Option<(u16, &str)> {
        let (digits, rest) = text.split_at_checked(4).filter(|_| !text.starts_with('+'))?;
        Some((u16::from_str_radix(digits, 16).ok()?, rest))
    }
    let (first, rest) = unit(text)?;
    if let Some(character) = char::from_u32(first.into()) {
        return Some((character, rest));
    }
    let (second, rest) = unit(rest.strip_prefix("\\u")?)?;
    Some((char::decode_utf16([first, second]).next()?.ok()?, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accepts(text: &str) -> bool {
        let mut scanner = Scanner::new(text, 0);
        scanner.raw_value().is_ok() && scanner.peek().is_none()
    }

    #[test]
    fn it_accepts_what_serde_json_accepts() {
        let parts = ["{", "}", "[", "]", ",", ":", "\"a\"", "\"é\\n\"", "\"", "\\", "1", "-", ".5", "e3", "null", " "];
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..50_000 {
            let text: String = (0..random.usize(1..7)).map(|_| parts[random.usize(..parts.len())]).collect();
            let theirs = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
            assert_eq!(accepts(&text), theirs, "{text}");
        }
    }

    #[test]
    fn escapes_are_decoded() {
        let token = Scanner::new(r#""a\"\\\/\u00e9\ud83d\ude00\t""#, 0).value();
        assert_eq!(token, Ok(Token::Text("a\"\\/é😀\t".into())));
        for bad in [r#""\ud83d""#, r#""\ude00\ud83d""#, r#""\u12""#, r#""\u+123""#, r#""\é""#] {
            assert!(!accepts(bad), "{bad}");
        }
    }

    #[test]
    fn nesting_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(accepts(&nested(64)) && !accepts(&nested(100_000)));
    }
}
