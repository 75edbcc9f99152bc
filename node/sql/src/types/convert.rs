//! Casts: which exist, where they apply, and what they do to a column.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, ListArray, PrimitiveArray, StringViewArray, StringViewBuilder, StructArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Field, Float32Type, Float64Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};

use super::calendar::{self, DAY};
use super::interval::Interval;
use super::json::Json;
use super::{Numeric, SqlType, TextWriter, Zone, input, numeric, parse_column};
use crate::error::{Result, SqlError, state};

/// Where a cast applies. Each context also has the casts of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Coercion {
    /// In any expression.
    Implicit,
    /// When a value is stored in a column.
    Assignment,
    /// Only when it is written out.
    Explicit,
}

/// The order in which numbers widen.
fn number_rank(ty: &SqlType) -> Option<u8> {
    Some(match ty {
        SqlType::SmallInt => 0,
        SqlType::Integer => 1,
        SqlType::BigInt => 2,
        SqlType::Numeric(_) => 3,
        SqlType::Real => 4,
        SqlType::Double => 5,
        _ => return None,
    })
}

/// The first context in which `from` can become `to`, as in PostgreSQL's `pg_cast`.
pub(crate) fn coercion(from: &SqlType, to: &SqlType) -> Option<Coercion> {
    use SqlType as T;
    if let (Some(from), Some(to)) = (number_rank(from), number_rank(to)) {
        return Some(if from <= to { Coercion::Implicit } else { Coercion::Assignment });
    }
    Some(match (from, to) {
        _ if from == to => Coercion::Implicit,
        (T::Unknown, _) => Coercion::Implicit,
        (T::Array(from), T::Array(to)) => return coercion(from, to),
        (T::Record(from), T::Record(to)) if from.len() == to.len() => {
            let mut fields = from.iter().zip(to).map(|((_, from), (_, to))| coercion(from, to));
            return fields.try_fold(Coercion::Implicit, |most, field| Some(most.max(field?)));
        }
        _ if from.is_text() && to.is_text() => Coercion::Implicit,
        (_, T::Oid) if from.is_integer() => Coercion::Implicit,
        (T::Date, T::Timestamp | T::TimestampTz) | (T::Timestamp, T::TimestampTz) | (T::Time, T::Interval) => {
            Coercion::Implicit
        }
        (T::Timestamp | T::TimestampTz, T::Date | T::Time | T::Timestamp) | (T::Interval, T::Time) => {
            Coercion::Assignment
        }
        (T::Oid, T::Integer | T::BigInt) | (T::Json, T::Jsonb) | (T::Jsonb, T::Json) => Coercion::Assignment,
        _ if to.is_text() => Coercion::Assignment,
        _ if from.is_text() => Coercion::Explicit,
        (T::Boolean, T::Integer) | (T::Integer | T::Jsonb, T::Boolean) => Coercion::Explicit,
        (T::Jsonb, _) if to.is_number() => Coercion::Explicit,
        _ => return None,
    })
}

/// Whether Arrow's own cast does this one as PostgreSQL does and cannot fail, so that DataFusion may reason about it.
pub(crate) fn is_lossless(from: &SqlType, to: &SqlType) -> bool {
    use SqlType as T;
    match (from, to) {
        _ if from == to => true,
        (_, T::Numeric(to)) => {
            from.digits().is_some_and(|from| from.scale <= to.scale && from.whole_digits() <= to.whole_digits())
        }
        (T::SmallInt, T::Integer) | (T::Real, T::Double) | (T::Oid, T::BigInt) | (T::Date, T::Timestamp) => true,
        (_, T::BigInt | T::Oid | T::Real | T::Double) if from.is_integer() => true,
        (T::Numeric(from), T::Double) => from.precision <= 15,
        (T::Varchar(Some(from)), T::Varchar(Some(to))) => from <= to,
        (T::Uuid | T::Json | T::Jsonb, T::Text | T::Varchar(None)) | (T::Jsonb, T::Json) => true,
        (_, T::Text | T::Varchar(None) | T::Name) => from.is_text() || *from == T::Unknown,
        (T::Array(from), T::Array(to)) => from.arrow() == to.arrow() && is_lossless(from, to),
        _ => false,
    }
}

