//! The functions of lists, which take text as a list of its characters and a record as a list of its keys.

use std::borrow::Cow;
use std::ops::Range;

use volans_shared::{Collation, Result, Value};

use super::call::Arguments;
use super::convert::convert;
use super::strings;
use super::typed::{Type, Typed};

/// The positions between two bounds, which count from the end if negative. It ends within the length, but may start
/// past its own end.
pub(super) fn bounds(arguments: &Arguments, [start, end]: [&str; 2], length: usize) -> Result<Range<usize>> {
    let position = |bound: i64| usize::try_from(if bound < 0 { bound + length as i64 } else { bound }).unwrap_or(0);
    let start = arguments.optional(start, Typed::integer)?.map_or(0, position);
    Ok(start..arguments.optional(end, Typed::integer)?.map_or(length, position).min(length))
}

pub(super) fn iterate(iterable: &Typed) -> Result<Cow<'_, [Typed]>> {
    let made = match iterable {
        Typed::Items(_, items) => return Ok(Cow::Borrowed(items)),
        Typed::Members(_, members) => Typed::list(members.iter().map(|(key, _)| key.as_str())),
        Typed::Scalar(Type::Unicode, Value::Text(text)) => Typed::list(text.chars().map(String::from)),
        Typed::Scalar(..) => Err(iterable.expected("a list, a dict or text")),
    };
    Ok(Cow::Owned(made?.items()?.to_vec()))
}

pub(super) fn slice(arguments: &Arguments) -> Result<Typed> {
    if let Ok(text) = arguments.text("iterable") {
        let range = bounds(arguments, ["f", "t"], text.chars().count())?;
        return Ok(Typed::of(text.chars().skip(range.start).take(range.len()).collect::<String>()));
    }
    let items = arguments.get("iterable", Typed::items)?;
    let ty = if arguments.any("iterable")?.ty() == Type::Tuple { Type::Tuple } else { Type::List };
    Ok(Typed::Items(ty, items.get(bounds(arguments, ["f", "t"], items.len())?).unwrap_or_default().to_vec()))
}

pub(super) fn size(arguments: &Arguments) -> Result<Typed> {
    let size = match arguments.text("iterable") {
        Ok(text) => text.chars().count(),
        Err(_) => arguments.get("iterable", iterate)?.len(),
    };
    Ok(Typed::of(size as i64))
}

pub(super) fn sort(arguments: &Arguments) -> Result<Typed> {
    let (key, absent) = (arguments.optional("key", Typed::text)?, arguments.any("dkey")?.rank());
    let reverse = arguments.optional("reverse", |flag| convert(flag.clone(), Type::Bool))? == Some(Typed::of(true));
    let rank = |item: &Typed| key.map_or(Some(item), |key| item.get(key)).map(Typed::rank);
    let items = arguments.get("iterable", iterate)?.into_owned();
    let mut ranked: Vec<_> = items.into_iter().map(|item| (rank(&item), item)).collect();
    ranked.sort_by(|(a, _), (b, _)| {
        let order = a.as_ref().unwrap_or(&absent).compare(b.as_ref().unwrap_or(&absent), Collation::Bytes);
        if reverse { order.reverse() } else { order }
    });
    Ok(Typed::Items(Type::List, ranked.into_iter().map(|(_, item)| item).collect()))
}

pub(super) fn index(arguments: &Arguments) -> Result<Typed> {
    if arguments.text("iterable").is_ok() {
        return strings::search(arguments, ["iterable", "value"], |text, part| text.find(part));
    }
    let (items, wanted) = (arguments.get("iterable", Typed::items)?, arguments.any("value")?.rank());
    let found = bounds(arguments, ["start", "end"], items.len())?.find(|at| items[*at].has_rank(&wanted));
    Ok(Typed::of(found.map_or(-1, |at| at as i64)))
}

pub(super) fn count(arguments: &Arguments) -> Result<Typed> {
    let wanted = arguments.any("to_count")?.rank();
    Ok(Typed::of(arguments.get("iterable", iterate)?.iter().filter(|item| item.has_rank(&wanted)).count() as i64))
}
