//! Spots the commonest causes of a syntax error: a keyword that is not in upper case, and a function that DQL lacks.

use super::source::is_name_character;
use crate::sql_hints;

const CONNECTORS: &str = "AND OR NOT";
const WORDS: &str = "IS NULL IN TO AS SECOND MINUTE HOUR DAY WEEK MONTH QUARTER YEAR TODAY";
const FUNCTIONS: &str = "ANY ALL NONE WHERE COUNT DISTINCT SUM AVERAGE MIN MAX MINCOUNT MAXCOUNT DATEDIFF \
    TOP BOTTOM FIRST LAST UPPER LOWER TRUNCATE BATCH TERMS INCLUDE EXCLUDE";

/// A clause to end an error with, from the word on either side of it. The one before has been read as a field's name.
pub(super) fn hint(before: &[char], after: &[char]) -> String {
    let before = &before[..before.iter().rposition(|character| !character.is_whitespace()).map_or(0, |at| at + 1)];
    let start = before.iter().rposition(|character| !is_name_character(*character)).map_or(0, |at| at + 1);
    let previous = String::from_iter(&before[start..]);
    let next = String::from_iter(after.iter().take_while(|character| is_name_character(**character)));
    let among = |keywords: &'static str, word: &str| {
        keywords.split(' ').find(|keyword| *keyword != word && keyword.eq_ignore_ascii_case(word))
    };
    let called = among(FUNCTIONS, &previous).filter(|_| after.first() == Some(&'('));
    let keyword = called.or_else(|| among(CONNECTORS, &previous)).or_else(|| among(WORDS, &next));
    let function = if next.is_empty() { &previous } else { &next };
    match keyword.or_else(|| among(FUNCTIONS, &next)) {
        Some(keyword) => format!("; did you mean {keyword}, in upper case?"),
        None if after.get(next.chars().count()) == Some(&'(') => sql_hints::hint(function),
        None => String::new(),
    }
}
