//! PostgreSQL's rules for giving types to literals and parameters, for casts, and for the type that values share.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, cast, lit};

use super::binder::{Binder, Typed};
use super::{OutputColumn, plan};
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::{self, Coercion, Numeric, SqlType, coercion, numeric};

const MAX_PARAMETERS: usize = 65_535;

/// Casts without asking whether the cast is allowed.
pub(super) fn convert(expr: Expr, from: &SqlType, to: &SqlType, explicit: bool) -> Result<Expr> {
    if !types::is_lossless(from, to) {
        return functions::call(
            "convert",
            vec![expr, plan::text(from.encode()), plan::text(to.encode()), lit(explicit)],
        );
    }
    let target = to.arrow();
    Ok(if from.arrow() == target { expr } else { cast(expr, target) })
}

/// The type whose cast gives the text that a client would see. A cast to TEXT spells a boolean out.
pub(super) fn text_type(ty: &SqlType) -> SqlType {
    if *ty == SqlType::Boolean { SqlType::Char } else { SqlType::Text }
}

fn placeholder(index: usize, ty: &SqlType) -> Expr {
    let field = Arc::new(Field::new("", ty.arrow(), true));
    Expr::Placeholder(Placeholder::new_with_field(format!("${}", index + 1), Some(field)))
}

/// The position among the parameters of `$1`, `$2` and so on.
fn parameter_index(id: &str) -> Option<usize> {
    id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1).filter(|index| *index < MAX_PARAMETERS)
}

pub(super) fn decimal(value: Option<i128>, digits: Numeric) -> Typed {
    Typed::new(
        lit(ScalarValue::Decimal128(value, digits.precision, digits.scale.cast_signed())),
        SqlType::Numeric(digits),
    )
}

pub(super) fn integer(value: &Typed) -> Option<i64> {
    match value.expr.as_literal()? {
        ScalarValue::Int16(value) => value.map(i64::from),
        ScalarValue::Int32(value) => value.map(i64::from),
        ScalarValue::Int64(value) => *value,
        _ => None,
    }
}

/// The type that values of both types become in a CASE, a UNION or an array.
pub(super) fn common_type(a: &SqlType, b: &SqlType) -> Option<SqlType> {
    let implicit = |from, to| coercion(from, to) == Some(Coercion::Implicit);
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (SqlType::Unknown, other) | (other, SqlType::Unknown) => other.without_modifier(),
        (SqlType::Numeric(_), other) | (other, SqlType::Numeric(_)) if other.digits().is_some() => {
            SqlType::Numeric(a.digits()?.union(b.digits()?))
        }
        (SqlType::Array(a), SqlType::Array(b)) => SqlType::array(common_type(a, b)?),
        (SqlType::Record(a), SqlType::Record(b)) if a.len() == b.len() => {
            let fields = a.iter().zip(b).map(|((name, a), (_, b))| Some((name.clone(), common_type(a, b)?)));
            SqlType::Record(fields.collect::<Option<_>>()?)
        }
        (SqlType::Varchar(_), SqlType::Varchar(_)) => SqlType::Varchar(None),
        _ if a.is_text() && b.is_text() => SqlType::Text,
        _ if implicit(a, b) => b.clone(),
        _ if implicit(b, a) => a.clone(),
        _ => return None,
    })
}

/// Reads `'now'`, `'today'`, `'tomorrow'` and `'yesterday'`, which depend on when the query runs.
fn moment(text: &str, to: &SqlType) -> Result<Option<Expr>> {
    if !matches!(to, SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz) {
        return Ok(None);
    }
    let now = || functions::call("now", Vec::new());
    let days = match text.trim_ascii().to_ascii_lowercase().as_str() {
        "now" => return convert(now()?, &SqlType::TimestampTz, to, true).map(Some),
        "yesterday" => -1,
        "today" => 0,
        "tomorrow" => 1,
        _ => return Ok(None),
    };
    let today = convert(now()?, &SqlType::TimestampTz, &SqlType::Date, true)?;
    convert(functions::call("date_add", vec![today, lit(days)])?, &SqlType::Date, to, true).map(Some)
}

