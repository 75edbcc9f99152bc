//! Matching text against a pattern with wildcards.

use memchr::memmem::Finder;
use regex::bytes::Regex;
use volans_shared::Collation;
use volans_shared::plan::{Pattern, Piece};

#[derive(Debug)]
pub(super) struct Glob {
    /// With their text as the collation's keys.
    pieces: Vec<Piece>,
    pub(super) collation: Collation,
}

/// Finds places where a match may be. Every match has one, so texts without it need no closer look.
pub(super) enum Needle<'a> {
    Exact(Box<Finder<'a>>),
    AnyCase(Regex),
}

impl Needle<'_> {
    pub(super) fn find(&self, text: &[u8]) -> Option<usize> {
        match self {
            Self::Exact(finder) => finder.find(text),
            Self::AnyCase(regex) => regex.find(text).map(|found| found.start()),
        }
    }
}

impl Glob {
    pub(super) fn new(pattern: &Pattern, collation: Collation) -> Self {
        let key = |piece: &Piece| match piece {
            Piece::Text(text) => Piece::Text(collation.key(text).into_owned()),
            wildcard => wildcard.clone(),
        };
        Self { pieces: pattern.0.iter().map(key).collect(), collation }
    }

    /// What the key of every match begins with.
    pub(super) fn prefix(&self) -> &str {
        match self.pieces.first() {
            Some(Piece::Text(text)) => text,
            _ => "",
        }
    }

    /// The texts between its wildcards.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().filter_map(|piece| if let Piece::Text(text) = piece { Some(text.as_str()) } else { None })
    }

    /// `None` if the pattern has no text that is worth a search.
    pub(super) fn needle(&self) -> Option<Needle<'_>> {
        let past_prefix = self.texts().skip(usize::from(matches!(self.pieces.first(), Some(Piece::Text(_)))));
        let longest = past_prefix.max_by_key(|text| text.len()).filter(|text| !text.is_empty())?;
        match self.collation {
            Collation::Bytes => Some(Needle::Exact(Box::new(Finder::new(longest)))),
            // Beside the ASCII letters, only the dotted capital I and the kelvin sign have ASCII in their lower case.
            Collation::Folded if longest.is_ascii() => {
                Regex::new(&format!("(?i-u:{})|\u{130}|\u{212A}", regex::escape(longest))).ok().map(Needle::AnyCase)
            }
            Collation::Folded => None,
        }
    }

    /// Whether all that begins with the prefix matches.
    pub(super) fn is_prefix(&self) -> bool {
        matches!(self.pieces[..], [Piece::Many] | [Piece::Text(_), Piece::Many])
    }

    /// On a mismatch only the last `Many` takes more, so the time is at most the product of the two lengths.
    pub(super) fn matches(&self, text: &str) -> bool {
        let key = self.collation.key(text);
        let (mut pieces, mut rest) = (&self.pieces[..], &*key);
        let mut retry = None;
        loop {
            let after = match pieces.first() {
                None if rest.is_empty() => return true,
                None => None,
                Some(Piece::Many) if pieces.len() == 1 => return true,
                Some(Piece::Many) => {
                    let Some(start) = next_start(&pieces[1..], rest) else { return false };
                    retry = Some((&pieces[1..], start));
                    Some(start)
                }
                Some(Piece::One) => skip_character(rest),
                Some(Piece::Text(text)) => rest.strip_prefix(text.as_str()),
            };
            if let Some(after) = after {
                (pieces, rest) = (&pieces[1..], after);
                continue;
            }
            retry = retry.and_then(|(pieces, rest)| Some((pieces, next_start(pieces, skip_character(rest)?)?)));
            let Some(again) = retry else { return false };
            (pieces, rest) = again;
        }
    }
}

/// The text from the first place at which the pieces may begin to match.
fn next_start<'t>(pieces: &[Piece], text: &'t str) -> Option<&'t str> {
    match pieces.first() {
        Some(Piece::Text(piece)) => Some(&text[memchr::memmem::find(text.as_bytes(), piece.as_bytes())?..]),
        _ => Some(text),
    }
}

fn skip_character(text: &str) -> Option<&str> {
    text.strip_prefix(|_| true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_take_characters_and_backtrack() {
        let glob = |pattern: &str| {
            let piece = |c: char| {
                if c == '*' {
                    Piece::Many
                } else if c == '?' {
                    Piece::One
                } else {
                    Piece::Text(c.into())
                }
            };
            Glob::new(&Pattern(pattern.chars().map(piece).collect()), Collation::Folded)
        };
        for (pattern, text) in [("", ""), ("*", ""), ("É?", "éü"), ("*ab", "aaab"), ("a*b*c", "aXbbYc"), ("**?", "x")]
        {
            assert!(glob(pattern).matches(text), "{pattern} {text}");
        }
        for (pattern, text) in [("", "a"), ("?", ""), ("*ab", "aba"), ("a*b", "b"), ("a?", "a")] {
            assert!(!glob(pattern).matches(text), "{pattern} {text}");
        }
    }
}
