//! Matching text against a pattern with wildcards.

use std::borrow::Cow;

use memchr::memmem::{self, Finder};
use volans_shared::Collation;
use volans_shared::plan::{Pattern, Piece};

#[derive(Debug)]
pub(super) struct Glob {
    steps: Vec<Step>,
    pub(super) collation: Collation,
}

#[derive(Debug)]
enum Step {
    /// As the collation's key, with what finds it.
    Text(String, Box<Finder<'static>>),
    One,
    Many,
}

impl Glob {
    pub(super) fn new(pattern: &Pattern, collation: Collation) -> Self {
        let step = |piece: &Piece| match piece {
            Piece::Text(text) => {
                let key = collation.key(text).into_owned();
                let finder = Box::new(Finder::new(&key).into_owned());
                Step::Text(key, finder)
            }
            Piece::One => Step::One,
            Piece::Many => Step::Many,
        };
        Self { steps: pattern.0.iter().map(step).collect(), collation }
    }

    /// What the key of every match begins with.
    pub(super) fn prefix(&self) -> &str {
        match self.steps.first() {
            Some(Step::Text(text, _)) => text,
            _ => "",
        }
    }

    /// The texts between its wildcards.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| if let Step::Text(text, _) = step { Some(text.as_str()) } else { None })
    }

    /// What to search many texts for at once, and their bytes as they are to be searched. Every match holds the needle,
    /// so only the texts in which it is found need a closer look. `None` if there is no such way.
    pub(super) fn needle_and_haystack<'t>(&self, texts: &'t str) -> Option<(&Finder<'static>, Cow<'t, [u8]>)> {
        let finders = self
            .steps
            .iter()
            .skip(1)
            .filter_map(|step| if let Step::Text(_, finder) = step { Some(&**finder) } else { None });
        let needle = finders.max_by_key(|finder| finder.needle().len()).filter(|finder| !finder.needle().is_empty())?;
        if self.collation == Collation::Bytes {
            return Some((needle, texts.as_bytes().into()));
        }
        // Beside the ASCII letters, only the dotted capital I and the kelvin sign have ASCII in their lower case.
        let folds_to_ascii =
            ["\u{130}", "\u{212A}"].iter().any(|letter| memmem::find(texts.as_bytes(), letter.as_bytes()).is_some());
        (needle.needle().is_ascii() && !folds_to_ascii).then(|| (needle, texts.as_bytes().to_ascii_lowercase().into()))
    }

    /// Whether all that begins with the prefix matches.
    pub(super) fn is_prefix(&self) -> bool {
        matches!(self.steps[..], [Step::Many] | [Step::Text(..), Step::Many])
    }

    /// On a mismatch only the last `Many` takes more, so the time is at most the product of the two lengths.
    pub(super) fn matches(&self, text: &str) -> bool {
        let key = self.collation.key(text);
        let (mut steps, mut rest) = (&self.steps[..], &*key);
        let mut retry = None;
        loop {
            let after = match steps.first() {
                None if rest.is_empty() => return true,
                None => None,
                Some(Step::Many) if steps.len() == 1 => return true,
                Some(Step::Many) => {
                    let Some(start) = next_start(&steps[1..], rest) else { return false };
                    retry = Some((&steps[1..], start));
                    Some(start)
                }
                Some(Step::One) => skip_character(rest),
                Some(Step::Text(text, _)) => rest.strip_prefix(text.as_str()),
            };
            if let Some(after) = after {
                (steps, rest) = (&steps[1..], after);
                continue;
            }
            retry = retry.and_then(|(steps, rest)| Some((steps, next_start(steps, skip_character(rest)?)?)));
            let Some(again) = retry else { return false };
            (steps, rest) = again;
        }
    }
}

/// The text from the first place at which the steps may begin to match.
fn next_start<'t>(steps: &[Step], text: &'t str) -> Option<&'t str> {
    match steps.first() {
        Some(Step::Text(_, finder)) => Some(&text[finder.find(text.as_bytes())?..]),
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
