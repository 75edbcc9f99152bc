//! Turns expressions into the plan's, for the rows of one query.
//!
//! A bare path stays a bare column, because the executor is fastest on those. Anything else becomes one formula over
//! the distinct paths that it reads.

use volans_shared::plan::function::{Function, List, Logic, Time};
use volans_shared::plan::{Arrays, Expr, Filter, Formula, Output, Stage};
use volans_shared::{Error, Kind, Result, Value};

use super::expression::Expression;
use super::filter::Question;
use super::path::Path;
use crate::target::{PathValues, Target};

pub(super) struct Lowering {
    pub(super) target: Target,
    /// The path of the array whose items are the rows. Each row is then a document that [`List::Beside`] made.
    nested: Path,
    /// The top-level keys that are read from outside that array, so that no others are copied to each of its items.
    /// `None` once the whole document is read.
    outer_keys: Option<Vec<String>>,
}

impl Lowering {
    pub(super) fn new(target: Target, nested: Path) -> Result<Self> {
        if let Some(table) = target.table().filter(|_| !nested.is_empty()) {
            let advice = "read the linked table itself, or cross the link in a path";
            return Err(Error::invalid(format!("from: table {} has no nested arrays; {advice}", table.name)));
        }
        Ok(Self { target, nested, outer_keys: Some(Vec::new()) })
    }

    /// A stage over the rows. Its filter and output must have been made by this lowering.
    pub(super) fn stage(&mut self, filter: Filter, output: Output) -> Result<Stage> {
        let expand = if self.nested.is_empty() { None } else { Some(self.expansion()?) };
        Ok(Stage { expand, ..Stage::new(self.target.scan(), filter, output) })
    }

    fn expansion(&mut self) -> Result<Expr> {
        let mut args = vec![self.target.path(&self.nested, Arrays::Spread)?.expr];
        let outer = match &self.outer_keys {
            Some(keys) => {
                for key in keys {
                    args.push(self.target.path(&[key], Arrays::Spread)?.expr);
                }
                Formula::call(List::Object(keys.clone()), (1..args.len()).map(Formula::Arg).collect::<Vec<_>>())
            }
            None => {
                args.push(self.target.path(&Path::new(), Arrays::Spread)?.expr);
                Formula::Arg(1)
            }
        };
        let rest = Formula::call(List::Without(self.nested.clone()), [outer]);
        Ok(Expr::Call { args, formula: Formula::call(List::Beside, [Formula::Arg(0), rest]) }.items())
    }

    /// The places where a path is looked for, in order. There are two in a nested array.
    pub(super) fn places(&mut self, keys: &[String]) -> Result<Vec<PathValues>> {
        if self.nested.is_empty() {
            return Ok(vec![self.target.path(keys, Arrays::Spread)?]);
        }
        let mut below =
            |side: &str, keys: &[String]| self.target.path(&[&[side.to_owned()], keys].concat(), Arrays::Spread);
        if let Some(inner) = keys.strip_prefix(&self.nested[..]) {
            return Ok(vec![below(List::ITEM, inner)?]);
        }
        let places = vec![below(List::ITEM, keys)?, below(List::REST, keys)?];
        match (&mut self.outer_keys, keys.first()) {
            (Some(known), Some(key)) if !known.contains(key) => known.push(key.clone()),
            (known, None) => *known = None,
            _ => {}
        }
        Ok(places)
    }

    fn path(&mut self, keys: &[String]) -> Result<PathValues> {
        let keys = if keys.is_empty() { &self.nested.clone() } else { keys };
        let mut places = self.places(keys)?;
        if places.len() == 1 {
            return Ok(places.remove(0));
        }
        let formula = Formula::call(Logic::Coalesce, [Formula::Arg(0), Formula::Arg(1)]);
        Ok(computed(Expr::Call { args: places.into_iter().map(|place| place.expr).collect(), formula }))
    }

    /// A timestamp stays one only where the expression is a bare path.
    pub(super) fn value(&mut self, expression: &Expression) -> Result<PathValues> {
        if let Expression::Path(keys) = expression {
            return self.path(keys);
        }
        let mut args = Vec::new();
        Ok(computed(match self.formula(expression, &mut args)? {
            Formula::Const(value) if !value.is_null() => Expr::Const(value),
            formula => Expr::Call { args, formula },
        }))
    }

    /// The value, or each item where that is a list.
    pub(super) fn items(&mut self, expression: &Expression) -> Result<PathValues> {
        let value = self.value(expression)?;
        let may_be_list = value.kind.is_none() && !is_scalar(expression);
        Ok(if may_be_list {
            PathValues { expr: value.expr.items(), many: true, kind: None, field: None }
        } else {
            value
        })
    }

    /// What to group by: a tuple, or else each item. Values that mean the same, such as 1 and 1.0, become one.
    pub(super) fn keys(&mut self, expression: &Expression) -> Result<PathValues> {
        let keys = if expression.is_tuple() { self.value(expression)? } else { self.items(expression)? };
        Ok(if keys.kind.is_some() {
            keys
        } else {
            PathValues { expr: keys.expr.each(Formula::unary(List::Canonical)), ..keys }
        })
    }

    fn formula(&mut self, expression: &Expression, args: &mut Vec<Expr>) -> Result<Formula> {
        let mut argument = |expr: Expr| {
            Formula::Arg(args.iter().position(|known| *known == expr).unwrap_or_else(|| {
                args.push(expr);
                args.len() - 1
            }))
        };
        // Asked as a filter, a question gets the same answer in `select` as in `where`, and leaves the formula two
        // values to work through instead of all of the path's.
        if let Some(question) = Question::of(expression).filter(Question::is_about_path) {
            let holds = argument(Expr::Passes(Box::new(self.holds(expression)?)));
            if !question.may_be_null() {
                return Ok(holds);
            }
            let fails = argument(Expr::Passes(Box::new(self.fails(expression)?)));
            let truth = |truth: bool| Formula::Const(Value::Bool(truth));
            return Ok(Formula::call(Logic::If, [holds, truth(true), fails, truth(false)]));
        }
        Ok(match expression {
            Expression::Const(value) => Formula::Const(value.clone()),
            Expression::Path(keys) => match in_seconds(self.path(keys)?) {
                several if several.many => Formula::call(List::Unwrap, [argument(several.single())]),
                one => argument(one.expr),
            },
            Expression::Call(function, operands) => {
                let operands = operands.iter().map(|operand| self.formula(operand, args));
                Formula::Call(function.clone(), operands.collect::<Result<_>>()?)
            }
        })
    }
}

/// The language has no timestamps: it sees those of a table as seconds since 1970.
pub(super) fn in_seconds(reading: PathValues) -> PathValues {
    if reading.kind != Some(Kind::Timestamp) {
        return reading;
    }
    PathValues { expr: reading.expr.each(Formula::unary(Time::Seconds)), kind: Some(Kind::Float), ..reading }
}

fn computed(expr: Expr) -> PathValues {
    PathValues { expr, many: false, kind: None, field: None }
}

fn is_scalar(expression: &Expression) -> bool {
    matches!(expression, Expression::Call(Function::Math(_) | Function::Text(_) | Function::Compare(_), _))
}
