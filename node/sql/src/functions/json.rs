//! JSON's operators and functions.
//!
//! The kernels serve JSON and JSONB alike: a part of a canonical text is canonical, and whatever builds a JSONB value
//! makes it canonical at the end.

use std::borrow::Cow;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};

use super::call::{Call, Column, List};
use super::casts::{spread, type_argument};
use super::overload::{Overload, define};
use super::text::join;
use crate::error::{Result, SqlError, state};
use crate::types::json::{Json, canonical, write_string};
use crate::types::{SqlType, TextWriter, Zone};

type Members<'a> = Vec<(Cow<'a, str>, &'a str)>;

/// Defines a function for both types: `json_name` and `jsonb_name`.
macro_rules! both {
    ($name:literal, $rest:literal -> $returns:literal, $kernel:expr) => {
        [
            define(concat!("json_", $name, "(json", $rest, ") -> ", $returns), $kernel),
            define(concat!("jsonb_", $name, "(jsonb", $rest, ") -> ", $returns), $kernel),
        ]
    };
}

pub(super) fn overloads() -> Vec<Overload> {
    let same_kind = |types: &[SqlType]| types[0].clone();
    let operators = [
        define("json_get(jsonb, text) -> any", |c| c.map(|(doc, key): (&str, &str)| member(doc, key))),
        define("json_get(jsonb, int4) -> any", |c| c.map(|(doc, n): (&str, i32)| item(doc, n))),
        define("json_get_text(jsonb, text) -> text", |c| c.map(|(doc, key): (&str, &str)| as_text(member(doc, key)?))),
        define("json_get_text(jsonb, int4) -> text", |c| c.map(|(doc, n): (&str, i32)| as_text(item(doc, n)?))),
        define("json_path(jsonb, text[]) -> any", |c| c.map(|(doc, path): (&str, List<'_>)| follow(doc, path.texts()))),
        define("json_path_text(jsonb, text[]) -> text", |c| {
            c.map(|(doc, path): (&str, List<'_>)| as_text(follow(doc, path.texts())?))
        }),
        define("json_contains(jsonb, jsonb) -> bool", |c| c.map(|(a, b): (&str, &str)| contains(a, b, true))),
        define("json_concat(jsonb, jsonb) -> jsonb", |c| c.map(concat)),
        define("json_delete(jsonb, text) -> jsonb", |c| c.map(|(doc, key): (&str, &str)| delete(doc, &[key]))),
        define("json_delete(jsonb, int4) -> jsonb", |c| c.map(delete_item)),
        define("json_delete(jsonb, text[]) -> jsonb", |c| {
            c.map(|(doc, keys): (&str, List<'_>)| delete(doc, &keys.texts().flatten().collect::<Vec<_>>()))
        }),
        define("json_delete_path(jsonb, text[]) -> jsonb", |c| {
            c.map(|(doc, path)| edit_path(doc, &path, Edit::Delete))
        }),
        define("json_of(any, text) -> json", json_of),
        define("json_values(jsonb) -> setof any", |c| c.map(|doc| Ok(values(&object(doc)?)))),
        define("json_values_text(jsonb) -> setof text", |c| c.map(|doc| texts(values(&object(doc)?)))),
        define("json_object_of(text[], json[], bool) -> json", |c| c.map(object_of)),
        define("json_array_of(json[]) -> json", |c| {
            c.map(|list: List<'_>| write_array(list.texts().map(or_null), ", "))
        }),
    ];
    let pairs = [
        both!("typeof", "" -> "text", |c| c.map(|doc: &str| Ok(Json::open(doc)?.type_name()))),
        both!("array_length", "" -> "int4", |c| c.map(|doc| Ok(array(doc)?.len() as i32))),
        both!("array_elements", "" -> "setof any", |c| c.map(array)),
        both!("array_elements_text", "" -> "setof text", |c| c.map(|doc| texts(array(doc)?))),
        both!("object_keys", "" -> "setof text", |c| {
            c.map(|doc| Ok(object(doc)?.into_iter().map(|(key, _)| key).collect::<Vec<_>>()))
        }),
        both!("extract_path", ", text..." -> "any", |c| extract_path(c, |found| Ok(found.map(Cow::Borrowed)))),
        both!("extract_path_text", ", text..." -> "text", |c| extract_path(c, as_text)),
    ];
    let others = [
        define("to_json(asjson) -> json", |c| spread(c, 0)),
        define("to_jsonb(asjson) -> jsonb", |c| c.map(canonical)),
        define("json_build_array(asjson...) -> json", |c| build(c, build_array, false)),
        define("jsonb_build_array(asjson...) -> jsonb", |c| build(c, build_array, true)),
        define("json_build_object(asjson...) -> json", |c| build(c, build_object, false)),
        define("jsonb_build_object(asjson...) -> jsonb", |c| build(c, build_object, true)),
        define("jsonb_exists(jsonb, text) -> bool", |c| {
            c.map(|(doc, key): (&str, &str)| Ok(keys(doc)?.iter().any(|k| k == key)))
        }),
        define("jsonb_exists_any(jsonb, text[]) -> bool", |c| c.map(|row| has_keys(row, false))),
        define("jsonb_exists_all(jsonb, text[]) -> bool", |c| c.map(|row| has_keys(row, true))),
        define("jsonb_set(jsonb, text[], jsonb, create_if_missing:bool = true) -> jsonb", |c| {
            c.map(|(doc, path, value, create)| edit_path(doc, &path, Edit::Set { value, create }))
        }),
        define("jsonb_insert(jsonb, text[], jsonb, insert_after:bool = false) -> jsonb", |c| {
            c.map(|(doc, path, value, after)| edit_path(doc, &path, Edit::Insert { value, after }))
        }),
        define("jsonb_strip_nulls(jsonb) -> jsonb", |c| c.map(strip_nulls)),
        define("jsonb_pretty(jsonb) -> text", |c| c.map(|doc| pretty(doc, 0))),
    ];
    let operators = operators.map(|overload| match overload.name {
        "json_get" | "json_path" => overload.returning(same_kind).total(),
        "json_get_text" | "json_path_text" | "json_contains" => overload.total(),
        _ => overload,
    });
    operators.map(Overload::internal).into_iter().chain(pairs.into_iter().flatten()).chain(others).collect()
}

fn or_null(value: Option<&str>) -> &str {
    value.unwrap_or("null")
}

fn wrong_kind(wanted: &str, found: &Json<'_>) -> SqlError {
    SqlError::invalid_parameter(format!("this function needs a JSON {wanted}, but got a JSON {}", found.type_name()))
}

fn array(doc: &str) -> Result<Vec<&str>> {
    match Json::open(doc)? {
        Json::Array(items) => Ok(items),
        other => Err(wrong_kind("array", &other)),
    }
}

fn object(doc: &str) -> Result<Members<'_>> {
    match Json::open(doc)? {
        Json::Object(members) => Ok(members),
        other => Err(wrong_kind("object", &other)),
    }
}

fn values<'a>(members: &Members<'a>) -> Vec<&'a str> {
    members.iter().map(|(_, value)| *value).collect()
}

fn as_text(value: Option<&str>) -> Result<Option<Cow<'_, str>>> {
    match value {
        None | Some("null") => Ok(None),
        Some(value) if !value.starts_with('"') => Ok(Some(value.into())),
        Some(value) => Ok(if let Json::String(text) = Json::open(value)? { Some(text) } else { None }),
    }
}

fn texts(values: Vec<&str>) -> Result<Vec<Option<Cow<'_, str>>>> {
    values.into_iter().map(|value| as_text(Some(value))).collect()
}

fn member<'a>(doc: &'a str, key: &str) -> Result<Option<&'a str>> {
    let Json::Object(members) = Json::open(doc)? else { return Ok(None) };
    Ok(members.iter().rfind(|(name, _)| name == key).map(|(_, value)| *value))
}

/// The index that a subscript stands for. A negative one counts from the end.
fn index(subscript: i32, length: usize) -> Option<usize> {
    let distance = subscript.unsigned_abs() as usize;
    if subscript < 0 { length.checked_sub(distance) } else { (distance < length).then_some(distance) }
}

fn item(doc: &str, subscript: i32) -> Result<Option<&str>> {
    let Json::Array(items) = Json::open(doc)? else { return Ok(None) };
    Ok(index(subscript, items.len()).map(|index| items[index]))
}

fn follow<'a, 'p>(doc: &'a str, path: impl IntoIterator<Item = Option<&'p str>>) -> Result<Option<&'a str>> {
    path.into_iter().try_fold(Some(doc.trim_ascii()), |doc, step| match doc.zip(step) {
        Some((doc, step)) if doc.starts_with('[') => step.parse().map_or(Ok(None), |subscript| item(doc, subscript)),
        Some((doc, step)) => member(doc, step),
        None => Ok(None),
    })
}

