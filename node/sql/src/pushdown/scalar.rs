//! SQL's expressions as the engine's scalars.
//!
//! A short list of forms is known to mean the same in both, and runs in the engine's own kernels. Any other form is
//! sent as a function that the owners evaluate with DataFusion, once for each distinct value if it reads one column.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, FieldRef, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{self as logical, Case, Expr, ExprSchemable, Volatility};
use volans_shared::plan::{self, Arrays, DocumentPath, Operator, Scalar, Unary, Width};
use volans_shared::schema::{ScalarType, Shape};
use volans_shared::{Decimal, Kind, Value};

use super::function::Function;
use crate::catalog::{SourceColumn, shape_of};
use crate::dialect;
use crate::types::{SqlType, Zone};

const SECOND: i64 = 1_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// Translates expressions whose columns have no table's name.
pub(crate) struct Translator<'a> {
    columns: Vec<SourceColumn>,
    schema: DFSchema,
    state: &'a SessionState,
}

impl<'a> Translator<'a> {
    pub(crate) fn new(columns: Vec<SourceColumn>, state: &'a SessionState) -> Option<Self> {
        let fields = columns.iter().map(|column| (None, column.field.clone())).collect();
        Some(Self { schema: DFSchema::new_with_metadata(fields, HashMap::new()).ok()?, columns, state })
    }

