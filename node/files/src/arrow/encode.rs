//! Giving an Arrow array's values their codes, in the kind that is nearest to its type.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_cast::CastOptions;
use arrow_schema::{DataType, IntervalUnit, TimeUnit};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use volans_columns::{Coded, Codes, Domain, Interner, kernels};
use volans_shared::schema::{Encoding, ScalarType};
use volans_shared::{Collation, Interval, Kind, Value, time};

use super::Misfit;

/// One code for each element. `wanted` decides only how bytes are spelled as text.
pub(super) fn values(array: &dyn Array, wanted: ScalarType) -> Result<Coded<'static>, Misfit> {
    let dense = match array.data_type() {
        DataType::Null => return Ok(Coded { domain: Domain::EMPTY, codes: Codes::nulls(array.len()) }),
        DataType::Dictionary(..) => return dictionary(array, wanted),
        DataType::Boolean => {
            Domain::encode_ints(Kind::Bool, &Vec::from_iter(array.as_boolean().iter().flatten().map(i64::from)))
        }
        DataType::Int8 => ints::<Int8Type>(array, Kind::Int),
        DataType::Int16 => ints::<Int16Type>(array, Kind::Int),
        DataType::Int32 => ints::<Int32Type>(array, Kind::Int),
        DataType::Int64 => ints::<Int64Type>(array, Kind::Int),
        DataType::UInt8 => ints::<UInt8Type>(array, Kind::Int),
        DataType::UInt16 => ints::<UInt16Type>(array, Kind::Int),
        DataType::UInt32 => ints::<UInt32Type>(array, Kind::Int),
        DataType::UInt64 => Domain::encode_decimals(&present::<UInt64Type, _>(array, i128::from), 0),
        DataType::Float16 => floats::<Float16Type>(array),
        DataType::Float32 => floats::<Float32Type>(array),
        DataType::Float64 => floats::<Float64Type>(array),
        DataType::Decimal128(_, scale @ 0..) => {
            Domain::encode_decimals(&present::<Decimal128Type, _>(array, |units| units), *scale as u8)
        }
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => {
            return values(&*cast(array, &DataType::Decimal128(38, (*scale).max(0)))?, wanted);
        }
        DataType::Date32 => ints::<Date32Type>(array, Kind::Date),
        DataType::Date64 => {
            Domain::encode_ints(Kind::Date, &present::<Date64Type, _>(array, |millis| millis.div_euclid(time::DAY)))
        }
        DataType::Time32(unit) | DataType::Time64(unit) => Domain::encode_ints(Kind::Time, &micros(array, *unit)?),
        DataType::Timestamp(unit, _) => Domain::encode_ints(Kind::Micros, &micros(array, *unit)?),
        DataType::Duration(unit) => {
            intervals(micros(array, *unit)?.into_iter().map(|micros| Interval { micros, ..Interval::default() }))
        }
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            let interval =
                |it: IntervalMonthDayNano| Interval { months: it.months, days: it.days, micros: it.nanoseconds / 1000 };
            intervals(present::<IntervalMonthDayNanoType, _>(array, interval).into_iter())
        }
        DataType::Interval(_) => {
            return values(&*cast(array, &DataType::Interval(IntervalUnit::MonthDayNano))?, wanted);
        }
        DataType::Utf8 => texts(array.as_string::<i32>().iter().flatten()),
        DataType::LargeUtf8 => texts(array.as_string::<i64>().iter().flatten()),
        DataType::Utf8View => texts(array.as_string_view().iter().flatten()),
        DataType::Binary => bytes(array.as_binary::<i32>().iter(), wanted)?,
        DataType::LargeBinary => bytes(array.as_binary::<i64>().iter(), wanted)?,
        DataType::BinaryView => bytes(array.as_binary_view().iter(), wanted)?,
        DataType::FixedSizeBinary(_) => bytes(array.as_fixed_size_binary().iter(), wanted)?,
        other => return Err(Misfit::of_type(format!("{other} cannot be read as {}", wanted.sql_name()))),
    };
    Ok(match array.nulls() {
        Some(nulls) => dense.with_nulls(nulls.iter()),
        None => dense,
    })
}

/// Fails where Arrow's default would give null.
pub(super) fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef, Misfit> {
    let options = CastOptions { safe: false, ..CastOptions::default() };
    arrow_cast::cast_with_options(array, to, &options).map_err(|error| Misfit::of_type(error.to_string()))
}

