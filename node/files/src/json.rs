//! A pull scanner for JSON that lends out slices of its text. Only a string with escapes is copied.
//!
//! It keeps the spelling of numbers, which decides their type. Beyond the standard it takes control characters in
//! strings, and the `NaN` and `Infinity` that Python writes.

use std::borrow::Cow;

use volans_shared::Error;

use crate::scan::find_any;

/// How deep objects and lists may nest.
pub(crate) const MAX_DEPTH: usize = 64;

/// Where the text stops being acceptable, and why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed {
    pub(crate) at: usize,
    pub(crate) cause: &'static str,
    pub(crate) is_limit: bool,
}

impl From<Malformed> for Error {
    fn from(Malformed { cause, is_limit, .. }: Malformed) -> Self {
        if is_limit { Self::limit(cause) } else { Self::invalid(format!("bad JSON: {cause}")) }
    }
}

pub(crate) type Scanned<T> = Result<T, Malformed>;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Token<'a> {
    /// Its members follow: call [`Scanner::key`] until it gives none.
    Object,
    /// Its items follow: call [`Scanner::has_item`] until it is false.
    List,
    Null,
    Bool(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
}

pub(crate) struct Scanner<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    /// Nothing has been read since an opening bracket, so no comma is due.
    just_opened: bool,
}

impl<'a> Scanner<'a> {
    pub(crate) fn new(text: &'a str, at: usize) -> Self {
        Self { text, at, depth: 0, just_opened: false }
    }

    pub(crate) fn offset(&self) -> usize {
        self.at
    }

    pub(crate) fn fault<T>(&self, cause: &'static str) -> Scanned<T> {
        Err(Malformed { at: self.at, cause, is_limit: false })
    }

    pub(crate) fn limit(&self, cause: &'static str) -> Malformed {
        Malformed { at: self.at, cause, is_limit: true }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub(crate) fn peek(&mut self) -> Option<u8> {
        loop {
            let byte = *self.text.as_bytes().get(self.at)?;
            if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') {
                return Some(byte);
            }
            self.at += 1;
        }
    }

    #[inline(always)]
    pub(crate) fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        if found {
            self.at += 1;
        }
        found
    }

    #[inline(always)]
    pub(crate) fn value(&mut self) -> Scanned<Token<'a>> {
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
    pub(crate) fn key(&mut self) -> Scanned<Option<Cow<'a, str>>> {
        if !self.continues(b'}', "expected a comma or }")? {
            return Ok(None);
        }
        if self.peek() != Some(b'"') {
            return self.fault("expected a key in double quotes");
        }
        let key = self.string()?;
        if self.eat(b':') { Ok(Some(key)) } else { self.fault("expected a colon") }
    }

    #[inline(always)]
    pub(crate) fn has_item(&mut self) -> Scanned<bool> {
        self.continues(b']', "expected a comma or ]")
    }

    /// Passes over the rest of the value that began with `token`.
    pub(crate) fn skip(&mut self, token: &Token<'_>) -> Scanned<()> {
        while match token {
            Token::Object => self.key()?.is_some(),
            Token::List => self.has_item()?,
            _ => false,
        } {
            let inner = self.value()?;
            self.skip(&inner)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn open(&mut self, token: Token<'a>) -> Scanned<Token<'a>> {
        if self.depth == MAX_DEPTH {
            return Err(self.limit("objects and lists nest deeper than the limit of 64 levels"));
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
        let (bytes, start) = (self.text.as_bytes(), self.at + 1);
        let end = find_any(bytes, start, *b"\"\\");
        if bytes.get(end) != Some(&b'"') {
            return self.escaped_string().map(Cow::Owned);
        }
        self.at = end + 1;
        Ok(Cow::Borrowed(&self.text[start..end]))
    }

    #[cold]
    fn escaped_string(&mut self) -> Scanned<String> {
        let bytes = self.text.as_bytes();
        let mut end = find_any(bytes, self.at + 1, *b"\"\\");
        while bytes.get(end) == Some(&b'\\') {
            end = find_any(bytes, end + 2, *b"\"\\");
        }
        if end == bytes.len() {
            return self.fault("a string is never closed");
        }
        let Some(text) = unescape(&self.text[self.at + 1..end]) else {
            return self.fault("a string has a bad escape");
        };
        self.at = end + 1;
        Ok(text)
    }

    #[inline(always)]
    fn number(&mut self) -> Scanned<Token<'a>> {
        let bytes = self.text.as_bytes();
        let after_digits = |from: usize| {
            let count = bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then_some(from + count)
        };
        let mut end = after_digits(self.at + usize::from(bytes[self.at] == b'-'));
        if let Some(point) = end.filter(|at| bytes.get(*at) == Some(&b'.')) {
            end = after_digits(point + 1);
        }
        if let Some(mark) = end.filter(|at| matches!(bytes.get(*at), Some(b'e' | b'E'))) {
            end = after_digits(mark + 1 + usize::from(matches!(bytes.get(mark + 1), Some(b'+' | b'-'))));
        }
        let Some(end) = end else { return self.word() };
        Ok(Token::Number(&self.text[std::mem::replace(&mut self.at, end)..end]))
    }

    fn word(&mut self) -> Scanned<Token<'a>> {
        let rest = &self.text[self.at..];
        let words = ["null", "true", "false", "NaN", "Infinity", "-Infinity"];
        let Some(word) = words.into_iter().find(|word| rest.starts_with(word)) else {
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

fn unescape(mut rest: &str) -> Option<String> {
    let mut text = String::with_capacity(rest.len());
    while let Some((plain, escaped)) = rest.split_once('\\') {
        text.push_str(plain);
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
        text.push(character);
    }
    Some(text + rest)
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
        scanner.value().and_then(|token| scanner.skip(&token)).is_ok() && scanner.peek().is_none()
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
        assert!(accepts(&nested(MAX_DEPTH)) && !accepts(&nested(100_000)));
    }
}