    pub(super) fn state(&self) -> &'a SessionState {
        self.state
    }

    pub(super) fn columns(&self) -> &[SourceColumn] {
        &self.columns
    }

    pub(super) fn into_columns(self) -> Vec<SourceColumn> {
        self.columns
    }

    pub(super) fn type_of(&self, expr: &Expr) -> Option<DataType> {
        expr.get_type(&self.schema).ok()
    }

    fn column(&self, name: &str) -> Option<&SourceColumn> {
        self.columns.iter().find(|column| column.field.name() == name)
    }

    /// A scalar whose values the engine compares, sorts and groups as SQL does. Arrays, bytes and intervals are not such.
    pub(super) fn ordered(&self, expr: &Expr) -> Option<Scalar> {
        kind_of(&self.type_of(expr)?)?;
        self.native(expr).or_else(|| self.call(expr))
    }

    fn native(&self, expr: &Expr) -> Option<Scalar> {
        if let Some((operator, left, right)) = dialect::arithmetic(expr) {
            return self.arithmetic(operator, left, right, &self.type_of(expr)?);
        }
        match expr {
            Expr::Column(column) => Some(self.column(&column.name)?.scalar.clone()),
            Expr::Literal(value, _) => literal_value(value).map(Scalar::constant),
            Expr::Cast(cast) => self.widening(&cast.expr, cast.field.data_type()),
            Expr::Case(case) => self.case(case),
            Expr::ScalarFunction(call) => self.function(call).or_else(|| Some(self.document_column(expr)?.scalar)),
            _ => None,
        }
    }

    fn arithmetic(&self, operator: logical::Operator, left: &Expr, right: &Expr, result: &DataType) -> Option<Scalar> {
        let operator = match operator {
            logical::Operator::Plus => Operator::Add,
            logical::Operator::Minus => Operator::Subtract,
            logical::Operator::Multiply => Operator::Multiply,
            logical::Operator::Divide => Operator::Divide,
            logical::Operator::Modulo => Operator::Remainder,
            _ => return None,
        };
        let [left_kind, right_kind] = [left, right].map(|side| kind_of(&self.type_of(side)?).filter(|k| k.is_number()));
        let kinds = (left_kind?, right_kind?);
        let width = match (result, kinds) {
            (DataType::Int16, (Kind::Int, Kind::Int)) => Width::Int16,
            (DataType::Int32, (Kind::Int, Kind::Int)) => Width::Int32,
            (DataType::Int64, (Kind::Int, Kind::Int)) => Width::Int64,
            (DataType::Float64, _) if operator != Operator::Remainder => Width::Float64,
            (DataType::Decimal128(digits, scale), (left, right)) => {
                let exact_scale = match operator {
                    Operator::Add | Operator::Subtract => left.scale()?.max(right.scale()?),
                    Operator::Multiply => left.scale()? + right.scale()?,
                    Operator::Divide | Operator::Remainder => return None,
                };
                // The engine does not round, as a product with very many decimals needs.
                (exact_scale == scale.unsigned_abs() && kinds != (Kind::Int, Kind::Int))
                    .then_some(Width::Digits(*digits))?
            }
            _ => return None,
        };
        Some(Scalar::arithmetic(operator, self.ordered(left)?, self.ordered(right)?, width))
    }

    fn widening(&self, of: &Expr, to: &DataType) -> Option<Scalar> {
        let from = self.type_of(of)?;
        let converts = match (kind_of(&from)?, kind_of(to)?) {
            (Kind::Int, Kind::Int) | (Kind::Float, Kind::Float) if from.primitive_width() <= to.primitive_width() => {
                false
            }
            (Kind::Decimal(from), Kind::Decimal(to)) if from <= to => from < to,
            (Kind::Int, Kind::Decimal(_)) | (Kind::Date, Kind::Micros) => true,
            (Kind::Int | Kind::Decimal(_), Kind::Float) if *to == DataType::Float64 => true,
            _ => return None,
        };
        let of = self.ordered(of)?;
        Some(if converts { Scalar::Convert { of: Box::new(of), to: kind_of(to)? } } else { of })
    }

    fn case(&self, case: &Case) -> Option<Scalar> {
        let branch = |(when, then): &(Box<Expr>, Box<Expr>)| {
            let condition = match &case.expr {
                Some(subject) => subject.as_ref().clone().eq(when.as_ref().clone()),
                None => when.as_ref().clone(),
            };
            Some((self.filter(&condition, true)?, self.ordered(then)?))
        };
        let otherwise = match &case.else_expr {
            Some(otherwise) => self.ordered(otherwise)?,
            None => Scalar::constant(Value::Null),
        };
        let branches = case.when_then_expr.iter().map(branch).collect::<Option<_>>()?;
        Some(Scalar::Case { branches, otherwise: Box::new(otherwise) })
    }

    fn function(&self, call: &ScalarFunction) -> Option<Scalar> {
        let unary = |function, of: &Expr, takes: DataType| {
            (self.type_of(of)? == takes).then_some(())?;
            Some(Scalar::Unary { function, of: Box::new(self.ordered(of)?) })
        };
        match (call.name(), call.args.as_slice()) {
            ("floor", [of]) => unary(Unary::Floor, of, DataType::Float64),
            ("ceil", [of]) => unary(Unary::Ceil, of, DataType::Float64),
            ("abs", [of]) => unary(Unary::Abs, of, DataType::Float64),
            ("length", [of]) => unary(Unary::Length, of, DataType::Utf8View),
            // The engine takes -0 for 0 by itself.
            ("sort_key", [of]) if self.type_of(of)?.is_floating() => self.ordered(of),
            ("coalesce", all) => all.iter().map(|of| self.ordered(of)).collect::<Option<_>>().map(Scalar::Coalesce),
            ("date_trunc", [unit, of]) if ["second", "minute", "hour", "day"].contains(&text_literal(unit)?) => {
                self.bucket(of, resolution(text_literal(unit)?)?)
            }
            _ => None,
        }
    }

    /// A timestamp rounded down on the session's clock, which must be UTC's if the timestamp has a zone.
    fn bucket(&self, of: &Expr, width: i64) -> Option<Scalar> {
        let DataType::Timestamp(TimeUnit::Microsecond, zone) = self.type_of(of)? else { return None };
        if zone.is_some() && Zone::of(self.state.config_options()).ok()? != Zone::UTC {
            return None;
        }
        Some(Scalar::Bucket { of: Box::new(self.ordered(of)?), width })
    }

    /// `doc -> 'a' ->> 'b'` of a collection, which the engine reads without parsing the rest of the document.
    pub(super) fn document_column(&self, expr: &Expr) -> Option<SourceColumn> {
        let (mut keys, mut inner) = (Vec::new(), expr);
        while let Expr::ScalarFunction(call) = inner {
            let operator = if keys.is_empty() { "json_get_text" } else { "json_get" };
            let [of, key] = call.args.as_slice() else { return None };
            // The engine would take a key of digits for a position in an array.
            let key = text_literal(key).filter(|key| call.name() == operator && key.parse::<i64>().is_err())?;
            keys.insert(0, key.to_owned());
            inner = of;
        }
        let document = self.column(&inner.try_as_col()?.name)?;
        if keys.is_empty() || document.scalar != Scalar::First(plan::Expr::Json) {
            return None;
        }
        let path = Scalar::First(plan::Expr::Path(DocumentPath { keys, arrays: Arrays::Index }));
        Some(SourceColumn {
            field: SqlType::Text.field(expr.to_string(), true).into(),
            scalar: Scalar::Call { function: Function::JsonText.encode()?, args: vec![path] },
            shape: Shape::Scalar { ty: ScalarType::Text, many: false },
        })
    }

    pub(super) fn call(&self, expr: &Expr) -> Option<Scalar> {
        let mut arguments: Vec<SourceColumn> = Vec::new();
        let mut argument = |column: SourceColumn| {
            let name = named(column.field.name());
            if !arguments.contains(&column) {
                arguments.push(column);
            }
            name
        };
        let mut is_pure = true;
        let body = expr.clone().transform_down(|part| {
            if let Some(column) = self.document_column(&part) {
                return Ok(Transformed::yes(argument(column)));
            }
            match part {
                Expr::ScalarFunction(mut call) => {
                    is_pure &= call.func.signature().volatility != Volatility::Volatile;
                    if let Some(column) = self.coarse_time(&call) {
                        call.args[1] = argument(column);
                    }
                    Ok(Transformed::yes(Expr::ScalarFunction(call)))
                }
                Expr::Column(column) => {
                    self.column(&column.name).cloned().map(&mut argument);
                    Ok(Transformed::no(Expr::Column(column)))
                }
                other => Ok(Transformed::no(other)),
            }
        });
        let body = body.ok()?.data;
        if !is_pure || arguments.is_empty() {
            return None;
        }
        let result = shape_of(&SqlType::from_arrow(&self.type_of(expr)?).ok()?).ok()?;
        let function = Function::of_expression(&body, &arguments, result, self.state)?.encode()?;
        Some(Scalar::Call { function, args: arguments.into_iter().map(|column| column.scalar).collect() })
    }

    /// A year or a month depends only on the day, and there are far fewer days to evaluate than timestamps.
    fn coarse_time(&self, call: &ScalarFunction) -> Option<SourceColumn> {
        let ("date_trunc" | "date_part" | "extract", [unit, of]) = (call.name(), call.args.as_slice()) else {
            return None;
        };
        let width = resolution(text_literal(unit)?).filter(|width| *width > SECOND)?;
        let (_, field): (_, FieldRef) = of.to_field(&self.schema).ok()?;
        Some(SourceColumn {
            scalar: self.bucket(of, width)?,
            shape: shape_of(&SqlType::from_field(&field).ok()?).ok()?,
            field: field.as_ref().clone().with_name(format!("{of} / {width}")).with_nullable(true).into(),
        })
    }
}

