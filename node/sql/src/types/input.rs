//! Reads values of every type from PostgreSQL's text form.

use std::borrow::Cow;
use std::num::{IntErrorKind, ParseIntError};
use std::str::FromStr;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, ListArray, PrimitiveArray, StringViewArray, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Field, Float32Type, Float64Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use datafusion::common::ScalarValue;

use super::interval::Interval;
use super::{SqlType, Zone, datetime, json, numeric};
use crate::error::{Result, SqlError, state};

pub fn parse_value(text: &str, ty: &SqlType, zone: &Zone) -> Result<ScalarValue> {
    if matches!(ty, SqlType::Text | SqlType::Unknown) {
        return Ok(ScalarValue::Utf8View(Some(text.to_owned())));
    }
    Ok(ScalarValue::try_from_array(&parse_column(&StringViewArray::from(vec![text]), ty, zone)?, 0)?)
}

/// Reads a column of any of Arrow's text types. A text too long for a VARCHAR is an error.
pub fn parse_column(texts: &dyn Array, ty: &SqlType, zone: &Zone) -> Result<ArrayRef> {
    let column = cast(texts, &DataType::Utf8View)?;
    let texts = column.as_string_view();
    Ok(match ty {
        SqlType::Unknown | SqlType::Text | SqlType::Name | SqlType::Varchar(None) => column,
        SqlType::Varchar(Some(length)) => strings(texts, |text| fit(text, *length, false).map(Cow::Borrowed))?,
        SqlType::Char => strings(texts, |text| fit(text, 1, true).map(Cow::Borrowed))?,
        SqlType::Boolean => Arc::new(each(texts, parse_boolean).collect::<Result<BooleanArray>>()?),
        SqlType::SmallInt => primitives::<Int16Type>(texts, ty, |text| parse_integer(text, ty))?,
        SqlType::Integer => primitives::<Int32Type>(texts, ty, |text| parse_integer(text, ty))?,
        SqlType::BigInt => primitives::<Int64Type>(texts, ty, |text| parse_integer(text, ty))?,
        SqlType::Oid => primitives::<Int64Type>(texts, ty, |text| parse_integer::<u32>(text, ty).map(i64::from))?,
        SqlType::Real => primitives::<Float32Type>(texts, ty, |text| parse_float(text, ty))?,
        SqlType::Double => primitives::<Float64Type>(texts, ty, |text| parse_float(text, ty))?,
        SqlType::Numeric(digits) => primitives::<Decimal128Type>(texts, ty, |text| numeric::parse(text, *digits))?,
        SqlType::Bytea => Arc::new(each(texts, parse_bytea).collect::<Result<BinaryArray>>()?),
        SqlType::Uuid => strings(texts, |text| parse_uuid(text).map(Cow::Owned))?,
        SqlType::Json => strings(texts, |text| json::validate(text).map(|()| text.into()))?,
        SqlType::Jsonb => strings(texts, |text| json::canonical(text).map(Cow::Owned))?,
        SqlType::Date => primitives::<Date32Type>(texts, ty, datetime::parse_date)?,
        SqlType::Time => primitives::<Time64MicrosecondType>(texts, ty, datetime::parse_time)?,
        SqlType::Timestamp | SqlType::TimestampTz => {
            let zone = (*ty == SqlType::TimestampTz).then_some(zone);
            primitives::<TimestampMicrosecondType>(texts, ty, |text| datetime::parse_timestamp(text, zone))?
        }
        SqlType::Interval => {
            primitives::<IntervalMonthDayNanoType>(texts, ty, |text| Interval::parse(text, "second")?.pack())?
        }
        SqlType::Array(element) => {
            let (mut items, mut lengths) = (Vec::new(), Vec::with_capacity(texts.len()));
            for text in texts {
                let before = items.len();
                text.map_or(Ok(()), |text| split_array(text, &mut items))?;
                lengths.push(items.len() - before);
            }
            let values = parse_column(&items.into_iter().collect::<StringViewArray>(), element, zone)?;
            let field = Arc::new(Field::new_list_field(element.arrow(), true));
            Arc::new(ListArray::try_new(field, OffsetBuffer::from_lengths(lengths), values, texts.nulls().cloned())?)
        }
        SqlType::Record(_) if texts.null_count() == texts.len() => new_null_array(&ty.arrow(), texts.len()),
        SqlType::Record(_) => return Err(SqlError::unsupported("input of anonymous composite types")),
    })
}

fn each<'a, T>(
    texts: &'a StringViewArray,
    parse: impl Fn(&'a str) -> Result<T>,
) -> impl Iterator<Item = Result<Option<T>>> {
    texts.iter().map(move |text| text.map(&parse).transpose())
}

fn strings<'a>(texts: &'a StringViewArray, parse: impl Fn(&'a str) -> Result<Cow<'a, str>>) -> Result<ArrayRef> {
    Ok(Arc::new(each(texts, parse).collect::<Result<StringViewArray>>()?))
}

fn primitives<T: ArrowPrimitiveType>(
    texts: &StringViewArray,
    ty: &SqlType,
    parse: impl Fn(&str) -> Result<T::Native>,
) -> Result<ArrayRef> {
    let values = texts.iter().map(|text| text.map_or(Ok(T::Native::default()), &parse)).collect::<Result<Vec<_>>>()?;
    Ok(Arc::new(PrimitiveArray::<T>::new(values.into(), texts.nulls().cloned()).with_data_type(ty.arrow())))
}

fn invalid(text: &str, ty: &SqlType) -> SqlError {
    SqlError::new(state::INVALID_TEXT_REPRESENTATION, format!("invalid input syntax for type {ty}: \"{text}\""))
}

