//! Regular expressions, and the patterns of LIKE and SIMILAR TO.

use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;

use fancy_regex::{Captures, Regex, RegexBuilder};

use super::call::check_bytes;
use super::overload::{Overload, define};
use super::text::{count, cut};
use crate::error::{Result, SqlError, state};

/// How many compiled patterns a thread keeps, since one serves many batches.
const CACHED_PATTERNS: usize = 16;

type Groups<'a> = Vec<Option<&'a str>>;

pub(super) fn overloads() -> Vec<Overload> {
    vec![
        define("regexp_like(text, text, text = '') -> bool", |c| {
            c.map(|(text, pattern, flags): (&str, &str, &str)| {
                compile_single(pattern, flags)?.regex.is_match(text).map_err(failed)
            })
        })
        .total(),
        define("regexp_replace(text, text, text, text = '') -> text", |c| c.map(replace)).total(),
        define("regexp_match(text, text, text = '') -> text[]", |c| {
            c.map(|(text, pattern, flags): (&str, &str, &str)| Ok(compile_single(pattern, flags)?.groups(text)?.pop()))
        }),
        define("regexp_matches(text, text, text = '') -> setof text[]", |c| {
            c.map(|(text, pattern, flags): (&str, &str, &str)| compile(pattern, flags)?.groups(text))
        }),
        define("regexp_count(text, text, int4 = 1, text = '') -> int4", |c| {
            c.map(|(text, pattern, start, flags): (&str, &str, i32, &str)| {
                Ok(compile_single(pattern, flags)?.spans(text, start)?.len() as i32)
            })
        }),
        define("regexp_substr(text, text, int4 = 1, int4 = 1, text = '') -> text", |c| {
            c.map(|(text, pattern, start, n, flags): (&str, &str, i32, i32, &str)| {
                let spans = compile_single(pattern, flags)?.spans(text, start)?;
                Ok(spans.get(position(n)?).map(|&(from, to)| &text[from..to]))
            })
        }),
        define("regexp_instr(text, text, int4 = 1, int4 = 1, int4 = 0, text = '') -> int4", |c| {
            c.map(|(text, pattern, start, n, at_end, flags): (&str, &str, i32, i32, i32, &str)| {
                let spans = compile_single(pattern, flags)?.spans(text, start)?;
                let found = spans.get(position(n)?).map(|&(from, to)| if at_end == 0 { from } else { to });
                Ok(found.map_or(0, |at| count(&text[..at]) as i32 + 1))
            })
        }),
        define("regexp_split_to_array(text, text, text = '') -> text[]", |c| c.map(split)),
        define("regexp_split_to_table(text, text, text = '') -> setof text", |c| c.map(split)),
        define("regexp_substring(text, text) -> text", |c| {
            c.map(|(text, pattern): (&str, &str)| {
                Ok(compile(pattern, "")?.groups(text)?.pop().and_then(|groups| groups[0]))
            })
        })
        .internal(),
        define("like_escape(text, text) -> text", |c| c.map(like_escape)),
        define("similar_to_escape(text, text = \\) -> text", |c| c.map(similar_to_escape)),
    ]
}

struct Pattern {
    source: String,
    flags: String,
    regex: Regex,
}

fn failed(error: fancy_regex::Error) -> SqlError {
    SqlError::new(state::INVALID_REGULAR_EXPRESSION, format!("invalid regular expression: {error}"))
}

fn position(number: i32) -> Result<usize> {
    usize::try_from(i64::from(number) - 1)
        .map_err(|_| SqlError::invalid_parameter(format!("a position must be at least 1, not {number}")))
}

fn compile_single(source: &str, flags: &str) -> Result<Rc<Pattern>> {
    if flags.contains('g') {
        return Err(SqlError::invalid_parameter("this function does not support the \"global\" option"));
    }
    compile(source, flags)
}

fn compile(source: &str, flags: &str) -> Result<Rc<Pattern>> {
    thread_local!(static CACHE: RefCell<Vec<Rc<Pattern>>> = RefCell::default());
    CACHE.with_borrow_mut(|cache| {
        if let Some(found) = cache.iter().find(|pattern| pattern.source == source && pattern.flags == flags) {
            return Ok(Rc::clone(found));
        }
        let translated = if flags.contains('q') { fancy_regex::escape(source).into_owned() } else { translate(source) };
        let mut builder = RegexBuilder::new(&translated);
        builder.dot_matches_new_line(true);
        for flag in flags.chars() {
            match flag {
                'i' | 'c' => builder.case_insensitive(flag == 'i'),
                'n' | 'm' | 'p' | 'w' | 's' => {
                    builder.multi_line("nmw".contains(flag)).dot_matches_new_line("sw".contains(flag))
                }
                'x' | 't' => builder.ignore_whitespace(flag == 'x'),
                'g' | 'q' => continue,
                _ => return Err(SqlError::invalid_parameter(format!("invalid regular expression option: \"{flag}\""))),
            };
        }
        let pattern =
            Rc::new(Pattern { source: source.into(), flags: flags.into(), regex: builder.build().map_err(failed)? });
        cache.truncate(CACHED_PATTERNS - 1);
        cache.insert(0, Rc::clone(&pattern));
        Ok(pattern)
    })
}

