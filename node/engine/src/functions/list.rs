//! The list family.

use hashbrown::HashMap;
use volans_shared::plan::function::List;
use volans_shared::{Collation, Result, Value};

use super::Callable;

pub(super) fn prepare(function: &List) -> Result<Callable> {
    if let List::Position(values) = function {
        // Entered from the back, so that the first of equal values stays.
        let places: HashMap<Value, i64> =
            values.iter().enumerate().rev().map(|(place, value)| (canonical(value), place as i64)).collect();
        return Ok(Box::new(move |operands| {
            operands.first().and_then(|key| places.get(&canonical(key)).copied()).into()
        }));
    }
    let function = function.clone();
    Ok(Box::new(move |operands| apply(&function, operands).into()))
}

fn apply(function: &List, operands: &[Value]) -> Option<Value> {
    Some(match (function, operands) {
        (List::Of, _) => Value::List(operands.to_vec()),
        (List::Object(keys), _) => {
            let members = keys.iter().zip(operands).filter(|(_, value)| !value.is_null());
            Value::Object(members.map(|(key, value)| (key.clone(), value.clone())).collect())
        }
        (List::Bucket { bounds, collation }, [value]) if !value.is_null() => {
            Value::Int(bounds.partition_point(|bound| bound.compare(value, *collation).is_le()) as i64)
        }
        (List::Contains, [list, wanted]) => items(wanted).any(|item| has(list, item)).into(),
        (List::Agree, [first, rest @ ..]) => {
            let is_in_all = |item| rest.iter().all(|other| has(other, item));
            (operands.iter().all(Value::is_null) || items(first).any(is_in_all)).into()
        }
        (List::Differ, [a, b]) => items(a).any(|a| items(b).any(|b| !are_equal(a, b))).into(),
        (List::Union, _) => {
            let mut all: Vec<Value> = operands.iter().flat_map(items).map(canonical).collect();
            all.sort_by(|a, b| a.compare(b, Collation::Bytes));
            all.dedup();
            Value::List(all)
        }
        (List::Unwrap, [value]) => if let [only] = value.items() { only } else { value }.clone(),
        (List::Leaves, [object @ Value::Object(_)]) => {
            let mut paths = Vec::new();
            push_leaves(object, &mut Vec::new(), &mut paths);
            Value::List(paths)
        }
        (List::Without(keys), [object]) => without(object, keys)?,
        (List::Beside, [list, rest]) => {
            let pair = |item: &Value| {
                Value::Object(vec![(List::ITEM.into(), item.clone()), (List::REST.into(), rest.clone())])
            };
            let pairs: Vec<Value> = items(list).map(pair).collect();
            Value::List(if pairs.is_empty() { vec![pair(&Value::Object(Vec::new()))] } else { pairs })
        }
        (List::Canonical, [value]) => canonical(value),
        (List::Pick(values), [place]) => values.get(usize::try_from(place.as_int()?).ok()?)?.clone(),
        (List::Within(numbers), [from, to]) => {
            let range = from.as_number()?..to.as_number()?;
            Value::List(
                (0..)
                    .zip(numbers)
                    .filter(|(_, number)| range.contains(*number))
                    .map(|(place, _)| Value::Int(place))
                    .collect(),
            )
        }
        (List::Size, [container @ (Value::List(_) | Value::Object(_))]) => {
            Value::Int(contents(container).count() as i64)
        }
        (List::Keys { nested }, [container @ (Value::List(_) | Value::Object(_))]) => {
            let objects = std::iter::once(container).chain(contents(container).filter(|_| *nested));
            Value::List(objects.flat_map(members).map(|(key, _)| key.as_str().into()).collect())
        }
        (List::Values { nested }, [container @ (Value::List(_) | Value::Object(_))]) => {
            let opened = |value| match value {
                &Value::Object(_) if *nested => contents(value).cloned().collect(),
                _ => vec![value.clone()],
            };
            Value::List(contents(container).flat_map(opened).collect())
        }
        (List::OfFirstType, [list @ Value::List(_)]) => {
            let first = items(list).next();
            Value::List(
                items(list).filter(|item| first.is_some_and(|first| item.is_comparable_to(first))).cloned().collect(),
            )
        }
        _ => return None,
    })
}

fn members(value: &Value) -> &[(String, Value)] {
    if let Value::Object(members) = value { members } else { &[] }
}

/// What a list or an object holds, nulls included.
fn contents(value: &Value) -> impl Iterator<Item = &Value> {
    let items = if let Value::List(items) = value { &items[..] } else { &[] };
    items.iter().chain(members(value).iter().map(|(_, member)| member))
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.items().iter().filter(|item| !item.is_null())
}

fn has(list: &Value, wanted: &Value) -> bool {
    items(list).any(|item| are_equal(item, wanted))
}

fn are_equal(a: &Value, b: &Value) -> bool {
    if a.kind().is_some() || b.kind().is_some() {
        a.compare(b, Collation::Bytes).is_eq()
    } else {
        canonical(a) == canonical(b)
    }
}

