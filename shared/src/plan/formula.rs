//! Formulas: one value from others.

use serde::{Deserialize, Serialize};

use super::function::Function;
use crate::Value;

/// A pure function of its arguments. It never fails: operands that make no sense give null.
///
/// The executor evaluates it once for each distinct combination of arguments, not once a row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Formula {
    Const(Value),
    Arg(usize),
    Call(Function, Vec<Formula>),
}

impl Formula {
    pub fn call(function: impl Into<Function>, operands: impl Into<Vec<Self>>) -> Self {
        Self::Call(function.into(), operands.into())
    }

    /// `function` of argument 0.
    pub fn unary(function: impl Into<Function>) -> Self {
        Self::call(function, [Self::Arg(0)])
    }
}