fn extract_path(call: &Call<'_>, finish: fn(Option<&str>) -> Result<Option<Cow<'_, str>>>) -> Result<ArrayRef> {
    let (docs, steps) = (call.column::<&str>(0)?, call.columns::<&str>(1)?);
    call.each_row(|row| {
        docs.get(row).map_or(Ok(None), |doc| finish(follow(doc, steps.iter().map(|step| step.get(row)))?))
    })
}

/// The keys of an object, or the strings of an array.
fn keys(doc: &str) -> Result<Vec<Cow<'_, str>>> {
    Ok(match Json::open(doc)? {
        Json::Object(members) => members.into_iter().map(|(key, _)| key).collect(),
        Json::Array(mut items) => {
            items.retain(|item| item.starts_with('"'));
            texts(items)?.into_iter().flatten().collect()
        }
        Json::String(text) => vec![text],
        _ => Vec::new(),
    })
}

fn has_keys((doc, wanted): (&str, List<'_>), all: bool) -> Result<bool> {
    let keys = keys(doc)?;
    let mut found = wanted.texts().flatten().map(|wanted| keys.iter().any(|key| key == wanted));
    Ok(if all { found.all(|found| found) } else { found.any(|found| found) })
}

fn contains(doc: &str, part: &str, at_top: bool) -> Result<bool> {
    let in_any =
        |items: &[&str], part| items.iter().try_fold(false, |found, item| Ok(found || contains(item, part, false)?));
    match (Json::open(doc)?, Json::open(part)?) {
        (Json::Object(members), Json::Object(wanted)) => wanted.iter().try_fold(true, |all, (key, part)| {
            let found = members.iter().find(|(name, _)| name == key).filter(|_| all);
            found.map_or(Ok(false), |(_, value)| contains(value, part, false))
        }),
        (Json::Array(items), Json::Array(wanted)) => {
            wanted.iter().try_fold(true, |all, part| Ok(all && in_any(&items, part)?))
        }
        (Json::Array(items), _) if at_top && !part.starts_with('{') => in_any(&items, part),
        (Json::Number(a), Json::Number(b)) => Ok(without_trailing_zeros(a) == without_trailing_zeros(b)),
        _ => Ok(doc == part),
    }
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}

fn write_array<S: AsRef<str>>(items: impl IntoIterator<Item = S>, comma: &str) -> Result<String> {
    Ok(format!("[{}]", join(items, comma)?))
}

fn write_members<K: AsRef<str>, V: AsRef<str>>(
    members: impl IntoIterator<Item = (K, V)>,
    colon: &str,
    comma: &str,
) -> Result<String> {
    let member = |(key, value): (K, V)| {
        let mut text = String::new();
        write_string(key.as_ref(), &mut text);
        text + colon + value.as_ref()
    };
    join(members.into_iter().map(member), comma)
}

fn write_object<K: AsRef<str>, V: AsRef<str>>(members: impl IntoIterator<Item = (K, V)>) -> Result<String> {
    canonical(&format!("{{{}}}", write_members(members, ":", ",")?))
}

fn concat((a, b): (&str, &str)) -> Result<String> {
    let items = |json, text| if let Json::Array(items) = json { items } else { vec![text] };
    match (Json::open(a)?, Json::open(b)?) {
        (Json::Object(first), Json::Object(second)) => write_object(first.into_iter().chain(second)),
        (first, second) => write_array([items(first, a), items(second, b)].concat(), ", "),
    }
}

fn delete(doc: &str, unwanted: &[&str]) -> Result<String> {
    if doc.starts_with('{') {
        return write_object(object(doc)?.into_iter().filter(|(key, _)| !unwanted.contains(&key.as_ref())));
    }
    let is_unwanted = |item| matches!(Json::open(item), Ok(Json::String(text)) if unwanted.contains(&text.as_ref()));
    write_array(array(doc)?.into_iter().filter(|item| !is_unwanted(item)), ", ")
}

fn delete_item((doc, subscript): (&str, i32)) -> Result<String> {
    let mut items = array(doc)?;
    if let Some(index) = index(subscript, items.len()) {
        items.remove(index);
    }
    write_array(items, ", ")
}

#[derive(Clone, Copy)]
enum Edit<'a> {
    Set { value: &'a str, create: bool },
    Insert { value: &'a str, after: bool },
    Delete,
}

fn edit_path(doc: &str, path: &List<'_>, change: Edit<'_>) -> Result<String> {
    if !doc.starts_with(['{', '[']) {
        return Err(SqlError::invalid_parameter("cannot change a path in a scalar"));
    }
    let path: Option<Vec<&str>> = path.texts().collect();
    let path = path.ok_or_else(|| SqlError::new(state::NULL_VALUE_NOT_ALLOWED, "a path element is null"))?;
    canonical(&edit(doc, &path, change)?)
}

fn edit(doc: &str, path: &[&str], change: Edit<'_>) -> Result<String> {
    let Some((step, rest)) = path.split_first() else { return Ok(doc.to_owned()) };
    // An array's items are members with no key, and `end` is where a missing one would go.
    let (mut members, found, end): (Vec<(Cow<'_, str>, Cow<'_, str>)>, _, _) = match Json::open(doc)? {
        Json::Object(members) => {
            let found = members.iter().position(|(key, _)| key == step);
            (members.into_iter().map(|(key, value)| (key, value.into())).collect(), found, 0)
        }
        Json::Array(items) => {
            let subscript: i32 = step.parse().map_err(|_| {
                SqlError::new(state::INVALID_TEXT_REPRESENTATION, format!("path element is not an integer: \"{step}\""))
            })?;
            let (found, end) = (index(subscript, items.len()), if subscript < 0 { 0 } else { items.len() });
            (items.into_iter().map(|item| ("".into(), item.into())).collect(), found, end)
        }
        _ => return Ok(doc.to_owned()),
    };
    match (found, change) {
        (Some(at), _) if !rest.is_empty() => members[at].1 = edit(&members[at].1, rest, change)?.into(),
        (Some(at), Edit::Delete) => drop(members.remove(at)),
        (Some(at), Edit::Set { value, .. }) => members[at].1 = value.into(),
        (Some(_), Edit::Insert { .. }) if doc.starts_with('{') => {
            return Err(SqlError::invalid_parameter("cannot replace existing key"));
        }
        (Some(at), Edit::Insert { value, after }) => members.insert(at + usize::from(after), ("".into(), value.into())),
        (None, Edit::Set { value, create: true } | Edit::Insert { value, .. }) if rest.is_empty() => {
            members.insert(end, ((*step).into(), value.into()));
        }
        (None, _) => {}
    }
    if doc.starts_with('{') {
        write_object(members)
    } else {
        write_array(members.into_iter().map(|(_, item)| item), ", ")
    }
}

fn strip_nulls(doc: &str) -> Result<String> {
    match Json::open(doc)? {
        Json::Array(items) => write_array(items.into_iter().map(strip_nulls).collect::<Result<Vec<_>>>()?, ", "),
        Json::Object(members) => {
            let kept = members.into_iter().filter(|(_, value)| *value != "null");
            write_object(kept.map(|(key, value)| Ok((key, strip_nulls(value)?))).collect::<Result<Vec<_>>>()?)
        }
        _ => Ok(doc.to_owned()),
    }
}

fn pretty(doc: &str, depth: usize) -> Result<String> {
    let (outer, inner) = (format!("\n{}", "    ".repeat(depth)), format!("\n{}", "    ".repeat(depth + 1)));
    let comma = format!(",{inner}");
    let body = match Json::open(doc)? {
        Json::Array(items) => {
            join(items.iter().map(|item| pretty(item, depth + 1)).collect::<Result<Vec<_>>>()?, &comma)?
        }
        Json::Object(members) => {
            let members = members.into_iter().map(|(key, value)| Ok((key, pretty(value, depth + 1)?)));
            write_members(members.collect::<Result<Vec<_>>>()?, ": ", &comma)?
        }
        _ => return Ok(doc.to_owned()),
    };
    let (open, close) = if doc.starts_with('[') { ('[', ']') } else { ('{', '}') };
    Ok(format!("{open}{}{body}{outer}{close}", if body.is_empty() { "" } else { &inner }))
}

fn build(call: &Call<'_>, write: fn(&[Option<&str>]) -> Result<String>, binary: bool) -> Result<ArrayRef> {
    let columns = call.columns::<&str>(0)?;
    call.each_row(|row| {
        let text = write(&columns.iter().map(|column| column.get(row)).collect::<Vec<_>>())?;
        if binary { canonical(&text).map(Some) } else { Ok(Some(text)) }
    })
}

fn build_array(values: &[Option<&str>]) -> Result<String> {
    write_array(values.iter().copied().map(or_null), ", ")
}

fn null_key() -> SqlError {
    SqlError::new(state::NULL_VALUE_NOT_ALLOWED, "a key of a JSON object must not be null")
}

fn build_object(values: &[Option<&str>]) -> Result<String> {
    let (pairs, []) = values.as_chunks() else {
        return Err(SqlError::invalid_parameter("argument list must have even number of elements"));
    };
    let members = pairs.iter().map(|[key, value]| Ok((as_text(*key)?.ok_or_else(null_key)?, or_null(*value))));
    Ok(format!("{{{}}}", write_members(members.collect::<Result<Vec<_>>>()?, " : ", ", ")?))
}

/// The end of `json_object_agg`.
fn object_of((keys, values, binary): (List<'_>, List<'_>, bool)) -> Result<String> {
    let members = keys.texts().zip(values.texts()).map(|(key, value)| Ok((key.ok_or_else(null_key)?, or_null(value))));
    let text = format!("{{ {} }}", write_members(members.collect::<Result<Vec<_>>>()?, " : ", ", ")?);
    if binary { canonical(&text) } else { Ok(text) }
}

fn json_of(call: &Call<'_>) -> Result<ArrayRef> {
    let mut texts = to_json(&spread(call, 0)?, &type_argument(call, 1)?, &call.zone()?)?.into_iter();
    call.each_row(|_| Ok(texts.next().flatten()))
}

fn to_json(column: &ArrayRef, ty: &SqlType, zone: &Zone) -> Result<Vec<Option<String>>> {
    let rows = 0..column.len();
    match ty {
        SqlType::Array(element) => {
            let lists = Column::<List<'_>>::open(column)?;
            let items = to_json(column.as_list::<i32>().values(), element, zone)?;
            let write =
                |list: List<'_>| write_array(items[list.range].iter().map(|item| or_null(item.as_deref())), ",");
            rows.map(|row| lists.get(row).map(write).transpose()).collect()
        }
        SqlType::Record(fields) => {
            let columns = column.as_struct().columns().iter().zip(fields);
            let columns = columns
                .map(|(column, (name, ty))| Ok((name, to_json(column, ty, zone)?)))
                .collect::<Result<Vec<_>>>()?;
            let write = |row: usize| {
                let members = columns.iter().map(|(name, values)| (name, or_null(values[row].as_deref())));
                Ok(format!("{{{}}}", write_members(members, ":", ",")?))
            };
            rows.map(|row| column.is_valid(row).then(|| write(row)).transpose()).collect()
        }
        _ => {
            let writer = TextWriter::new(column, ty, zone)?;
            Ok(rows.map(|row| writer.text(row).map(|text| scalar_to_json(text, ty))).collect())
        }
    }
}

fn scalar_to_json(mut text: String, ty: &SqlType) -> String {
    match ty {
        SqlType::Json | SqlType::Jsonb => return text,
        SqlType::Boolean => return (text == "t").to_string(),
        _ if ty.is_number() && text.ends_with(|c: char| c.is_ascii_digit()) => return text,
        SqlType::Timestamp | SqlType::TimestampTz => {
            text = text.replacen(' ', "T", 1);
            if *ty == SqlType::TimestampTz && text[text.len() - 3..].starts_with(['+', '-']) {
                text.push_str(":00");
            }
        }
        _ => {}
    }
    let mut quoted = String::new();
    write_string(&text, &mut quoted);
    quoted
}
