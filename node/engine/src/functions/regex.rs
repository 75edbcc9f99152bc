//! Regular expressions that may backtrack, under bounds on their size and their time.

use fancy_regex::RegexBuilder;
use volans_shared::plan::function::{MAX_PATTERN_BYTES, PatternSyntax};
use volans_shared::{Error, Result};

use super::java_patterns;

const MOST_COMPILED_BYTES: usize = 2 << 20;
const MOST_INSTRUCTIONS: usize = 10_000;
/// For one text. Only patterns with look-around, back-references or atomic groups backtrack at all.
const MOST_BACKTRACKS: usize = 100_000;

#[derive(Clone, Debug)]
pub(super) struct Regex(fancy_regex::Regex);

impl Regex {
    /// A pattern that must match from a text's start to its end.
    pub(super) fn whole(pattern: &str, syntax: PatternSyntax) -> Result<Self> {
        if pattern.len() > MAX_PATTERN_BYTES {
            return Err(Error::limit(format!("a regular expression may have at most {MAX_PATTERN_BYTES} bytes")));
        }
        let refuse = |error| Error::invalid(format!("bad regular expression {pattern:?}: {error}"));
        let translated = match syntax {
            PatternSyntax::Java => java_patterns::translate(pattern),
        };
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
    pub(super) fn matches(&self, text: &str) -> Option<bool> {
        self.0.is_match(text).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn java(pattern: &str) -> Result<Regex> {
        Regex::whole(pattern, PatternSyntax::Java)
    }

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
            (r"(?s:.)[.].", "\r.x", "\r.\r"),
            (r"((?d).).", "\rx", "\r\u{2028}"),
            (r"\0102\0477\cI\uD83E\uDD80", "B'7\t🦀", "B'7\t"),
            (r"\v\V\h\H", "\nx\u{a0}x", "\n\n x"),
            (r"(?x) e \  l  # a fish", "e l", "el"),
            (r"(?U)\w(?-U)\w+?", "ål", "lå"),
            (r"[*--][x~~y][[:word:]][]x]", ",~:]", ",~a]"),
            (r"[a-f&&[^c]]\p{javaUpperCase}\P{javaDigit}", "dÅx", "cÅx"),
        ];
        for (pattern, matched, unmatched) in cases {
            let regex = java(pattern).unwrap();
            assert_eq!((regex.matches(matched), regex.matches(unmatched)), (Some(true), Some(false)), "{pattern}");
        }
    }

    #[test]
    fn bad_and_huge_patterns_are_refused() {
        for pattern in ["a)(b", "[a", "a\\", "((a{999}){999}){999}", &"(".repeat(9000), &"a".repeat(20_000)] {
            assert!(java(pattern).is_err(), "{pattern}");
        }
    }

    #[test]
    fn backtracking_is_bounded() {
        assert_eq!(java(r"(a*)*\1(?=b)c").unwrap().matches(&"a".repeat(64)), None);
    }
}