fn canonical(value: &Value) -> Value {
    match value {
        Value::Float(float) if Value::Int(*float as i64).compare(value, Collation::Bytes).is_eq() => {
            Value::Int(*float as i64)
        }
        Value::List(items) => Value::List(items.iter().map(canonical).collect()),
        Value::Object(members) => {
            let present = members.iter().filter(|(_, member)| !member.is_null());
            let mut members: Vec<_> = present.map(|(key, member)| (key.clone(), canonical(member))).collect();
            members.sort_by(|a, b| a.0.cmp(&b.0));
            Value::Object(members)
        }
        other => other.clone(),
    }
}

fn push_leaves(value: &Value, path: &mut Vec<Value>, paths: &mut Vec<Value>) {
    match value {
        Value::Null => {}
        Value::Object(members) => {
            for (key, member) in members {
                path.push(key.as_str().into());
                push_leaves(member, path, paths);
                path.pop();
            }
        }
        _ => paths.push(Value::List(path.clone())),
    }
}

/// `None` if nothing is left. The path goes on in each item of a list.
fn without(value: &Value, keys: &[String]) -> Option<Value> {
    let (first, rest) = keys.split_first()?;
    match value {
        Value::Object(members) if value.get(first).is_some() => {
            let keep = |(key, member): &(String, Value)| {
                Some((key.clone(), if key == first { without(member, rest)? } else { member.clone() }))
            };
            Some(members.iter().filter_map(keep).collect::<Vec<_>>()).filter(|left| !left.is_empty()).map(Value::Object)
        }
        Value::List(items) if !items.is_empty() => {
            let left: Vec<Value> = items.iter().filter_map(|item| without(item, keys)).collect();
            Some(left).filter(|left| !left.is_empty()).map(Value::List)
        }
        other => Some(other.clone()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_value_is_a_list_of_one_and_null_of_none() {
        let without = List::Without(vec!["a".into(), "b".into()]);
        let bucket = List::Bucket { bounds: vec![1.into(), 5.into()], collation: Collation::Bytes };
        let cases = [
            (List::Contains, "[[1, 2], 2.0]", "true"),
            (List::Contains, "[[null], null]", "false"),
            (List::Contains, r#"[{"a": 1, "b": 2}, {"b": 2.0, "a": 1, "c": null}]"#, "true"),
            (List::Agree, "[null, null]", "true"),
            (List::Agree, "[[1, 2], 2, [2, 3]]", "true"),
            (List::Agree, "[[1, 2], 1, 2]", "false"),
            (List::Differ, "[[1, 2], 1]", "true"),
            (List::Differ, "[null, 1]", "false"),
            (List::Union, "[[3, 1.0], null, 1]", "[1,3]"),
            (List::Unwrap, "[[7]]", "7"),
            (List::Leaves, r#"[{"a": {"b": [1], "c": {}}, "d": null}]"#, r#"[["a","b"]]"#),
            (without.clone(), r#"[{"a": {"b": 1}, "c": {}}]"#, r#"{"c":{}}"#),
            (without, r#"[{"a": [{"b": 1}, {"b": 2, "c": 3}]}]"#, r#"{"a":[{"c":3}]}"#),
            (List::Beside, "[[], 5]", r#"[{"item":{},"rest":5}]"#),
            (List::Canonical, "[[2.0, 2.5, 1e30]]", "[2,2.5,1e+30]"),
            (List::Position(vec!["x".into(), 2.0.into(), 2.into()]), "[2]", "1"),
            (List::Pick(vec![7.into()]), "[-1]", "null"),
            (List::Within(vec![0.0, 10.0, 20.0]), "[10, 20]", "[1]"),
            (bucket.clone(), "[5]", "2"),
            (bucket, "[null]", "null"),
        ];
        for (function, operands, expected) in cases {
            let operands = Value::from_json(operands.as_bytes()).unwrap();
            assert_eq!(prepare(&function).unwrap()(operands.items()).to_json(), expected, "{function:?} {operands}");
        }
    }

    #[test]
    fn containers_are_opened_one_level_down() {
        let call = |function, json: &str| {
            Value::from(apply(&function, &[Value::from_json(json.as_bytes()).unwrap()])).to_json()
        };
        assert_eq!(call(List::Keys { nested: true }, r#"{"a":{"b":{"c":1}},"d":2}"#), r#"["a","d","b"]"#);
        assert_eq!(call(List::Keys { nested: false }, r#"{"a":{"b":1}}"#), r#"["a"]"#);
        assert_eq!(call(List::Values { nested: true }, r#"[null,{"a":1,"b":"x"},2.5]"#), r#"[null,1,"x",2.5]"#);
        assert_eq!(call(List::OfFirstType, r#"[null,1,"x",2.5]"#), "[1,2.5]");
        assert_eq!(call(List::Size, "[null,1]"), "2");
    }
}
