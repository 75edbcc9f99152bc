//! Reads a patch: an object is a merge patch (RFC 7386), and an array a list of operations (RFC 6902).

use volans_shared::plan::write::{Operation, Patch, Verb, strict_json};
use volans_shared::{Error, Result, Value, suggest};

const VERBS: [&str; 9] = ["add", "remove", "replace", "move", "copy", "test", "increment", "add_create", "swap"];
const MAX_OPERATIONS: usize = 10_000;
/// No document is nested deeper.
const MAX_KEYS: usize = 100;

pub fn parse(text: &[u8]) -> Result<Patch> {
    of(strict_json(text)?)
}

pub(super) fn of(patch: Value) -> Result<Patch> {
    match patch {
        Value::Object(_) => Ok(Patch::Merge(patch)),
        Value::List(items) if items.len() > MAX_OPERATIONS => {
            Err(Error::limit(format!("a patch may have at most {MAX_OPERATIONS} operations")))
        }
        Value::List(items) => {
            let read = |(at, item)| operation(item).map_err(|error| error.context(format_args!("operation {at}")));
            (1..).zip(&items).map(read).collect::<Result<_>>().map(Patch::Operations)
        }
        _ => Err(Error::invalid("a patch must be a JSON object or array")),
    }
}

fn operation(item: &Value) -> Result<Operation> {
    let text = |name| item.get(name).and_then(Value::as_text).ok_or_else(|| missing(name, "string"));
    let value = || item.get("value").cloned().ok_or_else(|| missing("value", "value"));
    let from = || keys(text("from")?);
    let verb = match text("op")? {
        "add" => Verb::Add(value()?),
        "remove" => Verb::Remove,
        "replace" => Verb::Replace(value()?),
        "move" => Verb::Move { from: from()? },
        "copy" => Verb::Copy { from: from()? },
        "test" => Verb::Test(value()?),
        "increment" if value()?.as_number().is_none() => return Err(missing("value", "number")),
        "increment" => Verb::Increment(value()?),
        "add_create" => Verb::AddCreate(value()?),
        "swap" => Verb::Swap { from: from()? },
        other => return Err(Error::invalid(suggest::unknown("op", other, VERBS))),
    };
    Ok(Operation { path: keys(text("path")?)?, verb })
}

fn missing(member: &str, kind: &str) -> Error {
    Error::invalid(format!("it needs a {kind} under \"{member}\""))
}

/// The keys of a JSON pointer.
pub fn keys(pointer: &str) -> Result<Vec<String>> {
    let escapes_are_known = pointer.split('~').skip(1).all(|after| after.starts_with(['0', '1']));
    if !(pointer.is_empty() || pointer.starts_with('/')) || !escapes_are_known {
        let rule = "it begins with `/`, and writes `~` as `~0` and a key's `/` as `~1`";
        return Err(Error::invalid(format!("{pointer:?} is no JSON pointer: {rule}")));
    }
    if pointer.matches('/').count() > MAX_KEYS {
        return Err(Error::limit(format!("a JSON pointer may have at most {MAX_KEYS} keys")));
    }
    Ok(pointer.split('/').skip(1).map(|key| key.replace("~1", "/").replace("~0", "~")).collect())
}
