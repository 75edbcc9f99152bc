//! Binds comparisons of values and of rows, BETWEEN, IN, and ANY and ALL over arrays.

use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, Operator, SortExpr, binary_expr, cast, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, Expr as Sql};

use super::binder::{Binder, Typed};
use super::coerce::{common_type, integer};
use super::expr::without_parentheses;
use super::operators::{comparison_operator, negate_if, no_operator, symbol};
use super::{calls, plan};
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::{Coercion, SqlType, numeric};

/// The fields of `(a, b)` or `ROW(a, b)`.
pub(super) fn row_fields(expr: &Sql) -> Option<Vec<&Sql>> {
    match without_parentheses(expr) {
        Sql::Tuple(fields) => Some(fields.iter().collect()),
        other => calls::arguments_of(other, "row"),
    }
}

/// Refuses to group or sort by JSON, which has no equality.
pub(super) fn check_comparable(ty: &SqlType) -> Result<()> {
    if ty.element().unwrap_or(ty) == &SqlType::Json {
        let error = SqlError::new(state::UNDEFINED_FUNCTION, "could not identify an equality operator for type json");
        return Err(error.with_hint("Cast it to jsonb."));
    }
    Ok(())
}

/// An expression that Arrow orders as PostgreSQL orders `value`.
fn ordered(expr: Expr, ty: &SqlType) -> Result<Expr> {
    if matches!(ty, SqlType::Interval | SqlType::Jsonb) { functions::call("sort_key", vec![expr]) } else { Ok(expr) }
}

/// Sorts by a value. Arrow puts -0 before 0, which shows only if a later key is to break the tie.
pub(super) fn sort_by(value: Typed, options: &ast::OrderByOptions, is_last: bool) -> Result<SortExpr> {
    check_comparable(&value.ty)?;
    let ascending = match &options.sort {
        None | Some(ast::OrderBySort::Asc) => true,
        Some(ast::OrderBySort::Desc) => false,
        Some(ast::OrderBySort::Using(operator)) => match operator.to_string().as_str() {
            "<" => true,
            ">" => false,
            other => return Err(SqlError::unsupported(format!("ORDER BY … USING {other}"))),
        },
    };
    let key = match value.ty.is_float() && !is_last {
        true => functions::call("sort_key", vec![value.expr])?,
        false => ordered(value.expr, &value.ty)?,
    };
    Ok(SortExpr::new(key, ascending, options.nulls_first.unwrap_or(!ascending)))
}

/// Joins the results for the items of a list as ANY or ALL does.
fn quantify(results: Vec<Expr>, all: bool) -> Typed {
    Typed::boolean(plan::balance(results, if all { Operator::And } else { Operator::Or }).unwrap_or(lit(all)))
}

