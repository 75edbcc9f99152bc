//! Turning codes into an Arrow array.

use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::types::*;
use arrow_array::{ArrayRef, BinaryArray, BooleanArray, DictionaryArray, PrimitiveArray, UInt32Array, new_null_array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::DataType;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use volans_columns::{Code, Coded, Codes, Dictionary, Domain, float_of_code, kernels, with_codes};
use volans_shared::schema::{Encoding, ScalarType};
use volans_shared::{Error, Interval, Kind, Result, Value};

use super::{fit, scalar_data_type};

pub(super) fn array(values: &Coded<'_>, ty: ScalarType) -> Result<ArrayRef> {
    let ty = if ty == ScalarType::Timestamp { ScalarType::TimestampMicros } else { ty };
    // Stored texts and floats were checked when they were written.
    let is_ready = |domain: &Domain| matches!(domain, Domain::Text(_) | Domain::Floats) || fit::all_fit(domain, ty);
    let is_listed = |domain: &Domain| matches!(domain, Domain::Values(..));
    match Some(&values.domain).filter(|domain| !is_listed(domain)).and_then(|domain| domain.read_as(ty.kind())) {
        Some(domain) if is_ready(&domain) => typed(&domain, &values.codes, ty),
        _ => {
            let converted = fit::convert(values.compact(), ty).map_err(|misfit| Error::invalid(misfit.message))?;
            typed(&converted.domain, &converted.codes, ty)
        }
    }
}

/// The domain's values must all be of the type.
fn typed(domain: &Domain, codes: &Codes<'_>, ty: ScalarType) -> Result<ArrayRef> {
    match domain {
        _ if domain.max_code() == 0 => Ok(new_null_array(&scalar_data_type(ty), codes.len())),
        Domain::Ints(ints) => Ok(integers(codes, ty, |code| ints.number(code))),
        Domain::Floats if ty == ScalarType::Float => {
            Ok(primitives::<Float32Type>(codes, ty, |code| float_of_code(code) as f32))
        }
        Domain::Floats => Ok(primitives::<Float64Type>(codes, ty, float_of_code)),
        Domain::Text(dictionary) => match ty {
            ScalarType::Binary(encoding) => bytes(dictionary, codes, encoding),
            _ => texts(dictionary, codes),
        },
        Domain::Values(values, _) => listed(values, codes, ty),
    }
}

fn nulls(codes: &Codes<'_>) -> Option<NullBuffer> {
    with_codes!(codes, |codes| (kernels::count_values(codes) < codes.len()).then(|| BooleanBuffer::collect_bool(
        codes.len(),
        |at| codes[at].wide() != 0
    )
    .into()))
}

/// `value` is given null codes too, so that the loop has no branch. What it makes of them is hidden.
fn primitives<T: ArrowPrimitiveType>(codes: &Codes<'_>, ty: ScalarType, value: impl Fn(u64) -> T::Native) -> ArrayRef {
    let values: Vec<T::Native> = with_codes!(codes, |codes| codes.iter().map(|code| value(code.wide())).collect());
    Arc::new(PrimitiveArray::<T>::new(values.into(), nulls(codes)).with_data_type(scalar_data_type(ty)))
}

fn integers(codes: &Codes<'_>, ty: ScalarType, units: impl Fn(u64) -> i64) -> ArrayRef {
    match (ty, ty.kind()) {
        (ScalarType::SmallInt, _) => primitives::<Int16Type>(codes, ty, |code| units(code) as i16),
        (ScalarType::Integer, _) => primitives::<Int32Type>(codes, ty, |code| units(code) as i32),
        (_, Kind::Decimal(_)) => primitives::<Decimal128Type>(codes, ty, |code| units(code).into()),
        (_, Kind::Date) => primitives::<Date32Type>(codes, ty, |code| units(code) as i32),
        (_, Kind::Time) => primitives::<Time64MicrosecondType>(codes, ty, units),
        (_, Kind::Micros) => primitives::<TimestampMicrosecondType>(codes, ty, units),
        (_, Kind::Bool) => {
            let flags =
                with_codes!(codes, |codes| BooleanBuffer::collect_bool(codes.len(), |at| units(codes[at].wide()) == 1));
            Arc::new(BooleanArray::new(flags, nulls(codes)))
        }
        _ => primitives::<Int64Type>(codes, ty, units),
    }
}

/// Wide decimals, intervals, and integers that span all 64 bits.
fn listed(values: &[Value], codes: &Codes<'_>, ty: ScalarType) -> Result<ArrayRef> {
    let value = |code: u64| &values[(code as usize).saturating_sub(1)];
    Ok(match ty.kind() {
        Kind::Decimal(_) => {
            primitives::<Decimal128Type>(codes, ty, |code| value(code).as_decimal().map_or(0, |exact| exact.units))
        }
        Kind::Interval => {
            let interval = |value: &Value| {
                let Interval { months, days, micros } =
                    if let Value::Interval(it) = value { *it } else { Interval::default() };
                let too_long = || Error::invalid(format!("the interval {value} has over 292 years in its hours"));
                Ok(IntervalMonthDayNano::new(months, days, micros.checked_mul(1000).ok_or_else(too_long)?))
            };
            let intervals = values.iter().map(interval).collect::<Result<Vec<_>>>()?;
            primitives::<IntervalMonthDayNanoType>(codes, ty, |code| intervals[(code as usize).saturating_sub(1)])
        }
        _ => integers(codes, ty, |code| value(code).units().unwrap_or(0)),
    })
}

/// The array never shares the stored dictionary, which may be far larger than the texts that it needs. If the
/// dictionary is small, each text is copied once and the rows point at it.
fn texts(dictionary: &Dictionary, codes: &Codes<'_>) -> Result<ArrayRef> {
    if dictionary.len() <= codes.len() / 2 {
        let mut entries = StringViewBuilder::with_capacity(dictionary.len() + 1);
        [""].into_iter().chain(dictionary.iter()).for_each(|text| entries.append_value(text));
        let positions = UInt32Array::new(codes.to_u32().into_owned().into(), nulls(codes));
        let indexed = DictionaryArray::try_new(positions, Arc::new(entries.finish())).map_err(Error::internal)?;
        return arrow_cast::cast(&indexed, &DataType::Utf8View).map_err(Error::internal);
    }
    let mut texts = StringViewBuilder::with_capacity(codes.len());
    for &code in &*codes.to_u32() {
        texts.append_option((code != 0).then(|| dictionary.get(code as usize)));
    }
    Ok(Arc::new(texts.finish()))
}

fn bytes(dictionary: &Dictionary, codes: &Codes<'_>, encoding: Encoding) -> Result<ArrayRef> {
    let decode = |text: &str| match encoding {
        Encoding::Base64 => BASE64_STANDARD.decode(text).ok(),
        Encoding::Hex => {
            (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
        }
    };
    let element = |code: u64| match code {
        0 => Ok(None),
        _ => decode(dictionary.get(code as usize))
            .map(Some)
            .ok_or_else(|| Error::invalid("a binary value is not in its encoding")),
    };
    Ok(Arc::new(codes.iter().map(element).collect::<Result<BinaryArray>>()?))
}
