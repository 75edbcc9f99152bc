//! Computing on blocks of plain numbers. Nearly every row has its own combination of numbers, so evaluating once for
//! each distinct one would save nothing.
//!
//! A term is built from closures, each of which runs one vectorised loop over a block.

use std::sync::Arc;

use volans_columns::{Code, Codes, Domain, Ints, Rows, float_code, float_of_code, kernels, with_codes, with_width};
use volans_shared::{Error, Result};

use super::Node;
use crate::Budget;

/// Gives each row a number, or null if any operand is null.
#[derive(Clone)]
pub(crate) struct Term<T> {
    evaluate: Arc<Evaluate<T>>,
    can_fail: bool,
}

type Evaluate<T> = dyn Fn(&Rows<'_>, &Budget) -> Result<Numbers<T>> + Send + Sync;

pub(crate) struct Numbers<T> {
    /// Those of null rows are computed too, and mean nothing.
    pub(crate) values: Vec<T>,
    /// `None` if no row is null.
    pub(crate) has_value: Option<Vec<bool>>,
}

/// Turns codes into the numbers that they stand for.
pub(crate) type Decoder<T> = Arc<dyn Fn(&Codes<'_>) -> Vec<T> + Send + Sync>;

pub(crate) trait Number: Copy + Send + Sync + 'static {}

impl<T: Copy + Send + Sync + 'static> Number for T {}

/// A term as a source of codes.
#[derive(Clone)]
pub(crate) enum Computed {
    /// Every value lies in the domain, whose step is 1.
    Ints(Term<i64>, Ints),
    Floats(Term<f64>),
    /// Code 1 for false, and 2 for true.
    Flags(Term<bool>),
}

pub(crate) fn decoder<T: Number>(number: impl Fn(u64) -> T + Number) -> Decoder<T> {
    Arc::new(move |codes| with_codes!(codes, |codes| kernels::map(codes, move |code| number(code.wide()))))
}

/// Looks each code up in a table that has a place for null.
pub(crate) fn listed_decoder<T: Number>(table: Vec<T>) -> Decoder<T> {
    Arc::new(move |codes| with_codes!(codes, |codes| kernels::gather(&table, codes)))
}

/// Null gives 0. `None` unless all of the domain's values are numbers.
pub(crate) fn float_decoder(domain: &Domain) -> Option<Decoder<f64>> {
    Some(match *domain {
        Domain::Floats => decoder(|code| if code == 0 { 0.0 } else { float_of_code(code) }),
        Domain::Ints(ints) => {
            let scale = ints.kind.scale()?;
            let largest = ints.base.unsigned_abs().max(ints.number(ints.len).unsigned_abs());
            // A division gives the nearest float only if both of its operands are exact.
            if scale > 0 && (largest > 1 << 53 || scale > 22) {
                return Some(decoder(move |code| ints.value(code).as_number().filter(|_| code != 0).unwrap_or(0.0)));
            }
            let unit = 10_i128.pow(scale.into()) as f64;
            decoder(move |code| if code == 0 { 0.0 } else { ints.number(code) as f64 / unit })
        }
        Domain::Values(ref values, _) => {
            let floats = values.iter().map(|value| value.as_number());
            listed_decoder([Some(0.0)].into_iter().chain(floats).collect::<Option<_>>()?)
        }
        Domain::Text(_) => return None,
    })
}

impl<T: Number> Term<T> {
    fn new(
        can_fail: bool,
        evaluate: impl Fn(&Rows<'_>, &Budget) -> Result<Numbers<T>> + Send + Sync + 'static,
    ) -> Self {
        Self { evaluate: Arc::new(evaluate), can_fail }
    }

    pub(crate) fn constant(value: T) -> Self {
        Self::new(false, move |rows, _| Ok(Numbers { values: vec![value; rows.len()], has_value: None }))
    }

    /// The node must have one code a row.
    pub(crate) fn read(node: Node, decode: Decoder<T>) -> Self {
        if let Node::Constant(code) = node {
            return Self::constant(decode(&vec![code].into())[0]);
        }
        Self::new(node.can_fail(), move |rows, budget| {
            let codes = node.read(rows, budget)?.codes;
            let has_value = with_codes!(&codes, |codes| {
                (kernels::count_values(codes) < codes.len()).then(|| kernels::in_range(codes, 1, u64::MAX))
            });
            Ok(Numbers { values: decode(&codes), has_value })
        })
    }

    pub(crate) fn evaluate(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Numbers<T>> {
        (self.evaluate)(rows, budget)
    }

    pub(crate) fn map<U: Number>(self, change: impl Fn(T) -> U + Number) -> Term<U> {
        Term::new(self.can_fail, move |rows, budget| {
            let Numbers { values, has_value } = self.evaluate(rows, budget)?;
            Ok(Numbers { values: kernels::map(&values, change), has_value })
        })
    }

    /// Null where the number is `void`.
    pub(crate) fn null_if(self, is_void: impl Fn(T) -> bool + Number) -> Self {
        Self::new(self.can_fail, move |rows, budget| {
            let Numbers { values, has_value } = self.evaluate(rows, budget)?;
            let has_value = both(has_value, Some(kernels::map(&values, move |value| !is_void(value))));
            Ok(Numbers { values, has_value })
        })
    }

    pub(crate) fn fail_if(self, is_fault: impl Fn(T) -> bool + Number, message: &'static str) -> Self {
        Self::new(true, move |rows, budget| {
            let numbers = self.evaluate(rows, budget)?;
            match first_fault(kernels::map(&numbers.values, is_fault), numbers.has_value.as_deref()) {
                Some(_) => Err(Error::invalid(message)),
                None => Ok(numbers),
            }
        })
    }

    pub(crate) fn zip<U: Number>(self, other: Self, combine: impl Fn(T, T) -> U + Number) -> Term<U> {
        Term::new(self.can_fail || other.can_fail, move |rows, budget| {
            let (left, right) = (self.evaluate(rows, budget)?, other.evaluate(rows, budget)?);
            let values = kernels::zip(&left.values, &right.values, combine);
            Ok(Numbers { values, has_value: both(left.has_value, right.has_value) })
        })
    }

    /// Like [`zip`](Self::zip), but fails with the `message` of the first operands that are a fault.
    pub(crate) fn zip_checked(
        self,
        other: Self,
        combine: impl Fn(T, T) -> T + Number,
        is_fault: impl Fn(T, T) -> bool + Number,
        message: impl Fn(T, T) -> &'static str + Number,
    ) -> Self {
        Self::new(true, move |rows, budget| {
            let (mut left, right) = (self.evaluate(rows, budget)?, other.evaluate(rows, budget)?);
            let has_value = both(left.has_value, right.has_value);
            if let Some(at) = first_fault(kernels::zip(&left.values, &right.values, is_fault), has_value.as_deref()) {
                return Err(Error::invalid(message(left.values[at], right.values[at])));
            }
            kernels::update(&mut left.values, &right.values, combine);
            Ok(Numbers { values: left.values, has_value })
        })
    }

    fn codes<C: Code>(&self, rows: &Rows<'_>, budget: &Budget, code: impl Fn(T) -> C) -> Result<Codes<'static>> {
        let Numbers { values, has_value } = self.evaluate(rows, budget)?;
        let codes = kernels::map(&values, code);
        Ok(if let Some(has_value) = has_value { kernels::keep(&codes, &has_value) } else { codes }.into())
    }
}

impl Computed {
    pub(super) fn can_fail(&self) -> bool {
        match self {
            Self::Ints(term, _) => term.can_fail,
            Self::Floats(term) => term.can_fail,
            Self::Flags(term) => term.can_fail,
        }
    }

    /// No row may be row 0.
    pub(super) fn read(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Codes<'static>> {
        match self {
            Self::Ints(term, ints) => {
                let before_first = ints.base.wrapping_sub(1);
                with_width!(ints.len, |C| term.codes(rows, budget, move |int| int.wrapping_sub(before_first) as C))
            }
            Self::Floats(term) => term.codes(rows, budget, float_code),
            Self::Flags(term) => term.codes(rows, budget, |flag| 1 + u8::from(flag)),
        }
    }
}

fn both(left: Option<Vec<bool>>, right: Option<Vec<bool>>) -> Option<Vec<bool>> {
    match (left, right) {
        (Some(mut left), Some(right)) => {
            kernels::and(&mut left, &right);
            Some(left)
        }
        (left, right) => left.or(right),
    }
}

fn first_fault(mut faults: Vec<bool>, has_value: Option<&[bool]>) -> Option<usize> {
    has_value.inspect(|has_value| kernels::and(&mut faults, has_value));
    if kernels::count(&faults) == 0 { None } else { faults.iter().position(|&is_fault| is_fault) }
}

impl std::fmt::Debug for Computed {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Computed")
    }
}
