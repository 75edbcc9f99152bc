//! The access logs of Apache and nginx: the common and the combined format, perhaps after a virtual host.
//!
//! These are the largest logs that people have, and this is several times as fast as a regular expression.

use std::borrow::Cow;

use volans_columns::byte_search::find_any;

use super::{Fields, unescape_quotes};
use crate::cell::date::ParsedTime;
use crate::cell::plain;
use crate::read::Cell;

pub(super) const COLUMNS: [&str; 10] =
    ["client", "user", "time", "method", "path", "protocol", "status", "bytes", "referer", "agent"];

pub(super) fn parse<'a>(line: &'a str, fields: &mut Fields<'a>) -> Option<()> {
    let mut text = |name: &'static str, value: Cow<'a, str>| {
        if !matches!(&*value, "" | "-") {
            fields.push((name.into(), Cell::Text(value)));
        }
    };
    let bracket = find_any(line.as_bytes(), 0, [b'[']);
    // An IPv6 address may be in brackets too, but no space comes before it.
    let (who, rest) = if line[..bracket].ends_with(' ') {
        (&line[..bracket - 1], line.get(bracket + 1..)?)
    } else {
        line.split_once(" [")?
    };
    let (who, user) = who.rsplit_once(' ')?;
    let (who, ident) = who.rsplit_once(' ')?;
    // A list of forwarded addresses has a comma before each space.
    let (host, client) = who.split_once(' ').filter(|(host, _)| !host.ends_with(',')).unwrap_or(("", who));
    let (time, rest) = rest.split_once(']').filter(|(time, _)| ParsedTime::parse(time).is_some())?;
    let (request, rest) = quoted(rest)?;
    let (status, rest) = word(rest)?;
    let (bytes, mut rest) = word(rest)?;
    if [status, bytes].iter().any(|number| *number != "-" && plain::int(number).is_none() && *number != "000") {
        return None;
    }
    for (name, value) in [("client", client), ("user", user), ("ident", ident), ("host", host)] {
        text(name, value.into());
    }
    match request
        .split_once(' ')
        .filter(|(method, _)| method.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-'))
    {
        Some((method, target)) => {
            let (path, protocol) =
                target.rsplit_once(' ').filter(|(_, last)| last.starts_with("HTTP/")).unwrap_or((target, ""));
            for (name, value) in [("method", method), ("path", path), ("protocol", protocol)] {
                text(name, unescape_quotes(value));
            }
        }
        None => text("request", unescape_quotes(request)),
    }
    for name in ["referer", "agent"] {
        let Some((value, after)) = quoted(rest) else { break };
        text(name, unescape_quotes(value));
        rest = after;
    }
    let only_value = quoted(rest).filter(|(_, after)| after.is_empty());
    text("extra", only_value.map_or(rest.trim(), |(value, _)| value).into());
    // Apache writes `-` for a body of no bytes.
    let numbers =
        [("status", if status == "000" { "0" } else { status }), ("bytes", if bytes == "-" { "0" } else { bytes })];
    let typed = [("time", time)].into_iter().chain(numbers).filter(|(_, value)| *value != "-");
    fields.extend(typed.map(|(name, value)| (name.into(), Cell::Untyped(value.into()))));
    Some(())
}

/// What follows a space up to the next, and the rest.
fn word(text: &str) -> Option<(&str, &str)> {
    let text = text.strip_prefix(' ')?;
    Some(text.split_at(find_any(text.as_bytes(), 0, [b' '])))
}

/// What is inside the quotes that follow a space, and the rest.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let end = volans_columns::json::string_end(text.as_bytes(), text.starts_with(" \"").then_some(1)?)?;
    Some((&text[2..end - 1], &text[end..]))
}
