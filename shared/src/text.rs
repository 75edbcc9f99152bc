//! How text is ordered and cut into terms.

use std::borrow::Cow;
use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use unicode_normalization::char::is_combining_mark;
use unicode_normalization::{UnicodeNormalization, is_nfc};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Collation {
    /// By UTF-8 bytes, which is also by code point.
    Bytes,
    /// By the UTF-8 bytes of the [`fold`], so that `Foo` equals `FOO`.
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

/// Lower case, letter by letter, with the final sigma as a sigma. Unlike [`str::to_lowercase`] it ignores context, so a
/// prefix folds to a prefix.
pub fn fold(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        Cow::Owned(folded_letters(text).collect())
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

fn folded_letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(char::to_lowercase).map(|letter| if letter == 'ς' { 'σ' } else { letter })
}

fn compare_folded(left: &str, right: &str) -> Ordering {
    for (at, (a, b)) in left.bytes().zip(right.bytes()).enumerate() {
        if !(a | b).is_ascii() {
            return folded_letters(&left[at..]).cmp(folded_letters(&right[at..]));
        }
        let (a, b) = (a.to_ascii_lowercase(), b.to_ascii_lowercase());
        if a != b {
            return a.cmp(&b);
        }
    }
    left.len().cmp(&right.len())
}

/// With each accent and its letter as one character, where there is one: Unicode's form NFC.
pub fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) }
}

/// With each accent as a character of its own: Unicode's form NFD.
pub fn decomposed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.nfd().collect()) }
}

/// The composed and the decomposed form, where they differ from the text.
pub fn other_normal_forms(text: &str) -> impl Iterator<Item = String> {
    [composed(text), decomposed(text)].into_iter().filter(move |form| form != text).map(Cow::into_owned)
}

/// Whether the character is an accent, a vowel sign or the like, which belongs to the letter before it. The selectors
/// of an emoji's style do not count.
pub fn is_mark(character: char) -> bool {
    !character.is_ascii() && is_combining_mark(character) && !matches!(character, '\u{fe00}'..='\u{fe0f}')
}

/// The terms of a text, in order: runs of letters and digits with their marks and inner apostrophes, in lower case and
/// [composed].
pub fn terms(text: &str) -> impl Iterator<Item = Cow<'_, str>> {
    let is_apostrophe = |c: char| c == '\'' || c == '’';
    text.split(move |c: char| !c.is_alphanumeric() && !is_apostrophe(c) && !is_mark(c))
        .map(move |run| run.trim_start_matches(|c: char| !c.is_alphanumeric()).trim_end_matches(is_apostrophe))
        .filter(|run| !run.is_empty())
        .map(|run| if run.is_ascii() { fold(run) } else { composed(&run.to_lowercase()).replace('’', "'").into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folded_order_is_the_order_of_folded_bytes() {
        let texts = ["", "a", "B", "ab", "Ä", "äb", "Z", "\u{212A}", "k", "İ", "i", "_", "ςb", "Σa", "σc"];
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

    #[test]
    fn a_word_keeps_its_marks() {
        let words = ["क्या", "தமிழ்", "น้ำ", "résumé", "οδος", "1"];
        assert_eq!(
            terms("क्या, தமிழ் น้ำ RE\u{301}SUME\u{301} ΟΔΟΣ ❤\u{fe0f} 1\u{fe0f}\u{20e3}").collect::<Vec<_>>(),
            words
        );
    }
}
