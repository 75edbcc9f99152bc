//! Binds operators, most of which stand for functions.

use datafusion::logical_expr::{Expr, Like, Operator};
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr as Sql, UnaryOperator, Value};

use super::binder::{Binder, Typed};
use super::plan;
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::{Coercion, Numeric, NumericForm, SqlType};

/// An operator's symbol, without the schema of `OPERATOR(pg_catalog.~)`.
pub(super) fn symbol(operator: &BinaryOperator) -> String {
    match operator {
        BinaryOperator::PGCustomBinaryOperator(parts) => parts.last().cloned().unwrap_or_default(),
        other => other.to_string(),
    }
}

pub(super) fn comparison_operator(symbol: &str) -> Option<Operator> {
    Some(match symbol {
        "=" => Operator::Eq,
        "<>" | "!=" => Operator::NotEq,
        "<" => Operator::Lt,
        "<=" => Operator::LtEq,
        ">" => Operator::Gt,
        ">=" => Operator::GtEq,
        _ => return None,
    })
}

pub(super) fn no_operator(left: Option<&SqlType>, symbol: impl std::fmt::Display, right: &SqlType) -> SqlError {
    let left = left.map(|left| left.base_name() + " ").unwrap_or_default();
    SqlError::new(state::UNDEFINED_FUNCTION, format!("operator does not exist: {left}{symbol} {}", right.base_name()))
        .with_hint("No operator matches the given name and argument types. You might need to add explicit type casts.")
}

pub(super) fn negate_if(negated: bool, expr: Expr) -> Typed {
    // The operator `!` would fold the negation into an EXISTS, where lowering does not look for it.
    Typed::boolean(if negated { Expr::Not(Box::new(expr)) } else { expr })
}

/// Whether a column was declared with so many digits before the point that a quotient of it would have too few after.
pub(super) fn is_too_wide_to_divide(ty: &SqlType) -> bool {
    matches!(ty, SqlType::Numeric(own)
        if own.form == NumericForm::Declared && own.whole_digits() > Numeric::UNCONSTRAINED.whole_digits())
}

