//! What the text of one cell may mean: a number, an instant, a truth value or nothing.

pub(crate) mod binary;
pub(crate) mod number;

/// The spellings that are taken once a field is known to be boolean. On their own they prove nothing: `NO` is Norway.
pub(crate) fn declared_boolean(text: &str) -> Option<bool> {
    let is_among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is_true = is_among(["true", "t", "yes", "y", "1"]);
    (is_true || is_among(["false", "f", "no", "n", "0"])).then_some(is_true)
}

/// The text without white space around it. Nearly every cell has none, which its two end bytes show.
#[inline(always)]
pub(crate) fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] | [] => text,
        _ => text.trim(),
    }
}