/// Casts a column. Only an `explicit` cast cuts a text that is too long.
pub(crate) fn convert(
    column: &ArrayRef,
    from: &SqlType,
    to: &SqlType,
    zone: &Zone,
    explicit: bool,
) -> Result<ArrayRef> {
    use SqlType as T;
    let column = &cast(column, &from.arrow())?;
    if is_lossless(from, to) {
        return Ok(cast(column, &to.arrow())?);
    }
    match (from, to) {
        (T::Array(from), T::Array(to)) => {
            let lists = column.as_list::<i32>();
            let values = convert(lists.values(), from, to, zone, explicit)?;
            let field = Arc::new(Field::new_list_field(to.arrow(), true));
            Ok(Arc::new(ListArray::try_new(field, lists.offsets().clone(), values, lists.nulls().cloned())?))
        }
        (T::Record(from), T::Record(fields)) => {
            let columns = column.as_struct().columns().iter().zip(from).zip(fields);
            let columns = columns.map(|((column, (_, from)), (_, to))| convert(column, from, to, zone, explicit));
            let fields = fields.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect();
            Ok(Arc::new(StructArray::try_new(fields, columns.collect::<Result<_>>()?, column.nulls().cloned())?))
        }
        (_, T::Varchar(Some(length))) if explicit => {
            let texts = to_text(column, from, zone)?;
            let cut = texts.iter().map(|text| text.map(|text| input::fit(text, *length, true)).transpose());
            Ok(Arc::new(cut.collect::<Result<StringViewArray>>()?))
        }
        _ if to.is_text() => parse_column(&to_text(column, from, zone)?, to, zone),
        (T::Unknown | T::Json, _) => parse_column(column, to, zone),
        _ if from.is_text() => parse_column(column, to, zone),
        (T::Jsonb, _) => from_json(column.as_string_view(), to, zone),
        (T::Boolean, T::Integer) | (T::Integer, T::Boolean) => Ok(cast(column, &to.arrow())?),
        (T::Real | T::Double, _) => from_float(column, from, to),
        _ => match from.digits() {
            Some(digits) => from_exact(&cast(column, &digits.arrow())?, digits, to),
            None => from_temporal(column, from, to, zone),
        },
    }
}

fn to_text(column: &ArrayRef, from: &SqlType, zone: &Zone) -> Result<StringViewArray> {
    if *from == SqlType::Boolean {
        let values: &BooleanArray = column.as_boolean();
        return Ok(values.iter().map(|value| value.map(|value| if value { "true" } else { "false" })).collect());
    }
    let writer = TextWriter::new(column, from, zone)?;
    let (mut texts, mut text) = (StringViewBuilder::with_capacity(column.len()), String::new());
    for row in 0..column.len() {
        text.clear();
        let present = writer.write(row, &mut text);
        texts.append_option(present.then_some(&text));
    }
    Ok(texts.finish())
}

fn map<I: ArrowPrimitiveType, O: ArrowPrimitiveType>(
    column: &ArrayRef,
    to: &SqlType,
    convert: impl Fn(I::Native) -> Result<O::Native>,
) -> Result<ArrayRef> {
    let converted: PrimitiveArray<O> = column.as_primitive::<I>().try_unary(convert)?;
    Ok(Arc::new(converted.with_data_type(to.arrow())))
}

fn to_integer<I: ArrowPrimitiveType>(
    column: &ArrayRef,
    to: &SqlType,
    round: impl Fn(I::Native) -> i128,
) -> Result<ArrayRef> {
    let fault = |_| SqlError::out_of_range(to);
    match to {
        SqlType::SmallInt => map::<I, Int16Type>(column, to, |value| round(value).try_into().map_err(fault)),
        SqlType::Integer => map::<I, Int32Type>(column, to, |value| round(value).try_into().map_err(fault)),
        _ => map::<I, Int64Type>(column, to, |value| round(value).try_into().map_err(fault)),
    }
}

