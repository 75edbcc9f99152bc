//! Casts and records. A kernel that must know more of a type than Arrow says gets it as a constant argument.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StructArray, UInt32Array, new_empty_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;

use super::call::{Call, Index};
use super::overload::{Overload, define};
use crate::error::{Result, SqlError};
use crate::types::{self, SqlType};

/// `convert(value, from, to, explicit)`
pub(super) const CONVERT: &str = "convert";

pub(super) fn overloads() -> Vec<Overload> {
    let record = |types: &[SqlType]| {
        SqlType::Record(types.iter().enumerate().map(|(n, ty)| (format!("f{}", n + 1), ty.clone())).collect())
    };
    vec![
        define("convert(any, text, text, bool) -> any", convert).internal(),
        define("make_record(any...) -> any", make_record).returning(record).internal().total(),
        define("only_row(any, int8) -> any", only_row).internal(),
        define("num_nulls(any...) -> int4", |c| count_nulls(c, true)).total(),
        define("num_nonnulls(any...) -> int4", |c| count_nulls(c, false)).total(),
    ]
}

fn decode(text: Option<&str>) -> Result<SqlType> {
    text.and_then(SqlType::decode).ok_or_else(|| SqlError::internal("a function lacks its constant type"))
}

pub(super) fn target(constants: &[Option<&ScalarValue>]) -> Result<SqlType> {
    decode(constants.get(2).copied().flatten().and_then(|value| value.try_as_str().flatten()))
}

/// Whether a call of `convert` fails for some values. Those between times, and to text or a double, never do.
pub(super) fn can_fail(args: &[Expr]) -> bool {
    let ty = |position: usize| SqlType::decode(args.get(position)?.as_literal()?.try_as_str()??);
    let is_time = |ty: &SqlType| matches!(ty, SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz);
    let Some((from, to)) = ty(1).zip(ty(2)) else { return true };
    !(to == SqlType::Text || is_time(&from) && is_time(&to) || from.is_number() && to == SqlType::Double)
}

pub(super) fn type_argument(call: &Call<'_>, position: usize) -> Result<SqlType> {
    decode(call.column::<&str>(position)?.get(0))
}

/// An argument with a value for each row, even if it is a constant.
pub(super) fn spread(call: &Call<'_>, position: usize) -> Result<ArrayRef> {
    match &call.args[position] {
        column if column.len() == call.rows => Ok(Arc::clone(column)),
        constant => Ok(take(constant, &UInt32Array::from(vec![0; call.rows]), None)?),
    }
}

fn convert(call: &Call<'_>) -> Result<ArrayRef> {
    if call.rows == 0 {
        return Ok(new_empty_array(call.returns));
    }
    let explicit = call.args[3].as_boolean().value(0);
    types::convert(&spread(call, 0)?, &type_argument(call, 1)?, &type_argument(call, 2)?, &call.zone()?, explicit)
}

fn make_record(call: &Call<'_>) -> Result<ArrayRef> {
    let DataType::Struct(fields) = call.returns else { return Err(SqlError::internal("a record is not a struct")) };
    let columns = (0..call.args.len()).map(|position| spread(call, position)).collect::<Result<_>>()?;
    Ok(Arc::new(StructArray::try_new_with_length(fields.clone(), columns, None, call.rows)?))
}

/// The value of a subquery, given how many rows it had.
fn only_row(call: &Call<'_>) -> Result<ArrayRef> {
    let counts = call.column::<i64>(1)?;
    if (0..call.rows).any(|row| counts.get(row) > Some(1)) { Err(SqlError::too_many_rows()) } else { spread(call, 0) }
}

fn count_nulls(call: &Call<'_>, null: bool) -> Result<ArrayRef> {
    let columns = call.columns::<Index>(0)?;
    call.each_row(|row| Ok(Some(columns.iter().filter(|column| column.get(row).is_none() == null).count() as i32)))
}
