//! What the text of one cell may mean: a number, an instant, a truth value or nothing.

pub(crate) mod binary;
pub(crate) mod date;
pub(crate) mod number;
pub(crate) mod plain;
mod zone;

/// `true` or `false`, in any case.
#[inline]
pub(crate) fn boolean(text: &str) -> Option<bool> {
    let is_true = text.eq_ignore_ascii_case("true");
    (is_true || text.eq_ignore_ascii_case("false")).then_some(is_true)
}

/// The spellings that are taken once a field is known to be boolean. On their own they prove nothing: `NO` is Norway.
pub(crate) fn declared_boolean(text: &str) -> Option<bool> {
    let is_among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is_true = is_among(["true", "t", "yes", "y", "1"]);
    (is_true || is_among(["false", "f", "no", "n", "0"])).then_some(is_true)
}

/// How programs write a missing value in a column of any type.
#[inline]
pub(crate) fn marks_null(text: &str) -> bool {
    matches!(text, "NA" | "N/A" | "#N/A" | "<NA>" | "NULL" | "null" | "\\N")
}

/// What stands for a missing number, instant or truth value, though it would be a value among text.
pub(crate) fn marks_missing(text: &str) -> bool {
    const WORDS: [&str; 8] = ["na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil"];
    marks_null(text)
        || matches!(text, "-" | "--" | "–" | "—" | "?" | "." | "$-" | "$ -")
        || matches!(text, "#DIV/0!" | "#VALUE!" | "#REF!" | "#NUM!" | "#NULL!" | "#NAME?")
        || (text.len() <= 4 && WORDS.iter().any(|word| word.eq_ignore_ascii_case(text)))
}

/// The text without white space around it. Nearly every cell has none, which its two end bytes show.
#[inline(always)]
pub(crate) fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] | [] => text,
        _ => text.trim(),
    }
}
