//! SQL's conditions, which have three truth values, as the engine's filters, which have two.

use std::ops::Bound::{Excluded, Included, Unbounded};

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Like, Operator};
use volans_shared::plan::function::Relation;
use volans_shared::plan::{Filter, Pattern, Piece, Scalar, Test};
use volans_shared::{Collation, Kind, Value};

use super::scalar::{Translator, kind_of, literal_value, text_literal, unqualified};

impl Translator<'_> {
    /// The filter of a condition as a scan holds it, for counting the rows that pass.
    pub(crate) fn scan_filter(&self, condition: &Expr) -> Option<Filter> {
        self.filter(&unqualified(condition), true)
    }

    /// Passes the rows for which the condition has just this truth value. If it is null, a row passes for neither.
    pub(super) fn filter(&self, condition: &Expr, truth: bool) -> Option<Filter> {
        self.native_filter(condition, truth).or_else(|| {
            let value = self.ordered(condition)?;
            Some(passes(value, Test::equals(Value::Bool(truth), Collation::Bytes)))
        })
    }

    fn native_filter(&self, condition: &Expr, truth: bool) -> Option<Filter> {
        let exactly = |filter: Filter, truth: bool| if truth { filter } else { !filter };
        Some(match condition {
            Expr::Literal(value, _) => Filter::Const(literal_value(value)? == Value::Bool(truth)),
            Expr::Not(inner) => self.filter(inner, !truth)?,
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
                let both = vec![self.filter(left, truth)?, self.filter(right, truth)?];
                if (*op == Operator::And) == truth { Filter::And(both) } else { Filter::Or(both) }
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                self.comparison(left, if truth { *op } else { op.negate()? }, right)?
            }
            Expr::IsNull(of) => exactly(passes(self.ordered(of)?, Test::Exists), !truth),
            Expr::IsNotNull(of) => exactly(passes(self.ordered(of)?, Test::Exists), truth),
            Expr::IsTrue(of) => exactly(self.filter(of, true)?, truth),
            Expr::IsNotTrue(of) => exactly(self.filter(of, true)?, !truth),
            Expr::IsFalse(of) => exactly(self.filter(of, false)?, truth),
            Expr::IsNotFalse(of) => exactly(self.filter(of, false)?, !truth),
            Expr::InList(list) => self.membership(list, truth != list.negated)?,
            Expr::Like(like) => {
                passes(self.ordered(&like.expr)?, negated_unless(truth != like.negated, like_test(like)?))
            }
            Expr::ScalarFunction(call) if call.name() == "has_terms" => {
                let [text, words] = call.args.as_slice() else { return None };
                passes(self.ordered(text)?, negated_unless(truth, terms_test(text_literal(words)?)))
            }
            _ => return None,
        })
    }

    fn comparison(&self, left: &Expr, operator: Operator, right: &Expr) -> Option<Filter> {
        match (left.as_literal(), right.as_literal()) {
            (_, Some(literal)) => Some(match literal_value(literal)? {
                Value::Null => relation(operator).map(|_| Filter::Const(false))?,
                value => passes(self.compared(left)?, relation_test(relation(operator)?, value)),
            }),
            (Some(_), None) => self.comparison(right, operator.swap()?, left),
            (None, None) => {
                Some(Filter::holds(Scalar::compare(relation(operator)?, self.ordered(left)?, self.ordered(right)?)))
            }
        }
    }

    fn membership(&self, list: &InList, is_member: bool) -> Option<Filter> {
        let mut values = list.list.iter().map(|item| literal_value(item.as_literal()?)).collect::<Option<Vec<_>>>()?;
        let count = values.len();
        values.retain(|value| !value.is_null());
        if !is_member && values.len() < count {
            return Some(Filter::Const(false));
        }
        let test = Test::In { values, collation: Collation::Bytes };
        Some(passes(self.compared(&list.expr)?, negated_unless(is_member, test)))
    }

    /// The engine compares exact numbers by value and dates with timestamps by instant, so a column need not be widened
    /// to meet a constant. Left as it is, it can be decided from the least and greatest values of its blocks.
    fn compared(&self, expr: &Expr) -> Option<Scalar> {
        let scalar = self.ordered(expr)?;
        let is_exact = |ty: DataType| kind_of(&ty).is_some_and(|kind| kind != Kind::Float);
        Some(match scalar {
            Scalar::Convert { of, .. } if is_exact(self.type_of(expr)?) => *of,
            other => other,
        })
    }
}

/// Passes the rows whose value is not null and passes the test.
pub(crate) fn passes(scalar: Scalar, test: Test) -> Filter {
    match scalar {
        Scalar::First(of) => Filter::Any { of, test },
        of => Filter::Computed { of: Box::new(of), test },
    }
}

fn negated_unless(holds: bool, test: Test) -> Test {
    if holds { test } else { !test }
}

pub(crate) fn relation(operator: Operator) -> Option<Relation> {
    Some(match operator {
        Operator::Eq => Relation::Equal,
        Operator::NotEq => Relation::NotEqual,
        Operator::Lt => Relation::Less,
        Operator::LtEq => Relation::LessOrEqual,
        Operator::Gt => Relation::Greater,
        Operator::GtEq => Relation::GreaterOrEqual,
        _ => return None,
    })
}

pub(crate) fn relation_test(relation: Relation, value: Value) -> Test {
    let collation = Collation::Bytes;
    let (low, high) = match relation {
        Relation::Equal => return Test::equals(value, collation),
        Relation::NotEqual => return !Test::equals(value, collation),
        Relation::Less => (Unbounded, Excluded(value)),
        Relation::LessOrEqual => (Unbounded, Included(value)),
        Relation::Greater => (Excluded(value), Unbounded),
        Relation::GreaterOrEqual => (Included(value), Unbounded),
    };
    Test::Range { low, high, collation }
}

fn like_test(like: &Like) -> Option<Test> {
    let text = text_literal(&like.pattern)?;
    // Beyond ASCII, the engine and Arrow fold case by different rules.
    if like.escape_char.is_some_and(|escape| escape != '\\') || (like.case_insensitive && !text.is_ascii()) {
        return None;
    }
    let (mut pieces, mut characters) = (Vec::new(), text.chars());
    while let Some(character) = characters.next() {
        match character {
            '%' => pieces.push(Piece::Many),
            '_' => pieces.push(Piece::One),
            _ => {
                let plain = if character == '\\' { characters.next()? } else { character };
                match pieces.last_mut() {
                    Some(Piece::Text(run)) => run.push(plain),
                    _ => pieces.push(Piece::Text(plain.into())),
                }
            }
        }
    }
    let collation = if like.case_insensitive { Collation::Folded } else { Collation::Bytes };
    Some(Test::Like { pattern: Pattern(pieces), collation })
}

/// Passes a text that has every one of the words among its terms.
fn terms_test(words: &str) -> Test {
    let has = |term: String| Test::Phrase(vec![Pattern(vec![Piece::Text(term)])]);
    Test::And(volans_shared::text::terms(words).map(|term| has(term.into())).collect())
}