/// Rewrites the escapes and brackets that PostgreSQL reads differently from Rust.
fn translate(source: &str) -> String {
    let (mut out, mut in_class) = (String::new(), false);
    let mut chars = source.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => match chars.next() {
                Some('m') => out.push_str(r"\b(?=\w)"),
                Some('M') => out.push_str(r"\b(?<=\w)"),
                Some('y') => out.push_str(r"\b"),
                Some('Y') => out.push_str(r"\B"),
                Some('Z') => out.push_str(r"\z"),
                Some('b') => out.push_str(r"\x08"),
                Some('d') if in_class => out.push_str("0-9"),
                Some('d') => out.push_str("[0-9]"),
                Some(plain @ ('<' | '>')) => out.push(plain),
                other => out.extend(['\\'].into_iter().chain(other)),
            },
            '[' if !in_class => {
                in_class = true;
                out.push('[');
                out.extend(chars.next_if_eq(&'^'));
                out.extend(chars.next_if_eq(&']').map(|_| r"\]"));
            }
            '[' if chars.peek() == Some(&':') => {
                out.push('[');
                out.extend(chars.by_ref().take_while(|c| *c != ']').chain([']']));
            }
            '[' | '&' | '~' if in_class => out.extend(['\\', c]),
            _ => {
                in_class &= c != ']';
                out.push(c);
            }
        }
    }
    out
}

impl Pattern {
    /// The first match, or all of them under the flag `g`.
    fn captures<'t>(&self, text: &'t str) -> impl Iterator<Item = Result<Captures<'t, str>>> {
        let most = if self.flags.contains('g') { usize::MAX } else { 1 };
        self.regex.captures_iter(text).take(most).map(|captures| captures.map_err(failed))
    }

    /// The groups of each match, or the whole match if the pattern has none.
    fn groups<'t>(&self, text: &'t str) -> Result<Vec<Groups<'t>>> {
        let groups = |captures: Captures<'t, str>| {
            let first = usize::from(captures.len() > 1);
            (first..captures.len()).map(|n| captures.get(n).map(|found| found.as_str())).collect()
        };
        self.captures(text).map(|captures| captures.map(groups)).collect()
    }

    /// The bytes of every match from the character `start` on.
    fn spans(&self, text: &str, start: i32) -> Result<Vec<(usize, usize)>> {
        let skipped = cut(text, position(start)? as i64, false);
        let found = self.regex.find_iter(&text[skipped..]);
        found.map(|found| found.map(|found| (skipped + found.start(), skipped + found.end())).map_err(failed)).collect()
    }
}

fn replace<'a>((text, pattern, replacement, flags): (&'a str, &str, &str, &str)) -> Result<Cow<'a, str>> {
    let (mut out, mut done) = (String::new(), 0);
    let pattern = compile(pattern, flags)?;
    for captures in pattern.captures(text) {
        let captures = captures?;
        let group = |n: usize| captures.get(n).map_or("", |found| found.as_str());
        let Some(whole) = captures.get(0) else { continue };
        out.push_str(&text[done..whole.start()]);
        done = whole.end();
        let mut chars = replacement.chars().peekable();
        while let Some(c) = chars.next() {
            match if c == '\\' { chars.next_if(|next| matches!(next, '1'..='9' | '&' | '\\')) } else { None } {
                None | Some('\\') => out.push(c),
                Some(digit) => out.push_str(group(digit.to_digit(10).unwrap_or(0) as usize)),
            }
            check_bytes(out.len())?;
        }
    }
    Ok(if out.is_empty() { text[done..].into() } else { (out + &text[done..]).into() })
}

fn split<'a>((text, pattern, flags): (&'a str, &str, &str)) -> Result<Vec<&'a str>> {
    let (mut parts, mut done) = (Vec::new(), 0);
    for (from, to) in compile_single(pattern, flags)?.spans(text, 1)? {
        // An empty match at either end, or right after another match, does not split.
        if from < text.len() && to > done {
            parts.push(&text[done..from]);
            done = to;
        }
    }
    parts.push(&text[done..]);
    Ok(parts)
}

fn escape_character(escape: &str) -> Result<Option<char>> {
    if count(escape) > 1 {
        return Err(SqlError::new(state::INVALID_ESCAPE_SEQUENCE, "invalid escape string")
            .with_hint("Escape string must be empty or one character."));
    }
    Ok(escape.chars().next())
}

/// Rewrites a LIKE pattern so that its escape is the backslash.
fn like_escape((pattern, escape): (&str, &str)) -> Result<String> {
    let escape = escape_character(escape)?;
    let (mut out, mut chars) = (String::new(), pattern.chars());
    while let Some(c) = chars.next() {
        if Some(c) == escape {
            let message = "LIKE pattern must not end with escape character";
            out.extend(['\\', chars.next().ok_or_else(|| SqlError::new(state::INVALID_ESCAPE_SEQUENCE, message))?]);
        } else {
            out.extend((c == '\\').then_some('\\').into_iter().chain([c]));
        }
    }
    Ok(out)
}

/// Rewrites a SIMILAR TO pattern as a regular expression.
fn similar_to_escape((pattern, escape): (&str, &str)) -> Result<String> {
    let escape = escape_character(escape)?;
    let (mut out, mut chars, mut in_class) = (String::from("^(?:"), pattern.chars(), false);
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => out.extend(chars.next().into_iter().flat_map(|next| ['\\', next])),
            '\\' => out.push_str("\\\\"),
            '[' | ']' => {
                in_class = c == '[';
                out.push(c);
            }
            _ if in_class => out.push(c),
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '(' => out.push_str("(?:"),
            '.' | '^' | '$' => out.extend(['\\', c]),
            _ => out.push(c),
        }
    }
    Ok(out + ")$")
}
