//! How text is ordered and cut into terms.

use std::borrow::Cow;
use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Collation {
    /// By UTF-8 bytes, which is also by code point.
    Bytes,
    /// By the UTF-8 bytes of the lower case, so that `Foo` equals `FOO`.
    Folded,
}

impl Collation {
    pub fn compare(self, left: &str, right: &str) -> Ordering {
        match self {
            Self::Bytes => left.cmp(right),
            Self::Folded => compare_folded(left, right),
        }
    }

    /// A total order: texts that this collation takes for equal go by their bytes.
    pub fn order(self, left: &str, right: &str) -> Ordering {
        self.compare(left, right).then_with(|| left.cmp(right))
    }

    /// The text whose bytes stand for `text` under this collation.
    pub fn key(self, text: &str) -> Cow<'_, str> {
        match self {
            Self::Bytes => Cow::Borrowed(text),
            Self::Folded => fold(text),
        }
    }
}

/// Lower case, letter by letter. Unlike [`str::to_lowercase`] it ignores context, so a prefix folds to a prefix.
pub fn fold(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        Cow::Owned(text.chars().flat_map(char::to_lowercase).collect())
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

fn compare_folded(left: &str, right: &str) -> Ordering {
    for (at, (a, b)) in left.bytes().zip(right.bytes()).enumerate() {
        if !(a | b).is_ascii() {
            let (left, right) = (left[at..].chars(), right[at..].chars());
            return left.flat_map(char::to_lowercase).cmp(right.flat_map(char::to_lowercase));
        }
        let (a, b) = (a.to_ascii_lowercase(), b.to_ascii_lowercase());
        if a != b {
            return a.cmp(&b);
        }
    }
    left.len().cmp(&right.len())
}

/// The terms of a text, in order: runs of letters and digits in lower case, with inner apostrophes kept.
pub fn terms(text: &str) -> impl Iterator<Item = Cow<'_, str>> {
    let is_apostrophe = |c: char| c == '\'' || c == '’';
    text.split(move |c: char| !c.is_alphanumeric() && !is_apostrophe(c))
        .map(move |run| run.trim_matches(is_apostrophe))
        .filter(|run| !run.is_empty())
        .map(|run| if run.is_ascii() { fold(run) } else { Cow::Owned(fold(run).replace('’', "'")) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folded_order_is_the_order_of_folded_bytes() {
        let texts = ["", "a", "B", "ab", "Ä", "äb", "Z", "\u{212A}", "k", "İ", "i", "_"];
        for left in texts {
            for right in texts {
                assert_eq!(Collation::Folded.compare(left, right), fold(left).cmp(&fold(right)), "{left} {right}");
            }
        }
    }

    #[test]
    fn terms_keep_inner_apostrophes_only() {
        assert_eq!(terms("'Don’t' re_send Q3!").collect::<Vec<_>>(), ["don't", "re", "send", "q3"]);
    }
}
