//! Turns conditions into filters.
//!
//! A condition holds, fails or is null, while a filter has two truth values. So each condition has two filters, and
//! `not` swaps them. Logic, and questions with a constant, become the plan's own; the rest stays a formula.

use std::ops::Bound::{Excluded, Included, Unbounded};

use volans_shared::plan::function::{Function, List, Logic, Relation, Text};
use volans_shared::plan::{Filter, Formula, Pattern, Piece, Test};
use volans_shared::time::SECOND;
use volans_shared::{Collation, Kind, Result, Value};

use super::dates;
use super::expression::Expression;
use super::lowering::Lowering;

/// Asks something about a subject that has a constant on its other side. It holds if it does for any item.
pub(super) struct Question<'a> {
    subject: &'a Expression,
    asks: Asks<'a>,
}

enum Asks<'a> {
    Among(&'a [Value]),
    Unequal(&'a Value),
    /// That it lies on one side of a bound.
    Side {
        bound: &'a Value,
        above: bool,
        inclusive: bool,
    },
    Text(Test),
}

impl<'a> Question<'a> {
    pub(super) fn of(expression: &'a Expression) -> Option<Self> {
        let Expression::Call(function, operands) = expression else { return None };
        let (subject, constant, subject_first) = match &operands[..] {
            [subject, Expression::Const(constant)] => (subject, constant, true),
            [Expression::Const(constant), subject] => (subject, constant, false),
            _ => return None,
        };
        let is_scalar = |constant: &Value| constant.kind().is_some();
        let asks = match (function, constant) {
            (Function::List(List::Contains | List::Agree), _) if constant.items().iter().all(is_scalar) => {
                Asks::Among(constant.items())
            }
            (Function::List(List::Differ), _) if is_scalar(constant) => Asks::Unequal(constant),
            (Function::Compare(compare), _) if is_scalar(constant) => Asks::Side {
                bound: constant,
                above: matches!(compare.relation, Relation::Greater | Relation::GreaterOrEqual) == subject_first,
                inclusive: matches!(compare.relation, Relation::GreaterOrEqual | Relation::LessOrEqual),
            },
            (Function::Text(function), Value::Text(text)) if subject_first => Asks::Text(text_test(*function, text)?),
            _ => return None,
        };
        Some(Self { subject, asks }).filter(|_| !constant.is_null())
    }

    pub(super) fn is_about_path(&self) -> bool {
        matches!(self.subject, Expression::Path(_))
    }

    pub(super) fn may_be_null(&self) -> bool {
        matches!(self.asks, Asks::Side { .. })
    }
}

impl Asks<'_> {
    fn test(&self, kind: Option<Kind>) -> Test {
        let collation = Collation::Bytes;
        match self {
            Self::Among(values) => {
                Test::In { values: values.iter().map(|value| as_kind(value, kind)).collect(), collation }
            }
            Self::Unequal(value) => !Test::equals(as_kind(value, kind), collation),
            Self::Side { bound, above, inclusive } => {
                let bound = if *inclusive { Included(as_kind(bound, kind)) } else { Excluded(as_kind(bound, kind)) };
                let (low, high) = if *above { (bound, Unbounded) } else { (Unbounded, bound) };
                Test::Range { low, high, collation }
            }
            Self::Text(test) => test.clone(),
        }
    }
}

fn text_test(function: Text, text: &str) -> Option<Test> {
    let part = Piece::Text(text.to_owned());
    let pieces = match function {
        Text::Contains => vec![Piece::Many, part, Piece::Many],
        Text::StartsWith => vec![part, Piece::Many],
        Text::EndsWith => vec![Piece::Many, part],
        Text::MatchesWhole(_) => {
            return Some(Test::Holds(Formula::call(function, [Formula::Arg(0), Formula::Const(text.into())])));
        }
        _ => return None,
    };
    Some(Test::Like { pattern: Pattern(pieces), collation: Collation::Bytes })
}

/// Beside a table's timestamp, seconds and the text of a fixed moment are timestamps too.
fn as_kind(constant: &Value, kind: Option<Kind>) -> Value {
    let millis = match constant {
        _ if kind != Some(Kind::Timestamp) => None,
        Value::Text(text) => dates::fixed_moment(text),
        _ => constant.as_number().map(|seconds| (seconds * SECOND as f64).round() as i64),
    };
    millis.map_or_else(|| constant.clone(), Value::Timestamp)
}

impl Lowering {
    /// Passes the rows for which the condition is neither false nor null.
    pub(super) fn holds(&mut self, condition: &Expression) -> Result<Filter> {
        if let Some(question) = Question::of(condition) {
            return self.ask(question.subject, &question.asks);
        }
        Ok(match logic(condition) {
            Some((Logic::And, operands)) => {
                join(Filter::And, operands.iter().map(|operand| Ok(!self.fails(operand)?)), true)?
            }
            Some((Logic::Or, operands)) => join(Filter::Or, operands.iter().map(|operand| self.holds(operand)), false)?,
            Some((Logic::Not, [operand])) => self.fails(operand)?,
            Some((Logic::IsNull, [operand])) => !Filter::exists(self.value(operand)?.expr),
            _ => match condition {
                Expression::Const(value) => Filter::Const(!matches!(value, Value::Null | Value::Bool(false))),
                _ => Filter::any(self.value(condition)?.expr, !is_false()),
            },
        })
    }

    /// Passes the rows for which the condition is false.
    pub(super) fn fails(&mut self, condition: &Expression) -> Result<Filter> {
        Ok(match (Question::of(condition), logic(condition)) {
            (Some(Question { subject, asks: Asks::Side { bound, above, inclusive } }), _) => {
                let other_side = self.ask(subject, &Asks::Side { bound, above: !above, inclusive: !inclusive })?;
                if self.items(subject)?.many {
                    Filter::And(vec![other_side, !self.holds(condition)?])
                } else {
                    other_side
                }
            }
            (Some(_), _) | (_, Some((Logic::And | Logic::Or | Logic::IsNull, _))) => !self.holds(condition)?,
            (_, Some((Logic::Not, [operand]))) => self.holds(operand)?,
            _ => Filter::any(self.value(condition)?.expr, is_false()),
        })
    }

    fn ask(&mut self, subject: &Expression, asks: &Asks) -> Result<Filter> {
        let items = self.items(subject)?;
        let (relation, literals) = match *asks {
            Asks::Among(values) => (Relation::Equal, values),
            Asks::Unequal(value) => (Relation::NotEqual, value.items()),
            Asks::Side { bound, .. } => (Relation::Greater, bound.items()),
            Asks::Text(_) => (Relation::Equal, &[][..]),
        };
        literals.iter().for_each(|literal| self.target.check_comparison(&items, relation, literal));
        let test = items.fit(asks.test(items.kind));
        Ok(Filter::any(items.expr, test))
    }
}

fn logic(expression: &Expression) -> Option<(Logic, &[Expression])> {
    if let Expression::Call(Function::Logic(logic), operands) = expression { Some((*logic, operands)) } else { None }
}

fn is_false() -> Test {
    Test::equals(false.into(), Collation::Bytes)
}

fn join(
    connective: fn(Vec<Filter>) -> Filter,
    operands: impl Iterator<Item = Result<Filter>>,
    if_none: bool,
) -> Result<Filter> {
    let operands = operands.collect::<Result<Vec<_>>>()?;
    Ok(if operands.is_empty() { Filter::Const(if_none) } else { crate::joined(operands, connective) })
}
