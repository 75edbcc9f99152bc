//! Comparisons of two values.

use std::borrow::Cow;

use volans_shared::plan::function::{Compare, Relation};
use volans_shared::{Result, Value};

use super::Callable;

pub(super) fn prepare(&Compare { relation, collation }: &Compare) -> Result<Callable> {
    Ok(Box::new(move |operands| match operands {
        [left, right] if !left.is_null() && !right.is_null() => {
            let is_decided = left.is_comparable_to(right) || matches!(relation, Relation::Equal | Relation::NotEqual);
            is_decided.then(|| relation.holds(unordered(left).compare(&unordered(right), collation))).into()
        }
        _ => Value::Null,
    }))
}

/// The value with the members of every object sorted by key.
pub(crate) fn unordered(value: &Value) -> Cow<'_, Value> {
    let owned = |inner| unordered(inner).into_owned();
    match value {
        Value::List(items) => Cow::Owned(Value::List(items.iter().map(owned).collect())),
        Value::Object(members) => {
            let mut members: Vec<_> = members.iter().map(|(key, member)| (key.clone(), owned(member))).collect();
            members.sort_by(|a, b| a.0.cmp(&b.0));
            Cow::Owned(Value::Object(members))
        }
        _ => Cow::Borrowed(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_converted_and_the_order_of_keys_does_not_count() {
        let cases = [
            (Relation::Equal, r#"[[{"a":1,"b":2}], [{"b":2.0,"a":1}]]"#, "true"),
            (Relation::Equal, r#"[1, "1"]"#, "false"),
            (Relation::NotEqual, r#"[1, "1"]"#, "true"),
            (Relation::Less, r#"[1, "2"]"#, "null"),
            (Relation::Less, "[1, 1.5]", "true"),
            (Relation::NotEqual, "[1, null]", "null"),
        ];
        for (relation, operands, result) in cases {
            let values = Value::from_json(operands.as_bytes()).unwrap();
            assert_eq!(prepare(&Compare::new(relation)).unwrap()(values.items()).to_json(), result, "{operands}");
        }
    }
}
