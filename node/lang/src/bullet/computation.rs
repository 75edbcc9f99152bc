//! The expression of a `COMPUTATION`.
//!
//! What `/` means, and how wide a result is, depends on the types of the operands, and each record has its own.
//! So an expression is typed against one record, which gives a formula for the executor.

use std::collections::BTreeSet;

use volans_shared::plan::Formula;
use volans_shared::plan::function::{Cast, Math};
use volans_shared::{Result, Value};

use super::json::{NodeBudget, Part};
use super::operand::{Operand, TO_STRING, Type};
use super::post::Record;
use super::{Evaluate, Refusal};

#[derive(Debug)]
pub(super) enum Expression {
    Operand(Operand),
    Binary { operation: Math, operands: Box<[Expression; 2]>, ty: Option<Type> },
}

/// The types of number, from the narrowest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Width {
    Whole,
    Single,
    Double,
}

struct Typed {
    formula: Formula,
    /// `None` if the value is no number.
    width: Option<Width>,
}

impl Expression {
    pub(super) fn read(part: &Part<'_>, budget: &mut NodeBudget) -> Result<Self, Refusal> {
        budget.spend(part)?;
        let (operation, value) = (part.member("operation")?, part.member("value")?);
        if !operation.is_absent() {
            let operations = [("+", Math::Add), ("-", Math::Subtract), ("*", Math::Multiply), ("/", Math::Ratio)];
            let operation = operation.one_of("operation", &operations)?;
            let operands = [Self::read(&part.member("left")?, budget)?, Self::read(&part.member("right")?, budget)?];
            return Ok(Self::Binary { operation, operands: Box::new(operands), ty: Type::of(part)? });
        }
        if value.is_absent() {
            let resolution = r#"Give {"operation", "left", "right"}, or {"value": {"kind", "value", "type"}}."#;
            return Err(part.refuse("an expression is missing", resolution));
        }
        let operand = Operand::read(&value)?;
        if !operand.is_field && operand.ty.is_none() {
            return Err(value.refuse("a constant in an expression has no type", "Give it a type, such as DOUBLE."));
        }
        Ok(Self::Operand(operand))
    }

    pub(super) fn add_paths<'a>(&'a self, paths: &mut BTreeSet<&'a str>) {
        match self {
            Self::Operand(operand) => paths.extend(operand.is_field.then_some(operand.text.as_str())),
            Self::Binary { operands, .. } => operands.iter().for_each(|operand| operand.add_paths(paths)),
        }
    }

    /// The value for one record, if it has one, and whether its type is FLOAT.
    pub(super) fn compute(&self, record: &Record, evaluate: Evaluate<'_>) -> Result<Option<(Value, bool)>> {
        let Some(typed) = self.typed(record) else { return Ok(None) };
        let is_single = typed.width == Some(Width::Single);
        let value = evaluate(&typed.into_written())?;
        Ok((!value.is_null()).then_some((value, is_single)))
    }

    /// `None` if an operand of arithmetic is no number.
    fn typed(&self, record: &Record) -> Option<Typed> {
        match self {
            Self::Operand(Operand { is_field: false, text, ty }) => Typed::constant(text.as_str().into()).cast(*ty),
            Self::Operand(Operand { is_field: true, text, ty }) => {
                let field = Typed::constant(record.get(text).clone());
                let is_container = matches!(field.formula, Formula::Const(Value::List(_) | Value::Object(_)));
                let own_type = record.is_single(text).then_some(Type::Scalar(Cast::Float32));
                field.cast(own_type)?.cast(ty.filter(|ty| !(is_container && *ty == Type::Container)))
            }
            Self::Binary { operation, operands, ty } => {
                let (left, right) = (operands[0].typed(record)?, operands[1].typed(record)?);
                let width = left.width?.max(right.width?);
                let operation =
                    if (*operation, width) == (Math::Ratio, Width::Whole) { Math::Quotient } else { *operation };
                let fit =
                    |formula| if width == Width::Single { Formula::call(Cast::Float32, [formula]) } else { formula };
                let formula = fit(Formula::call(operation, [fit(left.formula), fit(right.formula)]));
                Typed { formula, width: Some(width) }.cast(*ty)
            }
        }
    }
}

impl Typed {
    fn constant(value: Value) -> Self {
        let width = value.as_int().map(|_| Width::Whole).or(value.as_number().map(|_| Width::Double));
        Self { formula: Formula::Const(value), width }
    }

    fn cast(self, ty: Option<Type>) -> Option<Self> {
        let cast = match ty {
            None => return Some(self),
            Some(Type::Container) => return None,
            Some(Type::Scalar(cast)) => cast,
        };
        let width = match cast {
            Cast::Integer | Cast::Integer32 => Some(Width::Whole),
            Cast::Float32 => Some(Width::Single),
            Cast::Float => Some(Width::Double),
            _ => None,
        };
        let operand = if cast == TO_STRING { self.into_written() } else { self.formula };
        Some(Self { formula: Formula::call(cast, [operand]), width })
    }

    /// A FLOAT is written with the digits that it has, not with those of the double that holds it.
    fn into_written(self) -> Formula {
        if self.width == Some(Width::Single) {
            Formula::call(Cast::SinglePrecisionDigits, [self.formula])
        } else {
            self.formula
        }
    }
}
