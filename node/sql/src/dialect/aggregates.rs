//! Binds aggregates, in groups and in windows alike.
//!
//! Most are written in terms of a few of DataFusion's: an exact average is a sum and a count, and an aggregate that
//! needs all of its values is `array_agg` and a function of the array.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::{
    array_agg, average, bit_and_or_xor as bits, bool_and_or, correlation, count, covariance, median, min_max, regr,
    stddev, sum, variance,
};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Expr, SortExpr, cast, lit};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments};

use super::binder::{Binder, Clause, Typed};
use super::calls::{no_function, types_of};
use super::comparisons::{check_comparable, sort_by};
use super::operators::is_too_wide_to_divide;
use super::plan;
use super::windows::Window;
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::{Coercion, Numeric, NumericForm, SqlType};

const NAMES: &str = "count sum avg min max bool_and bool_or every bit_and bit_or bit_xor array_agg string_agg json_agg \
    jsonb_agg json_object_agg jsonb_object_agg median percentile_cont percentile_disc mode stddev stddev_samp \
    stddev_pop variance var_samp var_pop corr covar_samp covar_pop regr_slope regr_intercept regr_r2 regr_count \
    regr_avgx regr_avgy regr_sxx regr_syy regr_sxy";

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    NAMES.split(' ')
}

pub(super) fn is_aggregate(name: &str) -> bool {
    names().any(|known| known == name)
}

/// An aggregate of doubles, and how many arguments it has.
fn statistic(name: &str) -> Option<(Arc<AggregateUDF>, usize)> {
    Some(match name {
        "median" => (median::median_udaf(), 1),
        "stddev" | "stddev_samp" => (stddev::stddev_udaf(), 1),
        "stddev_pop" => (stddev::stddev_pop_udaf(), 1),
        "variance" | "var_samp" => (variance::var_samp_udaf(), 1),
        "var_pop" => (variance::var_pop_udaf(), 1),
        "corr" => (correlation::corr_udaf(), 2),
        "covar_samp" => (covariance::covar_samp_udaf(), 2),
        "covar_pop" => (covariance::covar_pop_udaf(), 2),
        "regr_slope" => (regr::regr_slope_udaf(), 2),
        "regr_intercept" => (regr::regr_intercept_udaf(), 2),
        "regr_r2" => (regr::regr_r2_udaf(), 2),
        "regr_count" => (regr::regr_count_udaf(), 2),
        "regr_avgx" => (regr::regr_avgx_udaf(), 2),
        "regr_avgy" => (regr::regr_avgy_udaf(), 2),
        "regr_sxx" => (regr::regr_sxx_udaf(), 2),
        "regr_syy" => (regr::regr_syy_udaf(), 2),
        "regr_sxy" => (regr::regr_sxy_udaf(), 2),
        _ => return None,
    })
}

/// Whether to add up in 256 bits, since DataFusion's sum wraps around. A product of prices has a wide type too, but
/// not the 30 digits before the point that it would take.
fn can_overflow_a_sum(digits: Numeric) -> bool {
    digits.precision > 28 && (digits.form != NumericForm::Computed || !(1..=8).contains(&digits.scale))
}

/// Which rows an aggregate reads, and in what order.
#[derive(Clone, Default)]
struct Input {
    distinct: bool,
    filter: Option<Expr>,
    order: Vec<SortExpr>,
    window: Option<Window>,
}

impl Input {
    fn without_nulls(&self, value: &Expr) -> Self {
        let present = value.clone().is_not_null();
        Self { filter: Some(self.filter.clone().map_or(present.clone(), |filter| filter.and(present))), ..self.clone() }
    }

    /// An aggregate from which a row cannot be taken out again exactly.
    fn without_retraction(&self, function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        if self.window.as_ref().is_some_and(Window::slides) { functions::recomputed(function) } else { function }
    }

    fn unordered(&self) -> Self {
        Self { order: Vec::new(), ..self.clone() }
    }
}

