//! Converting coded values to a declared type, as an assignment in SQL does, and refusing those that do not fit.

use arrow_array::Array;
use arrow_schema::DataType;
use volans_columns::{Coded, Domain, float_of_code};
use volans_shared::schema::{Encoding, ScalarType};
use volans_shared::{Collation, Decimal, Error, Kind, Value};

use super::{encode, scalar_type};
use crate::cell::binary;

/// The most characters of a value that an error shows.
const SHOWN_CHARACTERS: usize = 60;

/// Why an array does not fit a type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Misfit {
    /// The first row at fault, from 0. `None` if it is the array's type that does not fit.
    pub row: Option<usize>,
    /// Whether the value is well formed, but too large or too long.
    pub is_out_of_range: bool,
    pub message: String,
}

impl Misfit {
    pub(super) fn of_type(message: String) -> Self {
        Self { row: None, is_out_of_range: false, message }
    }

    pub(super) fn invalid(row: usize, message: String) -> Self {
        Self { row: Some(row), is_out_of_range: false, message }
    }

    pub(super) fn out_of_range(row: usize, message: String) -> Self {
        Self { row: Some(row), is_out_of_range: true, message }
    }

    fn of_value(row: usize, value: &Value, ty: ScalarType) -> Self {
        let (mut shown, name) =
            (value.as_text().map_or_else(|| value.to_string(), |text| format!("{text:?}")), ty.sql_name());
        if let Some((end, _)) = shown.char_indices().nth(SHOWN_CHARACTERS) {
            shown.replace_range(end.., "…");
        }
        match ty {
            ScalarType::Varchar(_) => Self::out_of_range(row, format!("{shown} is too long for {name}")),
            _ if ty.kind().is_number() && value.as_number().is_some() => {
                Self::out_of_range(row, format!("{shown} is out of range for {name}"))
            }
            _ => Self::invalid(row, format!("{shown} is not a valid {name}")),
        }
    }

    /// The error for the user, who knows the array's first row by the number `first_row`.
    pub fn into_error(self, column: &str, first_row: u64) -> Error {
        let error = Error::invalid(self.message).context(format!("column {column}"));
        match self.row {
            Some(row) => error.context(format!("row {}", first_row + row as u64)),
            None => error,
        }
    }
}

/// One code for each element, for values of type `ty`.
pub(super) fn values(array: &dyn Array, ty: ScalarType) -> Result<Coded<'static>, Misfit> {
    let coded = encode::values(array, ty)?;
    match (scalar_type(array.data_type(), None), ty) {
        (Some(ScalarType::Binary(_)), ScalarType::Binary(_)) | (Some(ScalarType::Float), ScalarType::Float) => {
            Ok(coded)
        }
        // Widened, a single-precision 0.1 would print with sixteen more digits.
        (Some(ScalarType::Float), _) if ty.kind() == Kind::Text => values(&*encode::cast(array, &DataType::Utf8)?, ty),
        _ => convert(coded, ty),
    }
}

pub(super) fn convert(coded: Coded<'static>, ty: ScalarType) -> Result<Coded<'static>, Misfit> {
    if let Some(domain) = coded.domain.read_as(ty.kind()).filter(|domain| all_fit(domain, ty)) {
        return Ok(Coded { domain, ..coded });
    }
    match (&coded.domain, ty) {
        (Domain::Ints(ints), ScalarType::Double) if ints.kind.is_number() => return Ok(coded.widen(Kind::Float)),
        (Domain::Floats, ScalarType::Float) if coded.codes.iter().all(is_single_precision) => return Ok(coded),
        _ => {}
    }
    let (used, ranks) = coded.ranks();
    let assigned = used.iter().map(|&code| assign(coded.domain.value(code), ty));
    let assigned: Vec<Option<Value>> = [Some(Value::Null)].into_iter().chain(assigned).collect();
    if assigned.contains(&None)
        && let Some(row) = ranks.iter().position(|rank| assigned[rank as usize].is_none())
    {
        return Err(Misfit::of_value(row, &coded.value(row), ty));
    }
    Ok(Domain::encode(&Vec::from_iter(assigned.into_iter().flatten()), Collation::Folded).gather(&ranks))
}

fn is_single_precision(code: u64) -> bool {
    let float = float_of_code(code);
    float.is_nan() || f64::from(float as f32) == float
}

/// Whether every value of a domain of the type's kind is certain to fit it as it is.
pub(super) fn all_fit(domain: &Domain, ty: ScalarType) -> bool {
    let is_kept = |code: u64| assign(domain.value(code), ty).is_some_and(|value| value == domain.value(code));
    match (domain, ty) {
        _ if domain.max_code() == 0 => true,
        (Domain::Floats, _) => ty == ScalarType::Double,
        (Domain::Text(texts), ScalarType::Varchar(length)) => texts.iter().all(|text| text.len() <= length as usize),
        (Domain::Text(_), _) => ty == ScalarType::Text,
        (Domain::Ints(ints), _) => is_kept(1) && is_kept(ints.len),
        (Domain::Values(..), _) => (1..=domain.max_code()).all(is_kept),
    }
}

fn assign(value: Value, ty: ScalarType) -> Option<Value> {
    let exact = |scale: u8| match value {
        Value::Float(float) => Decimal::from_float(float, scale),
        _ => value.as_decimal()?.rescale(scale),
    };
    let integer = |bits: u32| {
        let int = match value {
            Value::Float(float) if float.is_finite() => float.round_ties_even() as i128,
            _ => exact(0)?.units,
        };
        (-1 << (bits - 1)..1 << (bits - 1)).contains(&int).then_some(Value::Int(int as i64))
    };
    match (&value, ty) {
        (Value::Text(text), ScalarType::Binary(Encoding::Base64)) => {
            binary::canonical(text, Encoding::Base64).map(Value::Text)
        }
        (Value::Text(text), _) => ty.parse(text),
        (_, ScalarType::Text | ScalarType::Varchar(_)) => ty.parse(&value.to_string()),
        (_, ScalarType::Json | ScalarType::Jsonb) => ty.parse(&value.to_json()),
        (_, ScalarType::SmallInt) => integer(16),
        (_, ScalarType::Integer) => integer(32),
        (_, ScalarType::Long) => integer(64),
        (_, ScalarType::Numeric { precision, scale }) => {
            exact(scale).filter(|decimal| decimal.fits(precision)).map(Value::Decimal)
        }
        (_, ScalarType::Float) => {
            let (double, single) = value.as_number().map(|double| (double, double as f32))?;
            (single.is_finite() == double.is_finite()).then_some(Value::Float(single.into()))
        }
        (Value::Int(flag @ (0 | 1)), ScalarType::Boolean) => Some(Value::Bool(*flag == 1)),
        _ => Some(value.clone().widen(ty.kind())).filter(|value| value.kind() == Some(ty.kind())),
    }
}