/// Only the dictionary's entries are looked at, and those that no row uses are dropped.
fn dictionary(array: &dyn Array, wanted: ScalarType) -> Result<Coded<'static>, Misfit> {
    let dictionary = array.as_any_dictionary();
    let Ok(entries) = values(dictionary.values(), wanted) else {
        // The entry at fault may be unused. If it is not, this finds its row.
        return values(&*cast(array, dictionary.values().data_type())?, wanted);
    };
    let keys = cast(dictionary.keys(), &DataType::Int32)?;
    let keys: Vec<u32> = present::<Int32Type, _>(&keys, |key| key as u32);
    if kernels::max(&keys) >= entries.codes.len() as u64 && !keys.is_empty() {
        return Err(Misfit::of_type("a key lies outside its dictionary".to_owned()));
    }
    let dense = entries.gather(&keys.into()).compact();
    Ok(match array.nulls() {
        Some(nulls) => dense.with_nulls(nulls.iter()),
        None => dense,
    })
}

/// The elements that are not null.
fn present<T: ArrowPrimitiveType, V>(array: &dyn Array, convert: impl Fn(T::Native) -> V) -> Vec<V> {
    let values = array.as_primitive::<T>().values();
    match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => nulls.valid_indices().map(|at| convert(values[at])).collect(),
        None => values.iter().map(|&value| convert(value)).collect(),
    }
}

fn ints<T: ArrowPrimitiveType<Native: Into<i64>>>(array: &dyn Array, kind: Kind) -> Coded<'static> {
    Domain::encode_ints(kind, &present::<T, _>(array, Into::into))
}

fn floats<T: ArrowPrimitiveType<Native: Into<f64>>>(array: &dyn Array) -> Coded<'static> {
    Domain::encode_floats(present::<T, f64>(array, Into::into).into_iter())
}

/// The times, timestamps or durations that are not null. Nanoseconds are rounded down.
fn micros(array: &dyn Array, unit: TimeUnit) -> Result<Vec<i64>, Misfit> {
    let counts = match array.data_type() {
        DataType::Time32(_) => cast(&*cast(array, &DataType::Int32)?, &DataType::Int64)?,
        _ => cast(array, &DataType::Int64)?,
    };
    let factor = match unit {
        TimeUnit::Nanosecond => return Ok(present::<Int64Type, _>(&counts, |nanos| nanos.div_euclid(1000))),
        TimeUnit::Microsecond => return Ok(present::<Int64Type, _>(&counts, |micros| micros)),
        TimeUnit::Millisecond => 1000,
        TimeUnit::Second => 1_000_000,
    };
    let overflows = |count: Option<i64>| count.is_some_and(|count| count.checked_mul(factor).is_none());
    match counts.as_primitive::<Int64Type>().iter().position(overflows) {
        Some(row) => Err(Misfit::out_of_range(row, "a time lies over 290,000 years away".to_owned())),
        None => Ok(present::<Int64Type, _>(&counts, |count| count * factor)),
    }
}

fn intervals(intervals: impl Iterator<Item = Interval>) -> Coded<'static> {
    Domain::encode(&Vec::from_iter(intervals.map(Value::Interval)), Collation::Folded)
}

fn texts(texts: impl Iterator<Item = impl AsRef<str>>) -> Coded<'static> {
    let mut interner = Interner::default();
    let numbers = texts.map(|text| interner.intern(text.as_ref())).collect();
    interner.encode(numbers, Collation::Folded)
}

fn bytes<'a>(elements: impl Iterator<Item = Option<&'a [u8]>>, wanted: ScalarType) -> Result<Coded<'static>, Misfit> {
    let hex = |bytes: &[u8]| -> String {
        let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        digits.map(|digit| char::from(b"0123456789ABCDEF"[usize::from(digit)])).collect()
    };
    let present = elements.enumerate().filter_map(|(row, bytes)| Some((row, bytes?)));
    Ok(match wanted {
        ScalarType::Binary(Encoding::Base64) => texts(present.map(|(_, bytes)| BASE64_STANDARD.encode(bytes))),
        ScalarType::Binary(Encoding::Hex) => texts(present.map(|(_, bytes)| hex(bytes))),
        ScalarType::Uuid => texts(present.map(|(_, bytes)| match bytes.len() {
            16 => hex(bytes),
            _ => String::from_utf8_lossy(bytes).into_owned(),
        })),
        _ => {
            let text = |(row, bytes)| {
                str::from_utf8(bytes).map_err(|_| Misfit::invalid(row, "the bytes are not text in UTF-8".to_owned()))
            };
            texts(present.map(text).collect::<Result<Vec<_>, _>>()?.into_iter())
        }
    })
}