fn too_large(text: &str, ty: &SqlType) -> SqlError {
    SqlError::new(state::NUMERIC_VALUE_OUT_OF_RANGE, format!("value \"{text}\" is out of range for type {ty}"))
}

/// Cuts a text to `length` characters. Only an explicit cast may cut off more than spaces.
pub(super) fn fit(text: &str, length: u32, explicit: bool) -> Result<&str> {
    match text.char_indices().nth(length as usize) {
        None => Ok(text),
        Some((end, _)) if explicit || text[end..].bytes().all(|byte| byte == b' ') => Ok(&text[..end]),
        Some(_) => Err(SqlError::new(
            state::STRING_DATA_RIGHT_TRUNCATION,
            format!("value too long for type character varying({length})"),
        )),
    }
}

fn parse_boolean(text: &str) -> Result<bool> {
    let word = text.trim_ascii().to_ascii_lowercase();
    let begins = |whole: &str| !word.is_empty() && whole.starts_with(&word);
    match word.as_str() {
        "1" | "on" => Ok(true),
        "0" | "of" | "off" => Ok(false),
        _ if begins("true") || begins("yes") => Ok(true),
        _ if begins("false") || begins("no") => Ok(false),
        _ => Err(invalid(text, &SqlType::Boolean)),
    }
}

fn parse_integer<T: FromStr<Err = ParseIntError>>(text: &str, ty: &SqlType) -> Result<T> {
    text.trim_ascii().parse().map_err(|error: ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => too_large(text, ty),
        _ => invalid(text, ty),
    })
}

fn parse_float<T: FromStr + Copy + Into<f64>>(text: &str, ty: &SqlType) -> Result<T> {
    let trimmed = text.trim_ascii();
    // A NaN with its sign bit set would sort below every number.
    let trimmed = if trimmed.eq_ignore_ascii_case("-nan") { "nan" } else { trimmed };
    let value: T = trimmed.parse().map_err(|_| invalid(text, ty))?;
    let wide: f64 = value.into();
    let is_nonzero_number =
        || trimmed.bytes().take_while(|byte| !b"eE".contains(byte)).any(|b| matches!(b, b'1'..=b'9'));
    if (wide.is_infinite() || wide == 0.0) && is_nonzero_number() { Err(too_large(text, ty)) } else { Ok(value) }
}

pub(crate) fn parse_hex(digits: &str) -> Result<Vec<u8>> {
    let nibbles = digits.chars().filter(|c| !c.is_ascii_whitespace()).map(|c| {
        c.to_digit(16).ok_or_else(|| SqlError::invalid_parameter(format!("invalid hexadecimal digit: \"{c}\"")))
    });
    let nibbles = nibbles.collect::<Result<Vec<u32>>>()?;
    match nibbles.as_chunks() {
        (pairs, []) => Ok(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect()),
        _ => Err(SqlError::invalid_parameter("invalid hexadecimal data: odd number of digits")),
    }
}

pub(crate) fn parse_bytea(text: &str) -> Result<Vec<u8>> {
    if let Some(digits) = text.strip_prefix("\\x") {
        return parse_hex(digits);
    }
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::with_capacity(text.len()));
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => ((a & 3) << 6 | (b & 7) << 3 | c & 7, 4),
            [b'\\', ..] => return Err(invalid(text, &SqlType::Bytea)),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

fn parse_uuid(text: &str) -> Result<String> {
    let bare = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
    let digits = bare.replace('-', "").to_ascii_lowercase();
    let grouped = bare.split('-').all(|group| !group.is_empty() && group.len() % 4 == 0);
    if digits.len() != 32 || !grouped || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(invalid(text, &SqlType::Uuid));
    }
    Ok([&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-"))
}

/// Adds the elements of `{a,"b c",NULL}` to `items`.
fn split_array(text: &str, items: &mut Vec<Option<String>>) -> Result<()> {
    let malformed =
        || SqlError::new(state::INVALID_TEXT_REPRESENTATION, format!("malformed array literal: \"{text}\""));
    let inner = text.trim_ascii().strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or_else(malformed)?;
    if inner.trim_ascii().is_empty() {
        return Ok(());
    }
    if inner.trim_ascii().starts_with('{') {
        return Err(SqlError::unsupported("an array of more than one dimension"));
    }
    let mut chars = inner.chars().peekable();
    loop {
        while chars.next_if(char::is_ascii_whitespace).is_some() {}
        let quoted = chars.next_if_eq(&'"').is_some();
        // Spaces at the end are dropped, but not those that were quoted or escaped.
        let (mut item, mut kept, mut escaped) = (String::new(), 0, false);
        while let Some(c) = chars.next_if(|c| *c != if quoted { '"' } else { ',' }) {
            escaped |= c == '\\';
            match c {
                '\\' => item.push(chars.next().ok_or_else(malformed)?),
                '{' | '}' | '"' if !quoted => return Err(malformed()),
                c => item.push(c),
            }
            if quoted || !c.is_ascii_whitespace() {
                kept = item.len();
            }
        }
        item.truncate(kept);
        if if quoted { chars.next().is_none() } else { item.is_empty() } {
            return Err(malformed());
        }
        items.push((quoted || escaped || !item.eq_ignore_ascii_case("null")).then_some(item));
        while chars.next_if(char::is_ascii_whitespace).is_some() {}
        match chars.next() {
            None => return Ok(()),
            Some(',') => {}
            Some(_) => return Err(malformed()),
        }
    }
}
