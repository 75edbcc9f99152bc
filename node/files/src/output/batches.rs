//! Arrow record batches, which SQL gives, as the columns and rows of a reply.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Schema};
use volans_shared::api::{Column, ColumnType};
use volans_shared::schema::{ScalarType, Shape};
use volans_shared::{Error, FloatStyle, Json, Result, Value};

use crate::arrow::{shape_of, shape_of_field, to_values};

/// Arrow has no type of its own for a UUID as text, so a caller who knows of one sets that column's type.
pub fn columns(schema: &Schema) -> Vec<Column> {
    let ty = |shape| match shape {
        Some(Shape::Scalar { ty, .. }) => ColumnType::from(ty),
        _ => ColumnType::Json,
    };
    let fields = schema.fields().iter();
    fields.map(|field| Column { name: field.name().clone(), ty: ty(shape_of_field(field)), key: false }).collect()
}

/// The batch's rows, under its [`columns`]. Text in a column of JSON is parsed.
pub fn rows(batch: &RecordBatch, columns: &[Column]) -> Result<Vec<Vec<Json>>> {
    let mut rows = vec![Vec::with_capacity(columns.len()); batch.num_rows()];
    for (array, column) in batch.columns().iter().zip(columns) {
        for (row, cell) in rows.iter_mut().zip(cells(array)?) {
            row.push(Json(match cell {
                Value::Text(text) if column.ty == ColumnType::Json => {
                    Value::from_exact_json(&text).unwrap_or(Value::Text(text))
                }
                cell => cell,
            }));
        }
    }
    Ok(rows)
}

fn cells(array: &dyn Array) -> Result<Vec<Value>> {
    let present = |at: usize, value: Value| if array.is_valid(at) { value } else { Value::Null };
    Ok(match (array.data_type(), shape_of(array.data_type())) {
        (DataType::Utf8View, _) => array.as_string_view().iter().map(Value::from).collect(),
        (DataType::List(_), _) => {
            let list = |(at, items): (usize, Option<_>)| {
                Ok(present(at, Value::List(items.as_deref().map_or(Ok(Vec::new()), cells)?)))
            };
            array.as_list::<i32>().iter().enumerate().map(list).collect::<Result<_>>()?
        }
        (DataType::Struct(fields), _) => {
            let members = array.as_struct().columns().iter().map(|member| cells(member));
            let mut members = members.collect::<Result<Vec<_>>>()?;
            let object = |at: usize| {
                let member = |(field, values): (&arrow_schema::FieldRef, &mut Vec<Value>)| {
                    (field.name().clone(), std::mem::take(&mut values[at]))
                };
                present(at, Value::Object(fields.iter().zip(&mut members).map(member).collect()))
            };
            (0..array.len()).map(object).collect()
        }
        (_, Some(Shape::Scalar { ty, .. })) => to_values(array)?.into_iter().map(|value| shown(value, ty)).collect(),
        (_, Some(_)) => to_values(array)?,
        (_, None) => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::default()).map_err(Error::invalid)?;
            (0..array.len()).map(|at| present(at, formatter.value(at).to_string().into())).collect()
        }
    })
}

fn shown(value: Value, ty: ScalarType) -> Value {
    match (value, ty) {
        (Value::Float(float), _) if !float.is_finite() => Value::Float(float).to_text(FloatStyle::Scientific).into(),
        (float @ Value::Float(_), ScalarType::Float) => float.with_single_precision_digits(),
        (Value::Text(digits), ScalarType::Binary(_)) => format!("\\x{}", digits.to_ascii_lowercase()).into(),
        (value, _) => value,
    }
}
