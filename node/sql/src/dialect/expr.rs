//! Binds expressions: literals, casts, CASE, subscripts, and the forms of SQL that stand for functions.

use datafusion::common::ScalarValue;
use datafusion::functions::core::get_field;
use datafusion::logical_expr::{Case, Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::{self, AccessExpr, Expr as Sql, Spanned, Subscript, Value};

use super::binder::{Binder, Typed};
use super::coerce::decimal;
use super::{Name, plan};
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::interval::Interval;
use crate::types::{self, Coercion, SqlType, numeric};

/// The types whose values are OIDs but are written as names. Functions of the system catalogs convert them.
const OBJECT_TYPES: [&str; 5] = ["regclass", "regtype", "regnamespace", "regproc", "regrole"];

/// The collations that order by bytes, as all text here does.
const COLLATIONS: [&str; 4] = ["C", "POSIX", "default", "ucs_basic"];

pub(super) fn without_parentheses(mut expr: &Sql) -> &Sql {
    while let Sql::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

fn object_type(data_type: &ast::DataType) -> Option<&'static str> {
    let name = match data_type {
        ast::DataType::Regclass => return Some("regclass"),
        ast::DataType::Custom(name, _) => &name.0.last()?.as_ident()?.value,
        _ => return None,
    };
    OBJECT_TYPES.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

impl Binder<'_> {
    pub(super) fn expr(&mut self, expr: &Sql) -> Result<Typed> {
        self.nested(|binder| binder.bind(expr)).map_err(|error| error.at_node(expr))
    }

    pub(super) fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Sql>) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn predicate(&mut self, expr: &Sql, construct: &str) -> Result<Expr> {
        let value = self.expr(expr)?;
        self.condition(value, construct).map_err(|error| error.at_node(expr))
    }

    /// Binds an expression whose value will be read as text, so that a `regclass` shows as its name.
    pub(super) fn shown(&mut self, expr: &Sql) -> Result<Typed> {
        let value = self.expr(expr)?;
        match without_parentheses(expr) {
            Sql::Cast { data_type, .. } if let Some(name) = object_type(data_type) => {
                self.call(&format!("{name}_name"), vec![value])
            }
            _ => Ok(value),
        }
    }

    fn bind(&mut self, expr: &Sql) -> Result<Typed> {
        let boolean = |test: fn(Expr) -> Expr, binder: &mut Self, operand, construct| {
            Ok(Typed::boolean(test(binder.predicate(operand, construct)?)))
        };
        match expr {
            Sql::Identifier(ident) => self.identifier(ident),
            Sql::CompoundIdentifier(parts) => Ok(self.column(&parts.iter().collect::<Vec<_>>())?.1),
            Sql::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain),
            Sql::Value(value) => self.literal(&value.value),
            Sql::TypedString(typed) => self.cast(&Sql::Value(typed.value.clone()), &typed.data_type),
            Sql::Interval(interval) => self.interval(interval),
            Sql::Nested(inner) => self.expr(inner),
            Sql::Collate { expr, collation } => self.collate(expr, collation),
            Sql::Cast { kind: ast::CastKind::Cast | ast::CastKind::DoubleColon, expr, data_type, format: None } => {
                self.cast(expr, data_type)
            }
            Sql::UnaryOp { op, expr } => self.unary(*op, expr),
            Sql::BinaryOp { left, op, right } => self.binary(left, op, right),
            Sql::IsTrue(operand) => boolean(Expr::is_true, self, operand, "IS TRUE"),
            Sql::IsNotTrue(operand) => boolean(Expr::is_not_true, self, operand, "IS NOT TRUE"),
            Sql::IsFalse(operand) => boolean(Expr::is_false, self, operand, "IS FALSE"),
            Sql::IsNotFalse(operand) => boolean(Expr::is_not_false, self, operand, "IS NOT FALSE"),
            Sql::IsUnknown(operand) => boolean(Expr::is_null, self, operand, "IS UNKNOWN"),
            Sql::IsNotUnknown(operand) => boolean(Expr::is_not_null, self, operand, "IS NOT UNKNOWN"),
            Sql::IsNull(operand) => self.null_test(operand, Expr::is_null),
            Sql::IsNotNull(operand) => self.null_test(operand, Expr::is_not_null),
            Sql::IsDistinctFrom(left, right) => self.comparison(left, Operator::IsDistinctFrom, right),
            Sql::IsNotDistinctFrom(left, right) => self.comparison(left, Operator::IsNotDistinctFrom, right),
            Sql::Between { expr, negated, low, high } => self.between(expr, low, high, *negated),
            Sql::InList { expr, list, negated } => self.in_list(expr, list, *negated),
            Sql::InSubquery { expr, subquery, negated } => self.quantified_subquery(
                expr,
                if *negated { Operator::NotEq } else { Operator::Eq },
                subquery,
                *negated,
            ),
            Sql::AnyOp { left, compare_op, right, .. } => self.quantified(left, compare_op, right, false),
            Sql::AllOp { left, compare_op, right } => self.quantified(left, compare_op, right, true),
            Sql::Like { .. } | Sql::ILike { .. } | Sql::SimilarTo { .. } => self.pattern_match(expr),
            Sql::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Sql::Exists { subquery, negated } => self.exists(subquery, *negated),
            Sql::Subquery(query) => self.scalar_subquery(query),
            Sql::Function(function) => self.function(function),
            Sql::Array(array) => self.array(&array.elem, None),
            Sql::Tuple(fields) => self.row(fields),
            _ => self.special_syntax(expr),
        }
    }

    fn identifier(&mut self, ident: &ast::Ident) -> Result<Typed> {
        match Name::from(ident) {
            Name { text, quoted: false, .. } if matches!(text.as_str(), "current_schema" | "current_role") => {
                self.call(&text, Vec::new())
            }
            _ => Ok(self.column(&[ident])?.1),
        }
    }

    fn literal(&mut self, value: &Value) -> Result<Typed> {
        match value {
            Value::Number(digits, _) => self.number(digits),
            Value::SingleQuotedString(text)
            | Value::EscapedStringLiteral(text)
            | Value::UnicodeStringLiteral(text)
            | Value::NationalStringLiteral(text)
            | Value::DollarQuotedString(ast::DollarQuotedString { value: text, .. }) => Ok(Typed::unknown(text)),
            Value::Boolean(value) => Ok(Typed::boolean(lit(*value))),
            Value::Null => Ok(Typed::new(lit(ScalarValue::Utf8View(None)), SqlType::Unknown)),
            Value::Placeholder(id) => self.parameter(id),
            other => Err(SqlError::unsupported(format!("the literal {other}"))),
        }
    }

    /// A number gets the first type that holds it. One with more than 38 digits is a double.
    pub(super) fn number(&mut self, digits: &str) -> Result<Typed> {
        if let Ok(value) = digits.parse::<i64>() {
            let narrow = i32::try_from(value).map(|value| Typed::new(lit(value), SqlType::Integer));
            return Ok(narrow.unwrap_or_else(|_| Typed::new(lit(value), SqlType::BigInt)));
        }
        Ok(match numeric::parse_exact(digits)? {
            Some((value, digits)) => decimal(Some(value), digits),
            None => Typed::new(lit(types::parse_value(digits, &SqlType::Double, &self.zone)?), SqlType::Double),
        })
    }

    fn interval(&mut self, interval: &ast::Interval) -> Result<Typed> {
        let value = self.expr(&interval.value)?;
        let Some(field) = interval.last_field.as_ref().or(interval.leading_field.as_ref()) else {
            return self.coerce(value, &SqlType::Interval, Coercion::Implicit);
        };
        // The last field is the unit of a bare number, and all below it is cut off.
        let unit = field.to_string().to_ascii_lowercase();
        let text = value.as_str().ok_or_else(|| SqlError::syntax("INTERVAL must be followed by a quoted text"))?;
        let span = lit(ScalarValue::IntervalMonthDayNano(Some(Interval::parse(text, &unit)?.pack()?)));
        let cuts = matches!(unit.as_str(), "year" | "month" | "day" | "hour" | "minute");
        let expr = if cuts { functions::call("date_trunc", vec![plan::text(unit), span])? } else { span };
        Ok(Typed::new(expr, SqlType::Interval))
    }

    fn collate(&mut self, expr: &Sql, collation: &ast::ObjectName) -> Result<Typed> {
        let (_, name) = Name::split(collation)?;
        if name.find(COLLATIONS).is_none() {
            return Err(SqlError::unsupported(format!("the collation \"{}\"", name.text)).at(name.span));
        }
        self.expr(expr)
    }

    fn cast(&mut self, operand: &Sql, data_type: &ast::DataType) -> Result<Typed> {
        if let Some(name) = object_type(data_type) {
            let value = self.expr(operand)?;
            return self.call(name, vec![value]);
        }
        let to = match data_type {
            // One character needs no padding, and tools write it so in their queries of the catalogs.
            ast::DataType::Char(None) | ast::DataType::Character(None) => SqlType::Char,
            other => SqlType::from_ast(other)?,
        };
        let value = match without_parentheses(operand) {
            Sql::Array(array) if to.element().is_some() => self.array(&array.elem, to.element())?,
            _ if to.is_text() => self.shown(operand)?,
            _ => self.expr(operand)?,
        };
        let value = self.cast_value(value, &to)?;
        match data_type {
            ast::DataType::Timestamp(Some(places @ ..6), _) | ast::DataType::Time(Some(places @ ..6), _) => {
                Ok(Typed::new(functions::call("round_time", vec![value.expr, lit(*places as i32)])?, to))
            }
            _ => Ok(value),
        }
    }

    pub(super) fn cast_value(&mut self, value: Typed, to: &SqlType) -> Result<Typed> {
        match to {
            _ if *to == SqlType::NUMERIC => self.numeric(value, Coercion::Explicit),
            SqlType::Array(element)
                if **element == SqlType::NUMERIC && matches!(value.ty.element(), Some(SqlType::Numeric(_))) =>
            {
                Ok(value)
            }
            _ => self.coerce(value, to, Coercion::Explicit),
        }
    }

    /// Binds `ARRAY[…]`, whose elements are cast to `element` if the array is.
    fn array(&mut self, items: &[Sql], element: Option<&SqlType>) -> Result<Typed> {
        let mut values = self.exprs(items)?;
        if values.iter().any(|value| value.ty.element().is_some()) {
            return Err(SqlError::unsupported("an array of more than one dimension"));
        }
        match element {
            Some(element) if items.is_empty() => {
                return self.coerce(Typed::unknown("{}"), &SqlType::array(element.clone()), Coercion::Implicit);
            }
            Some(element) => {
                values = values.into_iter().map(|value| self.cast_value(value, element)).collect::<Result<_>>()?
            }
            None if items.is_empty() => {
                return Err(SqlError::new(state::INDETERMINATE_DATATYPE, "cannot determine type of empty array")
                    .with_hint("Cast it to the type that you want, as in ARRAY[]::integer[]."));
            }
            None => {}
        }
        let (exprs, ty) = self.unify(values, "ARRAY")?;
        Ok(Typed::new(functions::call("make_array", exprs)?, SqlType::array(ty)))
    }

    pub(super) fn row<'e>(&mut self, fields: impl IntoIterator<Item = &'e Sql>) -> Result<Typed> {
        let values = self.exprs(fields)?;
        self.record(values.into_iter().enumerate().map(|(n, value)| (format!("f{}", n + 1), value)).collect())
    }

    fn case(&mut self, operand: Option<&Sql>, arms: &[ast::CaseWhen], otherwise: Option<&Sql>) -> Result<Typed> {
        let operand = operand.map(|operand| self.expr(operand).and_then(|value| self.settle(value))).transpose()?;
        let mut conditions = Vec::new();
        for arm in arms {
            conditions.push(Box::new(match &operand {
                Some(operand) => {
                    let (operand, value) = (self.copy(operand)?, self.expr(&arm.condition)?);
                    self.compare(operand, Operator::Eq, value).map_err(|error| error.at(arm.condition.span()))?
                }
                None => self.predicate(&arm.condition, "CASE/WHEN")?,
            }));
        }
        let results = self.exprs(arms.iter().map(|arm| &arm.result).chain(otherwise))?;
        let (mut results, ty) = self.unify(results, "CASE")?;
        let otherwise = otherwise.and_then(|_| results.pop()).map(Box::new);
        let arms = conditions.into_iter().zip(results.into_iter().map(Box::new)).collect();
        Ok(Typed::new(Expr::Case(Case::new(None, arms, otherwise)), ty))
    }

    /// Binds a chain of subscripts and fields. The parser counts the dots of `table.column[1]` into it.
    fn access(&mut self, root: &Sql, mut chain: &[AccessExpr]) -> Result<Typed> {
        let mut value = match root {
            Sql::Identifier(first) => {
                let mut parts = vec![first];
                while let [AccessExpr::Dot(Sql::Identifier(part)), rest @ ..] = chain {
                    parts.push(part);
                    chain = rest;
                }
                self.column(&parts)?.1
            }
            _ => self.expr(root)?,
        };
        if chain.len() > super::MAX_NESTING {
            return Err(SqlError::new(state::STATEMENT_TOO_COMPLEX, "too many subscripts"));
        }
        for step in chain {
            value = match step {
                AccessExpr::Dot(Sql::Identifier(name)) => field(value, &Name::from(name))?,
                AccessExpr::Dot(other) => return Err(SqlError::unsupported(format!("the field {other}"))),
                AccessExpr::Subscript(subscript) => self.subscript(value, subscript)?,
            };
        }
        Ok(value)
    }

    fn subscript(&mut self, value: Typed, subscript: &Subscript) -> Result<Typed> {
        let bound = |binder: &mut Self, expr: Option<&Sql>, default: i32| match expr {
            Some(expr) => {
                binder.expr(expr).and_then(|index| binder.coerce(index, &SqlType::Integer, Coercion::Assignment))
            }
            None => Ok(Typed::new(lit(default), SqlType::Integer)),
        };
        let (name, args) = match (&value.ty, subscript) {
            (SqlType::Jsonb, Subscript::Index { index }) => ("json_get", vec![value, self.expr(index)?]),
            (SqlType::Array(_), Subscript::Index { index }) => {
                ("array_element", vec![value, bound(self, Some(index), 0)?])
            }
            (SqlType::Array(_), Subscript::Slice { lower_bound, upper_bound, stride: None }) => {
                let (low, high) = (bound(self, lower_bound.as_ref(), 1)?, bound(self, upper_bound.as_ref(), i32::MAX)?);
                ("array_slice", vec![value, low, high])
            }
            (ty, _) => {
                let message =
                    format!("cannot subscript type {} because it does not support subscripting", ty.base_name());
                return Err(SqlError::new(state::DATATYPE_MISMATCH, message));
            }
        };
        self.builtin(name, args)
    }
}

/// A field of a record.
pub(super) fn field(record: Typed, name: &Name) -> Result<Typed> {
    let SqlType::Record(fields) = &record.ty else {
        let message =
            format!("column notation .{} applied to type {}, which is not a composite type", name.text, record.ty);
        return Err(SqlError::new(state::WRONG_OBJECT_TYPE, message).at(name.span));
    };
    let names = || fields.iter().map(|(name, _)| name);
    let Some(position) = name.find(names()) else {
        let message = format!("could not identify column \"{}\" in record data type", name.text);
        return Err(SqlError::new(state::UNDEFINED_COLUMN, message).at(name.span).suggest(&name.text, names()));
    };
    let (name, ty) = &fields[position];
    Ok(Typed::new(get_field().call(vec![record.expr, lit(name.as_str())]), ty.clone()))
}