/// The longest span of time within which this unit never changes.
fn resolution(unit: &str) -> Option<i64> {
    match unit {
        "second" => Some(SECOND),
        "minute" => Some(MINUTE),
        "hour" => Some(HOUR),
        "day" | "dow" | "isodow" | "doy" | "week" | "month" | "quarter" | "year" | "isoyear" => Some(DAY),
        _ => None,
    }
}

pub(super) fn kind_of(ty: &DataType) -> Option<Kind> {
    Some(match ty {
        DataType::Boolean => Kind::Bool,
        DataType::Int16 | DataType::Int32 | DataType::Int64 => Kind::Int,
        DataType::Float32 | DataType::Float64 => Kind::Float,
        DataType::Decimal128(_, scale) => Kind::Decimal(u8::try_from(*scale).ok()?),
        DataType::Utf8 | DataType::Utf8View => Kind::Text,
        DataType::Date32 => Kind::Date,
        DataType::Time64(TimeUnit::Microsecond) => Kind::Time,
        DataType::Timestamp(TimeUnit::Microsecond, _) => Kind::Micros,
        _ => return None,
    })
}

pub(crate) fn literal_value(literal: &ScalarValue) -> Option<Value> {
    Some(match literal {
        _ if literal.is_null() => Value::Null,
        ScalarValue::Boolean(Some(flag)) => Value::Bool(*flag),
        ScalarValue::Int16(Some(number)) => Value::Int((*number).into()),
        ScalarValue::Int32(Some(number)) => Value::Int((*number).into()),
        ScalarValue::Int64(Some(number)) => Value::Int(*number),
        ScalarValue::Float32(Some(number)) => Value::Float((*number).into()),
        ScalarValue::Float64(Some(number)) => Value::Float(*number),
        ScalarValue::Decimal128(Some(units), _, scale) => {
            Value::Decimal(Decimal::new(*units, (*scale).try_into().ok()?))
        }
        ScalarValue::Utf8(Some(text)) | ScalarValue::Utf8View(Some(text)) => Value::Text(text.clone()),
        ScalarValue::Date32(Some(days)) => Value::Date(*days),
        ScalarValue::Time64Microsecond(Some(micros)) => Value::Time(*micros),
        ScalarValue::TimestampMicrosecond(Some(micros), _) => Value::Micros(*micros),
        _ => return None,
    })
}

pub(super) fn text_literal(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

pub(super) fn named(name: &str) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

pub(super) fn unqualified(expr: &Expr) -> Expr {
    logical::expr_rewriter::unnormalize_col(expr.clone().unalias_nested().data)
}