impl Binder<'_> {
    pub(super) fn compare(&mut self, left: Typed, operator: Operator, right: Typed) -> Result<Expr> {
        let mut left = self.like(left, &right.ty)?;
        let mut right = self.like(right, &left.ty)?;
        if matches!(left.ty, SqlType::Numeric(_)) && integer(&right).is_some() {
            right = self.numeric(right, Coercion::Implicit)?;
        } else if matches!(right.ty, SqlType::Numeric(_)) && integer(&left).is_some() {
            left = self.numeric(left, Coercion::Implicit)?;
        }
        let ty = match common_type(&left.ty, &right.ty) {
            Some(SqlType::Real) if left.ty != right.ty => SqlType::Double,
            Some(ty) if check_comparable(&ty).is_ok() => ty,
            _ => return Err(no_operator(Some(&left.ty), operator.to_string().replace("!=", "<>"), &right.ty)),
        };
        if let (Some(a), Some(b)) = (left.ty.digits(), right.ty.digits())
            && a.whole_digits().max(b.whole_digits()) + a.scale.max(b.scale) > numeric::MAX_DIGITS
        {
            let wide = DataType::Decimal256(DECIMAL256_MAX_PRECISION, a.scale.max(b.scale).cast_signed());
            return Ok(binary_expr(cast(left.expr, wide.clone()), operator, cast(right.expr, wide)));
        }
        let (left, right) = (self.implicit(left, &ty)?, self.implicit(right, &ty)?);
        // Arrow's operators put a NULL element before the others, and PostgreSQL's after.
        if ty.element().is_some() && matches!(operator, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq) {
            return Ok(binary_expr(functions::call("array_compare", vec![left, right])?, operator, lit(0i32)));
        }
        Ok(binary_expr(ordered(left, &ty)?, operator, ordered(right, &ty)?))
    }

    /// The fields of a row, or any other value alone.
    pub(super) fn fields(&mut self, expr: &Sql) -> Result<Vec<Typed>> {
        self.exprs(row_fields(expr).unwrap_or_else(|| vec![expr]))
    }

    pub(super) fn comparison(&mut self, left: &Sql, operator: Operator, right: &Sql) -> Result<Typed> {
        let (left, right) = match (row_fields(left), row_fields(right), without_parentheses(right)) {
            (Some(left), Some(right), _) => (self.exprs(left)?, self.exprs(right)?),
            (Some(left), _, Sql::Subquery(query)) => {
                (self.exprs(left.iter().copied())?, self.row_subquery(query, left.len())?)
            }
            _ => (vec![self.expr(left)?], vec![self.expr(right)?]),
        };
        self.compare_rows(left, operator, right).map(Typed::boolean)
    }

    /// Compares field by field. For an order, the first fields that differ decide.
    pub(super) fn compare_rows(&mut self, left: Vec<Typed>, operator: Operator, right: Vec<Typed>) -> Result<Expr> {
        if left.len() != right.len() || left.len() > super::MAX_NESTING {
            return Err(SqlError::syntax("unequal number of entries in row expressions"));
        }
        let mut rest = None;
        for (a, b) in left.into_iter().zip(right).rev() {
            rest = Some(match (rest, operator) {
                (None, _) => self.compare(a, operator, b)?,
                (Some(rest), Operator::Eq | Operator::IsNotDistinctFrom) => self.compare(a, operator, b)?.and(rest),
                (Some(rest), Operator::NotEq | Operator::IsDistinctFrom) => self.compare(a, operator, b)?.or(rest),
                (Some(rest), _) => {
                    let strict =
                        if matches!(operator, Operator::Lt | Operator::LtEq) { Operator::Lt } else { Operator::Gt };
                    let (first, second) = (self.copy(&a)?, self.copy(&b)?);
                    self.compare(first, strict, second)?.or(self.compare(a, Operator::Eq, b)?.and(rest))
                }
            });
        }
        rest.ok_or_else(|| SqlError::unsupported("comparing rows of zero length"))
    }

    pub(super) fn null_test(&mut self, operand: &Sql, test: fn(Expr) -> Expr) -> Result<Typed> {
        let mut tests = Vec::new();
        for value in self.fields(operand)? {
            match &value.ty {
                // A row is null if all of its fields are, and not null if none is.
                SqlType::Record(fields) => {
                    for (name, _) in fields {
                        let name = super::Name::from(&ast::Ident::with_quote('"', name));
                        tests.push(test(super::expr::field(self.copy(&value)?, &name)?.expr));
                    }
                }
                _ => tests.push(test(value.expr)),
            }
        }
        Ok(quantify(tests, true))
    }

    pub(super) fn between(&mut self, operand: &Sql, low: &Sql, high: &Sql, negated: bool) -> Result<Typed> {
        let (value, low, high) = (self.fields(operand)?, self.fields(low)?, self.fields(high)?);
        let copy = value.iter().map(|field| self.copy(field)).collect::<Result<_>>()?;
        let (from, to) = if negated { (Operator::Lt, Operator::Gt) } else { (Operator::GtEq, Operator::LtEq) };
        Ok(quantify(vec![self.compare_rows(copy, from, low)?, self.compare_rows(value, to, high)?], !negated))
    }

    pub(super) fn in_list(&mut self, operand: &Sql, list: &[Sql], negated: bool) -> Result<Typed> {
        let value = self.fields(operand)?;
        let items = list.iter().map(|item| self.fields(item)).collect::<Result<Vec<_>>>()?;
        let shared = items.iter().chain([&value]).try_fold(SqlType::Unknown, |ty, fields| match &fields[..] {
            [only] => common_type(&ty, &only.ty),
            _ => None,
        });
        let is_plain = |ty: &SqlType| match ty {
            SqlType::Numeric(digits) => digits.precision < numeric::MAX_DIGITS,
            other => !matches!(
                other,
                SqlType::Interval | SqlType::Json | SqlType::Jsonb | SqlType::Array(_) | SqlType::Record(_)
            ),
        };
        if items.len() > 1 && shared.as_ref().is_some_and(is_plain) {
            let (mut exprs, _) = self.unify(value.into_iter().chain(items.into_iter().flatten()).collect(), "IN")?;
            return Ok(Typed::boolean(exprs.remove(0).in_list(exprs, negated)));
        }
        let operator = if negated { Operator::NotEq } else { Operator::Eq };
        let mut results = Vec::new();
        for item in items {
            let value = value.iter().map(|field| self.copy(field)).collect::<Result<_>>()?;
            results.push(self.compare_rows(value, operator, item)?);
        }
        Ok(quantify(results, negated))
    }

    pub(super) fn quantified(
        &mut self,
        left: &Sql,
        operator: &BinaryOperator,
        right: &Sql,
        all: bool,
    ) -> Result<Typed> {
        let symbol = symbol(operator);
        match (right, comparison_operator(&symbol)) {
            (Sql::Subquery(query), Some(operator)) => self.quantified_subquery(left, operator, query, all),
            _ => self.quantified_array(left, &symbol, right, all),
        }
    }

    pub(super) fn quantified_array(&mut self, left: &Sql, symbol: &str, right: &Sql, all: bool) -> Result<Typed> {
        let value = self.expr(left)?;
        let array = self.expr(right)?;
        let array = match array.ty {
            SqlType::Unknown => {
                let element = self.settle(value.clone())?.ty;
                self.like(array, &SqlType::array(if element.is_text() { SqlType::Text } else { element }))?
            }
            _ => array,
        };
        let Some(element) = array.ty.element() else {
            return Err(SqlError::new(state::WRONG_OBJECT_TYPE, "op ANY/ALL (array) requires array on right side"));
        };
        if let Some(operator) = comparison_operator(symbol) {
            // ALL holds unless the opposite holds for any element.
            let tested = if all { operator.negate().unwrap_or(operator) } else { operator };
            let error = no_operator(Some(&value.ty), symbol, element);
            let any = self.overloaded("compare_any", vec![value, array, Typed::unknown(tested.to_string())])?;
            return Ok(negate_if(all, any.ok_or(error)?.expr));
        }
        let items = match &array.expr {
            Expr::ScalarFunction(function) if function.name() == "make_array" => function.args.clone(),
            Expr::Literal(ScalarValue::List(lists), _) if let Some(Some(list)) = lists.iter().next() => (0..list.len())
                .map(|index| ScalarValue::try_from_array(&list, index).map(lit))
                .collect::<Result<_, _>>()?,
            _ => {
                return Err(SqlError::unsupported(format!(
                    "{symbol} with ANY or ALL of an array that is not written out"
                )));
            }
        };
        let mut results = Vec::new();
        for item in items {
            let value = self.copy(&value)?;
            let result = self.operator(value, symbol, Typed::new(item, element.clone()))?;
            results.push(self.condition(result, "ANY/ALL")?);
        }
        Ok(quantify(results, all))
    }
}
