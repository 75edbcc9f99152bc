//! Arithmetic and comparisons on blocks of plain numbers. Nearly every row has its own combination of numbers, so
//! evaluating once for each distinct one would save nothing.

use volans_columns::{Code, Codes, Ints, Rows, float_code, float_of_code, kernels, with_codes};
use volans_shared::Result;
use volans_shared::plan::function::Relation;

use super::Node;
use crate::Budget;

/// Null if any operand is. Binding has made sure that no integer overflows.
#[derive(Clone, Debug)]
pub(crate) enum Arithmetic {
    /// Its codes count from `base`.
    Int {
        term: Term,
        base: i64,
        len: u64,
    },
    Float(Term),
    /// Code 1 for false, and 2 for true.
    Compare(Relation, Term, Term),
}

#[derive(Clone, Debug)]
pub(crate) enum Term {
    Ints(Node, Ints),
    Floats(Node),
    Int(i64),
    Float(f64),
    Apply(Operator, Box<Term>, Box<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    /// Of floats. A divisor of zero gives null.
    Divide,
}

enum Numbers {
    Ints(Vec<i64>),
    Floats(Vec<f64>),
}

/// One block's evaluation.
struct Block<'a> {
    rows: &'a Rows<'a>,
    budget: &'a Budget,
    /// The numbers of the other rows are computed too, and mean nothing.
    has_value: Vec<bool>,
}

impl Arithmetic {
    pub(super) fn read(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Codes<'static>> {
        let mut block = Block { rows, budget, has_value: vec![true; rows.len()] };
        let codes = match self {
            Self::Int { term, base, len } => {
                let Numbers::Ints(ints) = block.numbers(term)? else { return Ok(Codes::nulls(rows.len())) };
                Codes::collect(*len, ints.into_iter().map(|int| (int.wrapping_sub(*base) as u64).wrapping_add(1)))
            }
            Self::Float(term) => {
                block.numbers(term)?.into_floats().into_iter().map(float_code).collect::<Vec<_>>().into()
            }
            Self::Compare(relation, left, right) => {
                let [less, equal, greater] = [-1, 0, 1].map(|sign: i8| 1 + u8::from(relation.holds(sign.cmp(&0))));
                let code = move |is_less, is_equal| {
                    if is_less {
                        less
                    } else if is_equal {
                        equal
                    } else {
                        greater
                    }
                };
                match (block.numbers(left)?, block.numbers(right)?) {
                    (Numbers::Ints(left), Numbers::Ints(right)) => zip(left, right, |a, b| code(a < b, a == b)).into(),
                    (left, right) => {
                        let compare = |a, b| code(float_code(a) < float_code(b), float_code(a) == float_code(b));
                        zip(left.into_floats(), right.into_floats(), compare).into()
                    }
                }
            }
        };
        Ok(with_codes!(&codes, |codes| kernels::keep(codes, &block.has_value).into()))
    }
}

impl Block<'_> {
    fn numbers(&mut self, term: &Term) -> Result<Numbers> {
        Ok(match term {
            Term::Ints(node, ints) => Numbers::Ints(self.decode(node, |code| ints.number(code))?),
            Term::Floats(node) => Numbers::Floats(self.decode(node, float_of_code)?),
            Term::Int(int) => Numbers::Ints(vec![*int; self.rows.len()]),
            Term::Float(float) => Numbers::Floats(vec![*float; self.rows.len()]),
            Term::Apply(operator, left, right) => {
                let (left, right) = (self.numbers(left)?, self.numbers(right)?);
                self.apply(*operator, left, right)
            }
        })
    }

    fn decode<T>(&mut self, node: &Node, number: impl Fn(u64) -> T) -> Result<Vec<T>> {
        with_codes!(node.read(self.rows, self.budget)?.codes, |codes| {
            kernels::and(&mut self.has_value, &kernels::in_range(codes, 1, u64::MAX));
            Ok(codes.iter().map(|code| number(code.wide())).collect())
        })
    }

    fn apply(&mut self, operator: Operator, left: Numbers, right: Numbers) -> Numbers {
        let (left, right) = match (operator, left, right) {
            (Operator::Add, Numbers::Ints(a), Numbers::Ints(b)) => return Numbers::Ints(zip(a, b, i64::wrapping_add)),
            (Operator::Subtract, Numbers::Ints(a), Numbers::Ints(b)) => {
                return Numbers::Ints(zip(a, b, i64::wrapping_sub));
            }
            (Operator::Multiply, Numbers::Ints(a), Numbers::Ints(b)) => {
                return Numbers::Ints(zip(a, b, i64::wrapping_mul));
            }
            (_, left, right) => (left.into_floats(), right.into_floats()),
        };
        Numbers::Floats(match operator {
            Operator::Add => zip(left, right, |a, b| a + b),
            Operator::Subtract => zip(left, right, |a, b| a - b),
            Operator::Multiply => zip(left, right, |a, b| a * b),
            Operator::Divide => {
                self.has_value.iter_mut().zip(&right).for_each(|(has_value, &divisor)| *has_value &= divisor != 0.0);
                zip(left, right, |a, b| a / b)
            }
        })
    }
}

impl Numbers {
    fn into_floats(self) -> Vec<f64> {
        match self {
            Self::Ints(ints) => ints.into_iter().map(|int| int as f64).collect(),
            Self::Floats(floats) => floats,
        }
    }
}

fn zip<T, U>(left: Vec<T>, right: Vec<T>, combine: impl Fn(T, T) -> U) -> Vec<U> {
    left.into_iter().zip(right).map(|(a, b)| combine(a, b)).collect()
}
