//! Regular expressions in Java's syntax. They are compiled here so that a front end refuses just what the executor
//! could not run.

use std::str::Chars;

use fancy_regex::RegexBuilder;

use crate::{Error, Result};

const LONGEST_PATTERN: usize = 16 << 10;
const MOST_COMPILED_BYTES: usize = 2 << 20;
const MOST_INSTRUCTIONS: usize = 10_000;
/// For one text. Only patterns with look-around, back-references or atomic groups backtrack at all.
const MOST_BACKTRACKS: usize = 100_000;

/// Java's `\p{...}` names for the POSIX classes, which hold only ASCII.
const POSIX_CLASSES: [&str; 13] = [
    "Lower", "Upper", "ASCII", "Alpha", "Digit", "Alnum", "Punct", "Graph", "Print", "Blank", "Cntrl", "XDigit",
    "Space",
];

#[derive(Clone, Debug)]
pub struct Regex(fancy_regex::Regex);

impl Regex {
    /// A pattern that must match from a text's start to its end.
    pub fn whole(pattern: &str) -> Result<Self> {
        if pattern.len() > LONGEST_PATTERN {
            return Err(Error::limit(format!("a regular expression may have at most {LONGEST_PATTERN} bytes")));
        }
        let refuse = |error| Error::invalid(format!("bad regular expression {pattern:?}: {error}"));
        let translated = translate(pattern);
        // Parsed on its own first, or `a)(b` would pair up with the brackets around it.
        fancy_regex::Expr::parse_tree(&translated).map_err(refuse)?;
        RegexBuilder::new(&format!(r"\A(?:{translated})\z"))
            .backtrack_limit(MOST_BACKTRACKS)
            .delegate_size_limit(MOST_COMPILED_BYTES)
            .max_prog_size(MOST_INSTRUCTIONS)
            .build()
            .map(Self)
            .map_err(refuse)
    }

    /// `None` if it gave up backtracking.
    pub fn matches(&self, text: &str) -> Option<bool> {
        self.0.is_match(text).ok()
    }
}

/// Rewrites the escapes that mean something else outside Java.
fn translate(pattern: &str) -> String {
    let mut out = String::with_capacity(pattern.len());
    let mut rest = pattern.chars();
    while let Some(next) = rest.next() {
        if next == '\\' { translate_escape(&mut rest, &mut out) } else { out.push(next) }
    }
    out
}

fn translate_escape(rest: &mut Chars<'_>, out: &mut String) {
    let Some(letter) = rest.next() else { return out.push('\\') };
    let after = rest.as_str();
    if let Some((class, after)) = ascii_class(letter, after) {
        let negation = if letter.is_ascii_uppercase() { "^" } else { "" };
        out.push_str(&format!("[{negation}[:{}:]]", class.to_ascii_lowercase()));
        *rest = after.chars();
    } else if letter == 'Q' {
        let (quoted, after) = after.split_once(r"\E").unwrap_or((after, ""));
        quoted.chars().for_each(|literal| push_literal(literal, out));
        *rest = after.chars();
    } else if letter.is_ascii_alphanumeric() {
        out.extend(['\\', letter]);
    } else {
        push_literal(letter, out);
    }
}

/// The POSIX class that an escape names, and the pattern after that escape.
fn ascii_class(letter: char, after: &str) -> Option<(&str, &str)> {
    match letter.to_ascii_lowercase() {
        'd' => Some(("digit", after)),
        's' => Some(("space", after)),
        'w' => Some(("word", after)),
        'h' => Some(("blank", after)),
        'p' => after.strip_prefix('{')?.split_once('}').filter(|(name, _)| POSIX_CLASSES.contains(name)),
        _ => None,
    }
}

fn push_literal(literal: char, out: &mut String) {
    out.push_str(&format!(r"\x{{{:x}}}", u32::from(literal)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_mean_what_they_do_in_java() {
        let cases = [
            ("cod|ling", "cod", "codling"),
            (r"\w+\s\d", "eel 7", "ål 7"),
            (r"[\d_-]+\D", "4-_x", "4-_5"),
            (r"\Q(a.\E+", "(a..", "(ax"),
            (r"\p{Alpha}\P{Lower}\p{L}", "aBé", "éBé"),
            (r"\<(\w)\1\>", "<oo>", "<ox>"),
            (r"(?!ray)(?i).*RAY", "stingray", "ray"),
        ];
        for (pattern, matched, unmatched) in cases {
            let regex = Regex::whole(pattern).unwrap();
            assert_eq!((regex.matches(matched), regex.matches(unmatched)), (Some(true), Some(false)), "{pattern}");
        }
    }

    #[test]
    fn bad_and_huge_patterns_are_refused() {
        for pattern in ["a)(b", "[a", "a\\", "((a{999}){999}){999}", &"(".repeat(9000), &"a".repeat(20_000)] {
            assert!(Regex::whole(pattern).is_err(), "{pattern}");
        }
    }

    #[test]
    fn backtracking_is_bounded() {
        assert_eq!(Regex::whole(r"(a*)*\1(?=b)c").unwrap().matches(&"a".repeat(64)), None);
    }
}
