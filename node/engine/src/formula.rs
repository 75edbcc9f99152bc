//! The one evaluator of formulas. It sees distinct values and finished groups, not rows.

use volans_shared::plan::Formula;
use volans_shared::{Result, Value};

use crate::functions::{self, Callable};

/// A formula with its patterns compiled and its zones looked up.
pub struct Compiled(Term);

enum Term {
    Const(Value),
    Arg(usize),
    Call(Callable, Vec<Term>),
}

impl Compiled {
    /// Fails on what is wrong whatever the arguments are, such as a bad pattern.
    pub fn new(formula: &Formula) -> Result<Self> {
        Term::new(formula).map(Self)
    }

    /// An argument that is not given is null.
    pub fn eval(&self, args: &[Value]) -> Value {
        self.0.eval(args)
    }
}

impl Term {
    fn new(formula: &Formula) -> Result<Self> {
        Ok(match formula {
            Formula::Const(value) => Self::Const(value.clone()),
            Formula::Arg(at) => Self::Arg(*at),
            Formula::Call(function, operands) => {
                Self::Call(functions::prepare(function)?, operands.iter().map(Self::new).collect::<Result<_>>()?)
            }
        })
    }

    fn eval(&self, args: &[Value]) -> Value {
        match self {
            Self::Const(value) => value.clone(),
            Self::Arg(at) => args.get(*at).cloned().unwrap_or_default(),
            Self::Call(function, operands) => match &operands[..] {
                // The commonest calls copy no argument and allocate no list.
                [Self::Arg(at)] if *at < args.len() => function(&args[*at..=*at]),
                [only] => function(&[only.eval(args)]),
                [left, right] => function(&[left.eval(args), right.eval(args)]),
                _ => function(&operands.iter().map(|operand| operand.eval(args)).collect::<Vec<_>>()),
            },
        }
    }
}

impl std::fmt::Debug for Compiled {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Compiled")
    }
}
