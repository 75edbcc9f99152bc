//! Parameters that are given as JSON.

use datafusion::common::ScalarValue;
use serde_json::Value;

use crate::error::{Result, SqlError, state};
use crate::types::{SqlType, Zone, parse_value};

/// A string, like a quoted literal, takes its type from where it stands.
pub(super) fn evident_type(value: &Value) -> Option<SqlType> {
    match value {
        Value::Bool(_) => Some(SqlType::Boolean),
        Value::Number(number) => Some(match number.as_i64() {
            Some(whole) if i32::try_from(whole).is_ok() => SqlType::Integer,
            Some(_) => SqlType::BigInt,
            None if number.is_u64() => SqlType::NUMERIC,
            None => SqlType::Double,
        }),
        _ => None,
    }
}

pub(super) fn read(values: &[Value], types: &[SqlType], zone: &Zone) -> Result<Vec<ScalarValue>> {
    if values.len() < types.len() {
        return Err(SqlError::new(state::UNDEFINED_PARAMETER, format!("there is no parameter ${}", values.len() + 1)));
    }
    let read = |(value, ty): (&Value, &SqlType)| match value {
        Value::Null => Ok(ScalarValue::try_new_null(&ty.arrow())?),
        Value::Array(items) if ty.element().is_some() => {
            parse_value(&format!("{{{}}}", items.iter().map(array_item).collect::<Vec<_>>().join(",")), ty, zone)
        }
        other => parse_value(&text(other), ty, zone),
    };
    values.iter().zip(types).map(read).collect()
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn array_item(value: &Value) -> String {
    match value {
        Value::Null => "NULL".to_owned(),
        other => format!("\"{}\"", text(other).replace('\\', "\\\\").replace('"', "\\\"")),
    }
}