fn from_exact(column: &ArrayRef, from: Numeric, to: &SqlType) -> Result<ArrayRef> {
    match to {
        SqlType::Numeric(digits) => {
            let shift = i32::from(digits.scale) - i32::from(from.scale);
            map::<Decimal128Type, Decimal128Type>(column, to, |value| digits.check(numeric::shift(value, shift)))
        }
        SqlType::Double => {
            map::<Decimal128Type, Float64Type>(column, to, |value| Ok(numeric::to_f64(value, from.scale)))
        }
        SqlType::Real => {
            map::<Decimal128Type, Float32Type>(column, to, |value| Ok(numeric::to_f64(value, from.scale) as f32))
        }
        _ if from.scale == 0 => to_integer::<Decimal128Type>(column, to, |value| value),
        _ => {
            to_integer::<Decimal128Type>(column, to, |value| numeric::divide_rounded(value, numeric::power(from.scale)))
        }
    }
}

fn from_float(column: &ArrayRef, from: &SqlType, to: &SqlType) -> Result<ArrayRef> {
    let column = &cast(column, &DataType::Float64)?;
    match to {
        SqlType::Numeric(digits) => {
            let significant = if *from == SqlType::Real { 6 } else { 15 };
            map::<Float64Type, Decimal128Type>(column, to, |value| numeric::from_f64(value, significant, *digits))
        }
        SqlType::Real => map::<Float64Type, Float32Type>(column, to, |value| match value as f32 {
            narrow if narrow.is_infinite() != value.is_infinite() || (narrow == 0.0) != (value == 0.0) => {
                Err(SqlError::out_of_range("value"))
            }
            narrow => Ok(narrow),
        }),
        _ => {
            to_integer::<Float64Type>(column, to, |v| if v.is_nan() { i128::MAX } else { v.round_ties_even() as i128 })
        }
    }
}

fn from_temporal(column: &ArrayRef, from: &SqlType, to: &SqlType, zone: &Zone) -> Result<ArrayRef> {
    use SqlType as T;
    type Micros = TimestampMicrosecondType;
    let local = |micros| if *from == T::TimestampTz { zone.to_local(micros) } else { micros };
    match (from, to) {
        (T::Date, T::TimestampTz) => {
            map::<Date32Type, Micros>(column, to, |days| Ok(zone.to_instant(calendar::join(days.into(), 0)?)))
        }
        (T::Timestamp, T::TimestampTz) => map::<Micros, Micros>(column, to, |micros| Ok(zone.to_instant(micros))),
        (T::TimestampTz, T::Timestamp) => map::<Micros, Micros>(column, to, |micros| Ok(local(micros))),
        (T::Timestamp | T::TimestampTz, T::Date) => {
            map::<Micros, Date32Type>(column, to, |micros| Ok(local(micros).div_euclid(DAY) as i32))
        }
        (T::Timestamp | T::TimestampTz, T::Time) => {
            map::<Micros, Time64MicrosecondType>(column, to, |micros| Ok(local(micros).rem_euclid(DAY)))
        }
        (T::Time, T::Interval) => map::<Time64MicrosecondType, IntervalMonthDayNanoType>(column, to, |micros| {
            Interval { micros, ..Interval::default() }.pack()
        }),
        (T::Interval, T::Time) => map::<IntervalMonthDayNanoType, Time64MicrosecondType>(column, to, |value| {
            Ok(Interval::from(value).micros.rem_euclid(DAY))
        }),
        _ => Err(SqlError::new(state::CANNOT_COERCE, format!("cannot cast type {from} to {to}"))),
    }
}

fn from_json(documents: &StringViewArray, to: &SqlType, zone: &Zone) -> Result<ArrayRef> {
    for document in documents.iter().flatten() {
        let kind = Json::open(document)?.type_name();
        if kind != if to.is_number() { "number" } else { "boolean" } {
            return Err(SqlError::invalid_parameter(format!("cannot cast jsonb {kind} to type {}", to.base_name())));
        }
    }
    if to.is_integer() {
        let whole = Numeric::computed(numeric::MAX_DIGITS, 0);
        return from_exact(&parse_column(documents, &SqlType::Numeric(whole), zone)?, whole, to);
    }
    parse_column(documents, to, zone)
}