impl Binder<'_> {
    pub(super) fn aggregate_function(&mut self, name: &str, function: &ast::Function) -> Result<Typed> {
        let FunctionArguments::List(list) = &function.args else { return Err(no_function(name, &[])) };
        let window = function.over.as_ref().map(|over| self.window(over)).transpose()?;
        if window.is_none() && !matches!(self.level.clause, Clause::Select | Clause::Window | Clause::Having) {
            let message = match self.level.clause.name() {
                "aggregates" => "aggregate function calls cannot be nested".to_owned(),
                place => format!("aggregate functions are not allowed in {place}"),
            };
            return Err(SqlError::new(state::GROUPING_ERROR, message));
        }
        let is_ordered_set = matches!(name, "percentile_cont" | "percentile_disc" | "mode");
        if is_ordered_set == function.within_group.is_empty() {
            let message =
                if is_ordered_set { "WITHIN GROUP is required for" } else { "WITHIN GROUP is not allowed for" };
            return Err(SqlError::new(state::WRONG_OBJECT_TYPE, format!("{message} the aggregate {name}")));
        }
        let clause = if window.is_some() { Clause::Window } else { Clause::Plain("aggregates") };
        let (args, mut input) = self.in_clause(clause, |binder| binder.aggregate_input(name, function, list))?;
        if window.is_some() && (input.distinct || !input.order.is_empty()) {
            return Err(SqlError::unsupported("DISTINCT or ORDER BY in the arguments of a window function"));
        }
        if window.is_none()
            && args.iter().any(|arg| arg.expr.contains_outer())
            && !args.iter().any(|arg| arg.expr.any_column_refs())
        {
            return Err(SqlError::unsupported("an aggregate of nothing but an outer query's columns"));
        }
        if input.order.is_empty() && window.is_none() && !input.distinct {
            input.order = self.level.order.clone();
        }
        input.window = window;
        let types = types_of(&args);
        let value = match &function.within_group[..] {
            [] => self.plain_aggregate(name, args, &input)?,
            [key] => self.ordered_set(name, args, key, &input)?,
            _ => None,
        };
        value.ok_or_else(|| no_function(name, &types))
    }

    /// The arguments, with the value of WITHIN GROUP last.
    fn aggregate_input(
        &mut self,
        name: &str,
        function: &ast::Function,
        list: &ast::FunctionArgumentList,
    ) -> Result<(Vec<Typed>, Input)> {
        let distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        let mut args = match &list.args[..] {
            [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] if name == "count" && !distinct => {
                vec![Typed::new(plan::star(), SqlType::BigInt)]
            }
            args => self.arguments(name, args)?,
        };
        args.extend(self.exprs(function.within_group.iter().map(|key| &key.expr))?);
        let filter = function.filter.as_ref().map(|filter| self.predicate(filter, "FILTER")).transpose()?;
        let mut order = Vec::new();
        for clause in &list.clauses {
            let FunctionArgumentClause::OrderBy(keys) = clause else {
                return Err(SqlError::syntax(format!("syntax error at or near \"{clause}\"")));
            };
            for (n, key) in keys.iter().enumerate() {
                let value = self.expr(&key.expr).and_then(|value| self.settle(value))?;
                if distinct && !args.iter().any(|arg| arg.expr == value.expr) {
                    let message = "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list";
                    return Err(SqlError::new(state::INVALID_COLUMN_REFERENCE, message).at_node(&key.expr));
                }
                let sort = sort_by(value.clone(), &key.options, n + 1 == keys.len())?;
                order.push(if distinct { sort.with_expr(value.expr) } else { sort });
            }
        }
        if distinct {
            args.iter().try_for_each(|arg| check_comparable(&arg.ty))?;
        }
        Ok((args, Input { distinct, filter, order, window: None }))
    }

    /// One of DataFusion's aggregates, for which the order of the rows is of no account.
    fn unordered(&mut self, function: Arc<AggregateUDF>, args: Vec<Expr>, input: &Input) -> Expr {
        self.ordered(function, args, &input.unordered())
    }

    fn ordered(&mut self, function: Arc<AggregateUDF>, args: Vec<Expr>, input: &Input) -> Expr {
        let filter = input.filter.clone().map(Box::new);
        if let Some(window) = &input.window {
            return self.defer_window(function.into(), args, filter, window);
        }
        let label = function.name().to_owned();
        let call = AggregateFunction::new_udf(function, args, input.distinct, filter, input.order.clone(), None);
        self.defer(|level| &mut level.aggregates, &label, Expr::AggregateFunction(call))
    }

    fn collect(&mut self, value: Typed, input: &Input) -> Typed {
        let mut input = input.clone();
        // PostgreSQL finds distinct values by sorting them, and queries count on it.
        if input.distinct && input.order.is_empty() {
            input.order.push(value.expr.clone().sort(true, false));
        }
        let array = self.ordered(array_agg::array_agg_udaf(), vec![value.expr], &input);
        Typed::new(array, SqlType::array(value.ty.without_modifier()))
    }

    fn count(&mut self, value: Expr, input: &Input) -> Typed {
        Typed::new(self.unordered(count::count_udaf(), vec![value], input), SqlType::BigInt)
    }

    fn plain_aggregate(&mut self, name: &str, args: Vec<Typed>, input: &Input) -> Result<Option<Typed>> {
        if let Some((function, arity)) = statistic(name) {
            if args.len() != arity || !args.iter().all(|arg| arg.ty.is_number() || arg.ty == SqlType::Unknown) {
                return Ok(None);
            }
            let args = args.into_iter().map(|arg| self.implicit(arg, &SqlType::Double)).collect::<Result<_>>()?;
            let value = self.unordered(input.without_retraction(function), args, input);
            return Ok(Some(match name {
                "regr_count" => Typed::new(cast(value, SqlType::BigInt.arrow()), SqlType::BigInt),
                _ => Typed::new(value, SqlType::Double),
            }));
        }
        let mut args = args.into_iter().map(|arg| self.settle(arg)).collect::<Result<Vec<_>>>()?.into_iter();
        match (args.next(), args.next(), args.next()) {
            (Some(value), None, _) => self.aggregate_of_one(name, value, input),
            (Some(first), Some(second), None) => self.aggregate_of_two(name, first, second, input),
            _ => Ok(None),
        }
    }

    fn aggregate_of_one(&mut self, name: &str, value: Typed, input: &Input) -> Result<Option<Typed>> {
        use SqlType as T;
        let ty = value.ty.without_modifier();
        let function = match (name, &ty) {
            ("count", _) => return Ok(Some(self.count(value.expr, input))),
            ("sum" | "avg", T::Interval) => return self.sum_intervals(value, name == "avg", input).map(Some),
            ("sum", _) if ty.is_number() => return self.sum(value, input).map(Some),
            ("avg", _) if ty.is_float() => {
                let value = self.implicit(value, &T::Double)?;
                return Ok(Some(Typed::new(
                    self.unordered(input.without_retraction(average::avg_udaf()), vec![value], input),
                    T::Double,
                )));
            }
            ("avg", _) if ty.is_number() => {
                let exact = !is_too_wide_to_divide(&value.ty);
                let (count, sum) = (self.count(value.expr.clone(), input), self.sum(value, input)?);
                let sum = self.cast_value(sum, if exact { &T::NUMERIC } else { &T::Double })?;
                return self.overloaded("divide", vec![sum, count]);
            }
            ("min" | "max", T::Interval) => {
                let args = vec![
                    self.collect(value, &input.unordered()),
                    Typed::boolean(lit(name == "max")),
                    self.number("0")?,
                ];
                return self.overloaded("array_percentile_disc", args);
            }
            ("min" | "max", T::Boolean | T::Json | T::Jsonb | T::Record(_)) => return Ok(None),
            ("min", _) => min_max::min_udaf(),
            ("max", _) => min_max::max_udaf(),
            // Unlike these two, `min` and `max` can slide along a window.
            ("bool_and" | "every", T::Boolean) if input.window.is_some() => min_max::min_udaf(),
            ("bool_or", T::Boolean) if input.window.is_some() => min_max::max_udaf(),
            ("bool_and" | "every", T::Boolean) => bool_and_or::bool_and_udaf(),
            ("bool_or", T::Boolean) => bool_and_or::bool_or_udaf(),
            ("bit_and", _) if ty.is_integer() => input.without_retraction(bits::bit_and_udaf()),
            ("bit_or", _) if ty.is_integer() => input.without_retraction(bits::bit_or_udaf()),
            ("bit_xor", _) if ty.is_integer() => input.without_retraction(bits::bit_xor_udaf()),
            ("array_agg", _) => return Ok(Some(self.collect(value, input))),
            ("json_agg" | "jsonb_agg", _) => {
                let array = self.collect(value, input);
                let items = functions::call("json_array_elements", vec![self.json(array)?])?;
                let json = Typed::new(functions::call("json_array_of", vec![items])?, T::Json);
                return self.cast_value(json, if name == "json_agg" { &T::Json } else { &T::Jsonb }).map(Some);
            }
            _ => return Ok(None),
        };
        let ty = if ty.is_text() { T::Text } else { ty };
        Ok(Some(Typed::new(self.unordered(function, vec![value.expr], input), ty)))
    }

    fn aggregate_of_two(&mut self, name: &str, first: Typed, second: Typed, input: &Input) -> Result<Option<Typed>> {
        let constant = !second.expr.any_column_refs();
        if input.distinct && !(name == "string_agg" && constant) {
            return Err(SqlError::unsupported(format!("DISTINCT over both arguments of {name}")));
        }
        match name {
            "string_agg" if first.ty.is_text() && second.ty.is_text() => {
                let input = input.without_nulls(&self.copy(&first)?.expr);
                let texts = self.collect(first, &input);
                if constant {
                    let separator = self.call("coalesce", vec![second, Typed::unknown("")])?;
                    return self.overloaded("array_to_string", vec![texts, separator]);
                }
                let separators = self.collect(second, &input);
                self.overloaded("join_texts", vec![texts, separators])
            }
            "json_object_agg" | "jsonb_object_agg" => {
                let (key, value) =
                    (self.cast_value(first, &SqlType::Text)?, Typed::new(self.json(second)?, SqlType::Json));
                let binary = name == "jsonb_object_agg";
                let args = vec![self.collect(key, input).expr, self.collect(value, input).expr, lit(binary)];
                Ok(Some(Typed::new(
                    functions::call("json_object_of", args)?,
                    if binary { SqlType::Jsonb } else { SqlType::Json },
                )))
            }
            _ => Ok(None),
        }
    }

    /// A sum has a wider type than what it adds up, except that of reals.
    fn sum(&mut self, value: Typed, input: &Input) -> Result<Typed> {
        let original = value.ty.clone();
        let value = match original {
            SqlType::SmallInt | SqlType::Integer => self.cast_value(value, &SqlType::BigInt)?,
            SqlType::Real | SqlType::Double => self.cast_value(value, &SqlType::Double)?,
            _ => self.numeric(value, Coercion::Implicit)?,
        };
        let ty = match value.ty {
            SqlType::Numeric(own) => {
                SqlType::Numeric(Numeric::computed(own.whole_digits() + 10, own.scale).trimmed_if(own.is_trimmed()))
            }
            other => other,
        };
        let total = match original.digits().filter(|digits| can_overflow_a_sum(*digits)) {
            Some(digits) => {
                let wide = cast(value.expr, DataType::Decimal256(digits.precision, digits.scale.cast_signed()));
                cast(self.unordered(sum::sum_udaf(), vec![wide], input), ty.arrow())
            }
            None if ty.is_float() => self.unordered(input.without_retraction(sum::sum_udaf()), vec![value.expr], input),
            None => self.unordered(sum::sum_udaf(), vec![value.expr], input),
        };
        let total = Typed::new(total, ty);
        if original == SqlType::Real { self.cast_value(total, &original) } else { Ok(total) }
    }

    fn sum_intervals(&mut self, value: Typed, average: bool, input: &Input) -> Result<Typed> {
        if input.distinct {
            return Err(SqlError::unsupported("DISTINCT in a sum or an average of intervals"));
        }
        let mut args = Vec::new();
        for field in ["0", "1", "2"] {
            let part = vec![self.copy(&value)?, self.number(field)?];
            let total = self.builtin("interval_field", part).and_then(|part| self.sum(part, input))?;
            args.push(self.cast_value(total, &SqlType::BigInt)?);
        }
        args.push(if average { self.count(value.expr, input) } else { self.number("1")? });
        self.builtin("interval_of", args)
    }

    fn ordered_set(
        &mut self,
        name: &str,
        mut args: Vec<Typed>,
        key: &ast::OrderByExpr,
        input: &Input,
    ) -> Result<Option<Typed>> {
        let Some(mut value) = args.pop().map(|value| self.settle(value)).transpose()? else { return Ok(None) };
        let descending = !sort_by(value.clone(), &key.options, true)?.asc;
        if name == "percentile_cont" && value.ty.is_number() {
            value = self.cast_value(value, &SqlType::Double)?;
            args = args
                .into_iter()
                .map(|arg| if arg.ty.is_number() { self.cast_value(arg, &SqlType::Double) } else { Ok(arg) })
                .collect::<Result<_>>()?;
            if matches!(&args[..], [fraction] if fraction.expr == lit(0.5)) {
                return self.plain_aggregate("median", vec![value], input);
            }
        }
        let sorted = [self.collect(value, &input.unordered()), Typed::boolean(lit(descending))];
        self.overloaded(&format!("array_{name}"), sorted.into_iter().chain(args).collect())
    }
}