impl Binder<'_> {
    pub(super) fn unary(&mut self, operator: UnaryOperator, operand: &Sql) -> Result<Typed> {
        let name = match (operator, operand) {
            (UnaryOperator::Not, _) => return Ok(negate_if(true, self.predicate(operand, "NOT")?)),
            (UnaryOperator::Minus, Sql::Value(value)) if let Value::Number(digits, _) = &value.value => {
                return self.number(&format!("-{digits}"));
            }
            // The parser takes `-2 ^ 2` for `-(2 ^ 2)`, but in PostgreSQL the sign binds more tightly.
            (UnaryOperator::Minus, Sql::BinaryOp { left, op: BinaryOperator::PGExp, right }) => {
                let (base, exponent) = (self.nested(|binder| binder.unary(operator, left))?, self.expr(right)?);
                return self.operator(base, "^", exponent);
            }
            (UnaryOperator::Minus, _) => "negate",
            (UnaryOperator::BitwiseNot, _) => "bitwise_not",
            (UnaryOperator::PGAbs, _) => "abs",
            (UnaryOperator::PGSquareRoot, _) => "sqrt",
            (UnaryOperator::PGCubeRoot, _) => "cbrt",
            _ => "",
        };
        let value = self.expr(operand)?;
        if operator == UnaryOperator::Plus && value.ty.is_number() {
            return Ok(value);
        }
        let ty = value.ty.clone();
        self.overloaded(name, vec![value])?.ok_or_else(|| no_operator(None, operator, &ty))
    }

    pub(super) fn binary(&mut self, left: &Sql, operator: &BinaryOperator, right: &Sql) -> Result<Typed> {
        match operator {
            BinaryOperator::And => return self.chain(left, operator, right, Operator::And),
            BinaryOperator::Or => return self.chain(left, operator, right, Operator::Or),
            BinaryOperator::Overlaps => return self.overlaps(left, right),
            _ => {}
        }
        let symbol = symbol(operator);
        if let Some(operator) = comparison_operator(&symbol) {
            return self.comparison(left, operator, right);
        }
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        self.operator(left, &symbol, right)
    }

    /// Binds a chain of ANDs or of ORs in a loop, so that its length does not count as depth.
    fn chain(&mut self, mut left: &Sql, written: &BinaryOperator, right: &Sql, operator: Operator) -> Result<Typed> {
        let mut operands = vec![right];
        while let Sql::BinaryOp { left: rest, op, right } = left
            && op == written
        {
            operands.push(right);
            left = rest;
        }
        operands.push(left);
        let construct = if operator == Operator::And { "AND" } else { "OR" };
        let operands =
            operands.into_iter().rev().map(|operand| self.predicate(operand, construct)).collect::<Result<_>>()?;
        plan::balance(operands, operator).map(Typed::boolean).ok_or_else(|| SqlError::internal("a chain is empty"))
    }

    pub(super) fn operator(&mut self, left: Typed, symbol: &str, right: Typed) -> Result<Typed> {
        use SqlType::{Bytea, Json, Jsonb, Unknown};
        if let Some(operator) = comparison_operator(symbol) {
            return self.compare(left, operator, right).map(Typed::boolean);
        }
        let (a, b) = (left.ty.clone(), right.ty.clone());
        let either = |test: fn(&SqlType) -> bool| test(&a) || test(&b);
        let both = |test: fn(&SqlType) -> bool| (test(&a) || a == Unknown) && (test(&b) || b == Unknown);
        let is_array = |ty: &SqlType| ty.element().is_some();
        let (straight, swapped) = (false, true);
        let (name, swap) = match symbol {
            "+" | "-" | "*" | "/" | "%" if both(SqlType::is_number) && either(SqlType::is_number) => {
                return self.arithmetic(left, symbol, right)?.ok_or_else(|| no_operator(Some(&a), symbol, &b));
            }
            "+" | "-" | "*" | "/" | "%" if a == Unknown && b == Unknown => {
                return Err(SqlError::new(
                    state::AMBIGUOUS_FUNCTION,
                    format!("operator is not unique: unknown {symbol} unknown"),
                ));
            }
            "~~" | "~~*" | "!~~" | "!~~*" if both(SqlType::is_text) => {
                return self.like_pattern(left, right, symbol.ends_with('*'), symbol.starts_with('!'));
            }
            "~" | "~*" | "!~" | "!~*" if both(SqlType::is_text) => {
                let flags = Typed::unknown(if symbol.ends_with('*') { "i" } else { "" });
                return Ok(negate_if(
                    symbol.starts_with('!'),
                    self.builtin("regexp_like", vec![left, right, flags])?.expr,
                ));
            }
            "->" | "->>" | "#>" | "#>>" if a == Json => {
                let found = self.operator(Typed::new(left.expr, Jsonb), symbol, right)?;
                return Ok(if found.ty == Jsonb { Typed::new(found.expr, Json) } else { found });
            }
            "+" if b == Unknown && a != SqlType::Interval => {
                let span = self.like(right, &SqlType::Interval)?;
                return self.operator(left, symbol, span);
            }
            "+" if a.is_integer() || a == SqlType::Interval || a == Unknown || b == SqlType::Date => {
                ("date_add", swapped)
            }
            "+" => ("date_add", straight),
            "-" if a == Jsonb => ("json_delete", straight),
            "-" if b == Unknown && a != Unknown => {
                let same = self.like(right, &a)?;
                return self.operator(left, symbol, same);
            }
            "-" => ("date_subtract", straight),
            "*" => ("interval_multiply", b == SqlType::Interval),
            "/" => ("interval_divide", straight),
            "^" => ("power", straight),
            "||" if both(is_array) && either(is_array) => ("array_cat", straight),
            "||" if is_array(&a) => ("array_append", straight),
            "||" if is_array(&b) => ("array_prepend", straight),
            "||" if both(|ty| *ty == Jsonb) && either(|ty| *ty == Jsonb) => ("json_concat", straight),
            "||" if both(|ty| *ty == Bytea) && either(|ty| *ty == Bytea) => ("bytes_concat", straight),
            "||" if either(|ty| ty.is_text() || *ty == Unknown) => {
                let texts = vec![self.cast_value(left, &SqlType::Text)?, self.cast_value(right, &SqlType::Text)?];
                return self.builtin("text_concat", texts);
            }
            "^@" => ("starts_with", straight),
            "&" => ("bitwise_and", straight),
            "|" => ("bitwise_or", straight),
            "#" => ("bitwise_xor", straight),
            "<<" => ("shift_left", straight),
            ">>" => ("shift_right", straight),
            "&&" => ("array_overlaps", straight),
            "@>" | "<@" => (if either(is_array) { "array_contains" } else { "json_contains" }, symbol == "<@"),
            "->" => ("json_get", straight),
            "->>" => ("json_get_text", straight),
            "#>" => ("json_path", straight),
            "#>>" => ("json_path_text", straight),
            "#-" => ("json_delete_path", straight),
            "?" => ("jsonb_exists", straight),
            "?|" => ("jsonb_exists_any", straight),
            "?&" => ("jsonb_exists_all", straight),
            "@@" | "@?" => return Err(SqlError::unsupported(format!("the operator {symbol}"))),
            _ => ("", straight),
        };
        let args = if swap { vec![right, left] } else { vec![left, right] };
        self.overloaded(name, args)?.ok_or_else(|| no_operator(Some(&a), symbol, &b))
    }

    fn arithmetic(&mut self, left: Typed, symbol: &str, right: Typed) -> Result<Option<Typed>> {
        let left = self.like(left, &right.ty)?;
        let right = self.like(right, &left.ty)?;
        let name = match symbol {
            "+" => "add",
            "-" => "subtract",
            "*" => "multiply",
            "/" => "divide",
            _ => "mod",
        };
        let is_float = left.ty.is_float() || right.ty.is_float() || (symbol == "/" && is_too_wide_to_divide(&left.ty));
        if is_float && (&left.ty, &right.ty) != (&SqlType::Real, &SqlType::Real) {
            let double = |binder: &mut Self, value| binder.coerce(value, &SqlType::Double, Coercion::Implicit);
            let args = vec![double(self, left)?, double(self, right)?];
            return self.overloaded(name, args);
        }
        self.overloaded(name, vec![left, right])
    }

    /// Binds LIKE, ILIKE and SIMILAR TO.
    pub(super) fn pattern_match(&mut self, test: &Sql) -> Result<Typed> {
        let (negated, any, expr, pattern, escape) = match test {
            Sql::Like { negated, any, expr, pattern, escape_char }
            | Sql::ILike { negated, any, expr, pattern, escape_char } => (*negated, *any, expr, pattern, escape_char),
            Sql::SimilarTo { negated, expr, pattern, escape_char } => (*negated, false, expr, pattern, escape_char),
            _ => return Err(SqlError::internal("this is no pattern match")),
        };
        let symbol =
            format!("{}~~{}", if negated { "!" } else { "" }, if matches!(test, Sql::ILike { .. }) { "*" } else { "" });
        if any {
            return self.quantified_array(expr, &symbol, pattern, false);
        }
        if let Some([patterns]) = super::calls::arguments_of(pattern, "all").as_deref() {
            return self.quantified_array(expr, &symbol, patterns, true);
        }
        let text = self.expr(expr)?;
        let mut args = self.exprs([&**pattern].into_iter().chain(escape.as_deref()))?;
        if matches!(test, Sql::SimilarTo { .. }) {
            let pattern = self.builtin("similar_to_escape", args)?;
            return self.operator(text, if negated { "!~" } else { "~" }, pattern);
        }
        let pattern = if args.len() == 1 { args.remove(0) } else { self.builtin("like_escape", args)? };
        self.operator(text, &symbol, pattern)
    }

    fn like_pattern(&mut self, text: Typed, pattern: Typed, ignore_case: bool, negated: bool) -> Result<Typed> {
        let has_escapes = pattern.as_str().is_some_and(|pattern| pattern.ends_with('\\'));
        let (text, mut pattern) = (self.implicit(text, &SqlType::Text)?, self.implicit(pattern, &SqlType::Text)?);
        // Arrow takes a backslash at the end for itself, where PostgreSQL refuses it.
        if has_escapes {
            pattern = functions::call("like_escape", vec![pattern, plan::text("\\")])?;
        }
        Ok(Typed::boolean(Expr::Like(Like::new(negated, Box::new(text), Box::new(pattern), None, ignore_case))))
    }

    /// `(start, end) OVERLAPS (start, end)`, where an end may be given as a length.
    fn overlaps(&mut self, left: &Sql, right: &Sql) -> Result<Typed> {
        let ([a_start, a_end], [b_start, b_end]) = (self.period(left)?, self.period(right)?);
        let together = self.compare(a_start.clone(), Operator::Eq, b_start.clone())?;
        let crossing = self.compare(a_start, Operator::Lt, b_end)?.and(self.compare(b_start, Operator::Lt, a_end)?);
        Ok(Typed::boolean(together.or(crossing)))
    }

    fn period(&mut self, period: &Sql) -> Result<[Typed; 2]> {
        let Some([start, end]) =
            super::comparisons::row_fields(period).and_then(|fields| <[_; 2]>::try_from(fields).ok())
        else {
            return Err(SqlError::syntax("each side of OVERLAPS must be a row of two values"));
        };
        let (start, mut end) = (self.expr(start)?, self.expr(end)?);
        if end.ty == SqlType::Interval {
            let start = self.copy(&start)?;
            end = self.operator(start, "+", end)?;
        }
        let ends = vec![self.copy(&start)?, self.copy(&end)?];
        Ok([self.builtin("least", ends)?, self.builtin("greatest", vec![start, end])?])
    }
}
