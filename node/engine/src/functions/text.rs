//! The text family.

use std::sync::OnceLock;

use volans_shared::plan::function::{PatternSyntax, Text};
use volans_shared::plan::write::scalar_text;
use volans_shared::{Result, Value};

use super::Callable;
use super::regex::Regex;

/// A join that would be longer gives null: joins of joins could otherwise outgrow any memory.
const LONGEST_JOIN: usize = 16 << 20;

pub(super) fn prepare(&function: &Text) -> Result<Callable> {
    let patterns = Patterns::default();
    Ok(Box::new(move |operands| apply(function, operands, &patterns).into()))
}

fn apply(function: Text, operands: &[Value], patterns: &Patterns) -> Option<Value> {
    let (first, rest) = operands.split_first()?;
    if function == Text::Of {
        return Some(scalar_text(first)?.into_owned().into());
    }
    let text = first.as_text()?;
    Some(match (function, rest) {
        (Text::Lower, []) => text.to_lowercase().into(),
        (Text::Upper, []) => text.to_uppercase().into(),
        (Text::Length, []) => length(text).into(),
        (Text::Left, [count]) => text[..offset(text, count)?].into(),
        (Text::AfterLeft, [count]) => text[offset(text, count)?..].into(),
        (Text::Right, [count]) => text[offset_from_end(text, count)?..].into(),
        (Text::BeforeRight, [count]) => text[..offset_from_end(text, count)?].into(),
        (Text::Contains, [Value::Text(part)]) => text.contains(part).into(),
        (Text::StartsWith, [Value::Text(part)]) => text.starts_with(part).into(),
        (Text::EndsWith, [Value::Text(part)]) => text.ends_with(part).into(),
        (Text::Find, [Value::Text(part), start]) => {
            let start = offset(text, start)?;
            length(&text[..start + text[start..].find(part)?]).into()
        }
        (Text::Between, [from, to]) => between(text, from, to)?.into(),
        (Text::Join, parts) => join(text, parts)?.into(),
        (Text::MatchesWhole(syntax), [Value::Text(pattern)]) => patterns.matches(pattern, syntax, text)?.into(),
        (Text::PatternError(syntax), []) => Regex::whole(text, syntax).err()?.message.into(),
        (Text::Utf16Units, []) => Value::List(text.encode_utf16().map(|unit| Value::Int(unit.into())).collect()),
        _ => return None,
    })
}

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

/// Where the first `count` characters end, in bytes.
fn offset(text: &str, count: &Value) -> Option<usize> {
    Some(text.char_indices().nth(count.as_number()? as usize).map_or(text.len(), |(at, _)| at))
}

/// Where the last `count` characters begin, in bytes.
fn offset_from_end(text: &str, count: &Value) -> Option<usize> {
    Some(text.char_indices().rev().take(count.as_number()? as usize).last().map_or(text.len(), |(at, _)| at))
}

fn between<'a>(text: &'a str, from: &Value, to: &Value) -> Option<&'a str> {
    let start = match from {
        Value::Null => 0,
        Value::Text(mark) => text.find(mark)? + mark.len(),
        position => offset(text, position)?,
    };
    let end = match to {
        Value::Null => text.len(),
        Value::Text(mark) => start + text[start..].find(mark)?,
        position => offset(text, position)?.max(start),
    };
    Some(&text[start..end])
}

fn join(separator: &str, parts: &[Value]) -> Option<String> {
    let parts: Vec<_> = parts.iter().filter_map(scalar_text).filter(|part| !part.is_empty()).collect();
    let bytes: usize = parts.iter().map(|part| part.len() + separator.len()).sum();
    (1..=LONGEST_JOIN).contains(&bytes).then(|| parts.join(separator))
}

/// Keeps the first pattern that a call sees, which is nearly always its only one.
#[derive(Default)]
struct Patterns(OnceLock<(String, Option<Regex>)>);

impl Patterns {
    fn matches(&self, pattern: &str, syntax: PatternSyntax, text: &str) -> Option<bool> {
        let (first, regex) = self.0.get_or_init(|| (pattern.to_owned(), Regex::whole(pattern, syntax).ok()));
        if first == pattern { regex.as_ref()?.matches(text) } else { Regex::whole(pattern, syntax).ok()?.matches(text) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_count_characters_and_stay_within_the_text() {
        let cases = [
            (Text::Left, r#"["sjøørret", 3]"#, r#""sjø""#),
            (Text::AfterLeft, r#"["sjøørret", -3]"#, r#""sjøørret""#),
            (Text::Right, r#"["sjøørret", 5]"#, r#""ørret""#),
            (Text::Right, r#"["sjøørret", 0]"#, r#""""#),
            (Text::BeforeRight, r#"["sjøørret", 1e30]"#, r#""""#),
            (Text::Find, r#"["sjøørret", "ø", 3]"#, "3"),
            (Text::Find, r#"["sjøørret", "j", 2]"#, "null"),
            (Text::Between, r#"["å(b)(c)", "(", ")"]"#, r#""b""#),
            (Text::Between, r#"["å(b)", ")", 1]"#, r#""""#),
            (Text::Between, r#"["å(b)", null, "?"]"#, "null"),
            (Text::Join, r#"["+", 2.0, null, "", "å"]"#, r#""2+å""#),
            (Text::Join, r#"["+", ""]"#, "null"),
            (Text::Utf16Units, r#"["a🐟"]"#, "[97,55357,56351]"),
            (Text::PatternError(PatternSyntax::Java), r#"["p"]"#, "null"),
            (Text::Length, "[12]", "null"),
            (Text::MatchesWhole(PatternSyntax::Java), r#"["pike", "p.*"]"#, "true"),
            (Text::MatchesWhole(PatternSyntax::Java), r#"["pike", "p"]"#, "false"),
            (Text::MatchesWhole(PatternSyntax::Java), r#"["pike", "("]"#, "null"),
        ];
        let patterns = Patterns::default();
        for (function, operands, expected) in cases {
            let operands = Value::from_json(operands.as_bytes()).unwrap();
            let result = Value::from(apply(function, operands.items(), &patterns));
            assert_eq!(result.to_json(), expected, "{function:?} {operands}");
        }
    }
}