impl Binder<'_> {
    pub(super) fn parameter(&mut self, id: &str) -> Result<Typed> {
        let index = parameter_index(id).filter(|_| self.views.is_empty());
        let index =
            index.ok_or_else(|| SqlError::new(state::UNDEFINED_PARAMETER, format!("there is no parameter {id}")))?;
        if self.parameters.len() <= index {
            self.parameters.resize(index + 1, None);
        }
        let ty = self.parameters[index].clone().unwrap_or(SqlType::Unknown);
        Ok(Typed::new(placeholder(index, &ty), ty))
    }

    /// Converts to exactly `to`, if PostgreSQL would in this context.
    pub(super) fn coerce(&mut self, value: Typed, to: &SqlType, context: Coercion) -> Result<Typed> {
        let Typed { expr, ty: from } = value;
        if from == *to {
            return Ok(Typed::new(expr, from));
        }
        if coercion(&from, to).is_none_or(|needed| needed > context) {
            let message = format!("cannot cast type {} to {}", from.base_name(), to.base_name());
            return Err(SqlError::new(state::CANNOT_COERCE, message));
        }
        let explicit = context == Coercion::Explicit;
        let expr = match expr {
            Expr::Placeholder(Placeholder { id, .. }) if from == SqlType::Unknown => {
                let inferred = match to {
                    SqlType::Varchar(_) => SqlType::Varchar(None),
                    other => other.clone(),
                };
                if let Some(slot) = parameter_index(&id).and_then(|index| self.parameters.get_mut(index)) {
                    slot.get_or_insert(inferred);
                }
                let value = self.parameter(&id)?;
                return self.coerce(value, to, context);
            }
            Expr::Literal(value, _) if value.is_null() => plan::null(to)?,
            Expr::Literal(ScalarValue::Utf8View(Some(text)), _) if let Some(expr) = moment(&text, to)? => expr,
            Expr::Literal(ScalarValue::Utf8View(Some(text)), _) if from == SqlType::Unknown && !explicit => {
                lit(types::parse_value(&text, to, &self.zone)?)
            }
            Expr::Literal(value, _) => {
                let converted = types::convert(&value.to_array()?, &from, to, &self.zone, explicit)?;
                lit(ScalarValue::try_from_array(&converted, 0)?)
            }
            expr => convert(expr, &from, to, explicit)?,
        };
        Ok(Typed::new(expr, to.clone()))
    }

    pub(super) fn implicit(&mut self, value: Typed, to: &SqlType) -> Result<Expr> {
        Ok(self.coerce(value, to, Coercion::Implicit)?.expr)
    }

    /// Converts to a NUMERIC of the digits that the value itself has.
    pub(super) fn numeric(&mut self, value: Typed, context: Coercion) -> Result<Typed> {
        let exact = match (value.as_str(), integer(&value)) {
            (Some(text), _) if value.ty == SqlType::Unknown => numeric::parse_exact(text)?,
            (_, Some(whole)) => numeric::smallest_type(whole.into(), 0).map(|digits| (whole.into(), digits)),
            _ => None,
        };
        if let Some((units, digits)) = exact {
            return Ok(decimal(Some(units), digits));
        }
        if value.ty == SqlType::Unknown && value.expr.as_literal().is_some_and(ScalarValue::is_null) {
            return Ok(decimal(None, Numeric::computed(1, 0)));
        }
        let to = value.ty.digits().map_or(SqlType::NUMERIC, |digits| SqlType::Numeric(digits).without_modifier());
        self.coerce(value, &to, context)
    }

    /// Gives a value that has no type that of another, but not its length or its precision.
    pub(super) fn like(&mut self, value: Typed, other: &SqlType) -> Result<Typed> {
        match other {
            _ if value.ty != SqlType::Unknown => Ok(value),
            SqlType::Numeric(_) => self.numeric(value, Coercion::Implicit),
            SqlType::Array(element) if matches!(**element, SqlType::Numeric(_)) => {
                self.coerce(value, &SqlType::array(SqlType::NUMERIC), Coercion::Implicit)
            }
            _ if other.is_text() || *other == SqlType::Unknown => {
                self.coerce(value, &SqlType::Text, Coercion::Implicit)
            }
            _ => self.coerce(value, &other.without_modifier(), Coercion::Implicit),
        }
    }

    /// Makes text of a value that nothing else has given a type.
    pub(super) fn settle(&mut self, value: Typed) -> Result<Typed> {
        self.like(value, &SqlType::Text)
    }

    /// Converts values to the one type that they share. `construct` names their place for an error.
    pub(super) fn unify(&mut self, values: Vec<Typed>, construct: &str) -> Result<(Vec<Expr>, SqlType)> {
        let common = |values: &[Typed]| {
            let first = values.first().map_or(SqlType::Unknown, |first| first.ty.clone());
            values.iter().try_fold(first, |so_far, value| {
                common_type(&so_far, &value.ty).ok_or_else(|| {
                    let (a, b) = (so_far.base_name(), value.ty.base_name());
                    SqlError::new(state::DATATYPE_MISMATCH, format!("{construct} types {a} and {b} cannot be matched"))
                })
            })
        };
        let known = common(&values)?;
        let adapt = |value: Typed| match known {
            SqlType::Numeric(_) if integer(&value).is_some() => self.numeric(value, Coercion::Implicit),
            _ => self.like(value, &known),
        };
        let values = values.into_iter().map(adapt).collect::<Result<Vec<_>>>()?;
        let ty = match common(&values)? {
            SqlType::Unknown => SqlType::Text,
            SqlType::Text if known.is_text() && known != SqlType::Char => known,
            ty => ty,
        };
        Ok((values.into_iter().map(|value| self.implicit(value, &ty)).collect::<Result<_>>()?, ty))
    }

    /// Converts a value that is to be stored in `target`.
    pub(super) fn assign(&mut self, mut value: Typed, target: &OutputColumn) -> Result<Typed> {
        // A client says NUMERIC without digits, and the column's are the ones that the value must have.
        if let (Expr::Placeholder(Placeholder { id, .. }), SqlType::Numeric(_)) = (&value.expr, &target.ty)
            && let Some(index) = parameter_index(id).filter(|_| value.ty == SqlType::NUMERIC)
        {
            let free = Numeric::UNCONSTRAINED;
            let digits =
                target.ty.digits().filter(|own| own.scale > free.scale || own.whole_digits() > free.whole_digits());
            self.parameters[index] = Some(digits.map_or(SqlType::NUMERIC, SqlType::Numeric));
            value = self.parameter(&id.clone())?;
        }
        if coercion(&value.ty, &target.ty).is_none_or(|needed| needed > Coercion::Assignment) {
            let (name, to, from) = (&target.name, target.ty.base_name(), value.ty.base_name());
            let message = format!("column \"{name}\" is of type {to} but expression is of type {from}");
            return Err(SqlError::new(state::DATATYPE_MISMATCH, message).with_hint("Rewrite or cast the expression."));
        }
        self.coerce(value, &target.ty, Coercion::Assignment)
    }

    /// A value that must be true, false or NULL, as the argument of `construct`.
    pub(super) fn condition(&mut self, value: Typed, construct: &str) -> Result<Expr> {
        if !matches!(value.ty, SqlType::Boolean | SqlType::Unknown) {
            let message = format!("argument of {construct} must be type boolean, not type {}", value.ty.base_name());
            return Err(SqlError::new(state::DATATYPE_MISMATCH, message));
        }
        self.implicit(value, &SqlType::Boolean)
    }

    pub(super) fn output_text(&mut self, value: Typed) -> Result<Expr> {
        let to = text_type(&value.ty);
        Ok(self.coerce(value, &to, Coercion::Explicit)?.expr)
    }

    pub(super) fn json(&mut self, value: Typed) -> Result<Expr> {
        match self.settle(value)? {
            Typed { expr, ty } if ty.is_json() => Ok(expr),
            Typed { expr, ty } => functions::call("json_of", vec![expr, plan::text(ty.encode())]),
        }
    }

    pub(super) fn record(&mut self, fields: Vec<(String, Typed)>) -> Result<Typed> {
        let (mut exprs, mut numbered, mut named) = (Vec::new(), Vec::new(), Vec::new());
        for (n, (name, value)) in fields.into_iter().enumerate() {
            let Typed { expr, ty } = self.settle(value)?;
            exprs.push(expr);
            numbered.push((format!("f{}", n + 1), ty.clone()));
            named.push((name, ty));
        }
        let record = Typed::new(functions::call("make_record", exprs)?, SqlType::Record(numbered));
        self.coerce(record, &SqlType::Record(named), Coercion::Implicit)
    }
}
