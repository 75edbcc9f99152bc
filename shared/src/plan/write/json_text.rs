//! Documents as they are stored: checked, compact JSON text.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, Value};

const MAX_BYTES: usize = 16 << 20;
/// Below what `serde_json` reads, so that a document still parses inside a reply.
const MAX_DEPTH: usize = 100;

/// An object or an array, with no key twice in one object, and within the limits on size and depth.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JsonText(String);

impl JsonText {
    pub fn parse(text: &[u8]) -> Result<Self> {
        Self::of(&strict_json(text)?)
    }

    pub fn of(document: &Value) -> Result<Self> {
        if !matches!(document, Value::Object(_) | Value::List(_)) {
            return Err(Error::invalid("a document must be a JSON object or array"));
        }
        check(document, &mut Vec::new())?;
        let text = document.to_json();
        if text.len() > MAX_BYTES {
            return Err(Error::limit(format!("a document may take at most {} MiB", MAX_BYTES >> 20)));
        }
        Ok(Self(text))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Reads any JSON value, and refuses what would not read back the same: a repeated key, or an integer past 64 bits.
pub fn strict_json(text: &[u8]) -> Result<Value> {
    let value = Value::from_json(text)?;
    // Such an integer was read as a large float, so most texts need no second look.
    if check(&value, &mut Vec::new())? {
        refuse_long_integers(text)?;
    }
    Ok(value)
}

/// Checks depth and keys, and tells whether the value holds a float beyond the range of integers.
fn check<'a>(value: &'a Value, path: &mut Vec<Step<'a>>) -> Result<bool> {
    let mut descend = |inner: &mut dyn Iterator<Item = (Step<'a>, &'a Value)>| {
        if path.len() == MAX_DEPTH {
            return Err(Error::limit(format!("JSON may be nested at most {MAX_DEPTH} levels deep")));
        }
        let mut found = false;
        for (step, item) in inner {
            path.push(step);
            found |= check(item, path)?;
            path.pop();
        }
        Ok(found)
    };
    match value {
        Value::Float(float) => Ok(float.abs() >= i64::MAX as f64),
        Value::List(items) => descend(&mut items.iter().enumerate().map(|(at, item)| (Step::Item(at), item))),
        Value::Object(members) => match repeated_key(members) {
            Some(key) => Err(Error::invalid(format!("bad JSON: the key {key:?} is repeated in {}", place(path)))),
            None => descend(&mut members.iter().map(|(key, member)| (Step::Member(key), member))),
        },
        _ => Ok(false),
    }
}

enum Step<'a> {
    Item(usize),
    Member(&'a str),
}

fn place(path: &[Step<'_>]) -> String {
    let step = |step: &Step<'_>| match step {
        Step::Item(at) => format!("/{at}"),
        Step::Member(key) => format!("/{key}"),
    };
    match path {
        [] => "the outermost object".to_owned(),
        _ => format!("the object at {:?}", String::from_iter(path.iter().map(step))),
    }
}

fn repeated_key(members: &[(String, Value)]) -> Option<&String> {
    let mut keys = members.iter().map(|(key, _)| key);
    if members.len() > 16 {
        let mut seen = HashSet::with_capacity(members.len());
        return keys.find(|key| !seen.insert(*key));
    }
    keys.enumerate().find(|(at, key)| members[..*at].iter().any(|(earlier, _)| earlier == *key)).map(|(_, key)| key)
}

/// `text` must be valid JSON.
fn refuse_long_integers(text: &[u8]) -> Result<()> {
    let mut at = 0;
    while at < text.len() {
        let start = at;
        at += 1;
        match text[start] {
            b'"' => {
                while text.get(at).is_some_and(|byte| *byte != b'"') {
                    at += 1 + usize::from(text[at] == b'\\');
                }
                at += 1;
            }
            b'-' | b'0'..=b'9' => {
                at += text[at..].iter().take_while(|byte| b"0123456789+-.eE".contains(byte)).count();
                let number = String::from_utf8_lossy(&text[start..at]);
                if !number.contains(['.', 'e', 'E']) && number.parse::<i64>().is_err() {
                    return Err(Error::invalid(format!("bad JSON: the integer at byte {start} does not fit 64 bits")));
                }
            }
            _ => {}
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_valid_text_reads_back_the_same() {
        let text = r#"{"k":"\r\u0000\u0001","K":[0.3,1e-10,1e+300,-9223372036854775808],"\"99999999999999999999":3.0}"#;
        let stored = JsonText::parse(text.as_bytes()).unwrap();
        assert_eq!(Value::from_json(stored.as_str().as_bytes()), Value::from_json(text.as_bytes()));
    }

    #[test]
    fn what_would_be_lost_is_refused() {
        let deep = format!("{}{}", "[".repeat(101), "]".repeat(101));
        for text in
            ["5", "[1,]", "{} x", r#"[{"a":1,"a":2}]"#, "[9223372036854775808]", "[-9223372036854775809]", &deep]
        {
            assert!(JsonText::parse(text.as_bytes()).is_err(), "{text}");
        }
        let repeated = JsonText::parse(br#"{"a":[0,{"b":1,"b":2}]}"#).unwrap_err();
        assert!(repeated.message.ends_with(r#""b" is repeated in the object at "/a/1""#), "{repeated}");
    }
}
