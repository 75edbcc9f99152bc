//! Reads an expression. Each operator becomes shared functions, arranged so that they keep its rules on null.

use std::ops::RangeInclusive;

use volans_shared::plan::Formula;
use volans_shared::plan::function::{Function, List, Logic, MAX_PATTERN_BYTES, Math, PatternSyntax, Text};
use volans_shared::time::SECOND;
use volans_shared::{Error, Result, Value};

use super::dates;
use super::operators::{self, Operator};
use super::path::{self, Path};
use crate::json::Node;
use crate::sql_hints;

const MOST_DEPTH: usize = 32;
const MOST_TERMS: usize = 10_000;
const MOST_PATTERNS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Expression {
    Const(Value),
    Path(Path),
    Call(Function, Vec<Expression>),
}

impl Expression {
    pub(super) const NULL: Self = Self::Const(Value::Null);

    pub(super) fn call(function: impl Into<Function>, operands: impl Into<Vec<Self>>) -> Self {
        Self::Call(function.into(), operands.into())
    }

    pub(super) fn is_tuple(&self) -> bool {
        matches!(self, Self::Call(Function::List(List::Of), _))
    }

    pub(super) fn or_else(self, default: Self) -> Self {
        Self::call(Logic::Coalesce, [self, default])
    }

    fn never_null(self) -> Self {
        Self::call(Logic::Or, [self])
    }

    /// `and` passes over null, but not over that of a comparison: a range must not match rows that lack the property.
    fn all(operands: Vec<Self>) -> Self {
        let strict = |operand| match operand {
            Self::Call(Function::Compare(_), _) => Self::never_null(operand),
            _ => operand,
        };
        Self::call(Logic::And, operands.into_iter().map(strict).collect::<Vec<_>>())
    }
}

/// Reads the expressions of one query, which share a clock and their limits.
pub(super) struct Reader<'a> {
    now: i64,
    evaluate: &'a dyn Fn(&Formula) -> Result<Value>,
    depth: usize,
    terms: usize,
    patterns: usize,
    /// The texts that simple forms took as constants, each with its place.
    pub(super) simple_texts: Vec<(String, String)>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(now: i64, evaluate: &'a dyn Fn(&Formula) -> Result<Value>) -> Self {
        Self { now, evaluate, depth: 0, terms: 0, patterns: 0, simple_texts: Vec::new() }
    }

    /// A `where`, in which a list means `and`.
    pub(super) fn condition(&mut self, node: &Node) -> Result<Expression> {
        if node.is_list() { self.each(node).map(Expression::all) } else { self.expression(node) }
    }

    pub(super) fn expression(&mut self, node: &Node) -> Result<Expression> {
        self.count_term(node)?;
        if self.depth == MOST_DEPTH {
            return Err(node.locate(Error::limit(format!("expressions may be nested at most {MOST_DEPTH} deep"))));
        }
        self.depth += 1;
        let expression = match node.value {
            Value::Text(text) => property(text, node),
            Value::List(_) => self.each(node).map(|items| Expression::call(List::Of, items)),
            Value::Object(_) => self.compound(node),
            constant => Ok(Expression::Const(constant.clone())),
        };
        self.depth -= 1;
        expression
    }

    /// Plain JSON, in which `date` and `literal` still work.
    pub(super) fn constant(&self, node: &Node) -> Result<Value> {
        match node.value {
            Value::List(_) => {
                node.list()?.iter().map(|item| self.constant(item)).collect::<Result<_>>().map(Value::List)
            }
            Value::Object(members) if members.len() == 1 => {
                let (name, operand) = &node.members()?[0];
                match operators::find(name) {
                    Some(Operator::Date) => self.date(operand),
                    Some(Operator::Literal) => Ok(operand.value.clone()),
                    Some(Operator::Refused(reason)) => Err(refusal(node, name, reason)),
                    _ => Ok(node.value.clone()),
                }
            }
            constant => Ok(constant.clone()),
        }
    }

    /// A column's `default`: a call, or else a constant, so that text is not read as a path.
    pub(super) fn default(&mut self, column: &Node) -> Result<Option<Expression>> {
        column.optional("default", |node| {
            if is_call(node) { self.expression(node) } else { self.constant(node).map(Expression::Const) }
        })
    }

    /// The operand of `date`, as seconds.
    pub(super) fn date(&self, node: &Node) -> Result<Value> {
        let node = &node.member("literal").unwrap_or_else(|| node.clone());
        match node.value {
            Value::Int(_) | Value::Float(_) => Ok(node.value.clone()),
            Value::Text(text) => dates::millis(text, self.now).map(seconds).map_err(|error| node.locate(error)),
            _ => Err(node.expected("a date or a duration, as text or a number")),
        }
    }

    fn count_term(&mut self, node: &Node) -> Result<()> {
        self.terms += 1;
        if self.terms > MOST_TERMS {
            return Err(node.locate(Error::limit(format!("a query may have at most {MOST_TERMS} terms"))));
        }
        Ok(())
    }

    fn each(&mut self, node: &Node) -> Result<Vec<Expression>> {
        node.one_or_many().iter().map(|item| self.expression(item)).collect()
    }

    fn clause(&mut self, node: &Node, key: &'static str) -> Result<Option<Expression>> {
        node.optional(key, |clause| self.expression(clause))
    }

    fn compound(&mut self, node: &Node) -> Result<Expression> {
        let members = node.members()?;
        let found = members.iter().find_map(|(name, operand)| Some((*name, operators::find(name)?, operand)));
        let Some((name, operator, operand)) = found else {
            let (name, _) = members.first().ok_or_else(|| node.error("expected an operator, found an empty object"))?;
            return Err(node.error(sql_hints::unknown("operator", name, operators::names())));
        };
        node.allow(&[&[name, "default"], operator.modifiers()].concat())?;
        let expression = match self.apply(name, operator, operand, node)? {
            arithmetic @ Expression::Call(Function::Math(_), _) => self.fold(arithmetic)?,
            other => other,
        };
        Ok(self.clause(node, "default")?.into_iter().fold(expression, Expression::or_else))
    }

    /// Works out a call on constants, so that a comparison with `today` less an hour is still one with a constant.
    fn fold(&self, expression: Expression) -> Result<Expression> {
        let Expression::Call(function, operands) = &expression else { return Ok(expression) };
        let constant = |operand: &Expression| match operand {
            Expression::Const(value) => Some(Formula::Const(value.clone())),
            _ => None,
        };
        match operands.iter().map(constant).collect() {
            Some(constants) => (self.evaluate)(&Formula::Call(function.clone(), constants)).map(Expression::Const),
            None => Ok(expression),
        }
    }

    fn apply(&mut self, name: &str, operator: Operator, operand: &Node, node: &Node) -> Result<Expression> {
        let call = Expression::Call;
        Ok(match operator {
            Operator::Unary(function) => call(function, vec![self.expression(&only(operand)?)?]),
            // A list function may well take an object, whatever its keys.
            Operator::Binary(function @ Function::List(_)) => call(function, self.operands(operand, 2..=2)?),
            Operator::Binary(function) => call(function, self.scalars(operand)?),
            Operator::Formal(function) => call(function, self.each(operand)?),
            Operator::Variadic(function) => call(function, self.operands(operand, 0..=usize::MAX)?),
            Operator::Fold { strict, lenient } => {
                let function = if node.optional("nulls", Node::flag)? == Some(true) { lenient } else { strict };
                Expression::call(function, self.operands(operand, 0..=usize::MAX)?)
            }
            Operator::Search(function) => self.search(function, operand)?,
            Operator::And => Expression::all(self.each(operand)?),
            Operator::Or => Expression::call(Logic::Or, self.each(operand)?),
            Operator::Exists => {
                Expression::call(Logic::Not, [Expression::call(Logic::IsNull, [self.expression(&only(operand)?)?])])
            }
            Operator::Equal => self.equal(operand)?,
            Operator::In => {
                let mut operands = self.operands(operand, 2..=2)?;
                let list = operands.remove(1);
                operands.insert(0, if list.is_tuple() { self.fold(list)? } else { list });
                Expression::call(List::Contains, operands)
            }
            Operator::Floor => {
                let mut operands =
                    if self.is_dividend(operand) { self.each(operand)? } else { self.operands(operand, 1..=2)? };
                operands.resize(2, Expression::Const(Value::Int(1)));
                Expression::call(Math::Floor, operands)
            }
            Operator::Find => {
                let mut operands = self.scalars(operand)?;
                operands.push(self.clause(node, "start")?.unwrap_or(Expression::Const(Value::Int(0))));
                Expression::call(Text::Find, operands)
            }
            Operator::Concat => {
                let separator = node.optional("separator", |separator| self.constant(separator))?;
                let mut operands = vec![Expression::Const(separator.unwrap_or_else(|| "".into()))];
                operands.extend(self.operands(operand, 0..=usize::MAX)?);
                Expression::call(Text::Join, operands)
            }
            Operator::Between => self.between(operand)?,
            Operator::Regexp => self.regexp(operand)?,
            Operator::When => Expression::call(Logic::If, self.when(node)?),
            Operator::Case => self.case(operand)?,
            Operator::MatchAll => Expression::Const(true.into()),
            Operator::Date => Expression::Const(self.date(operand)?),
            Operator::Literal => Expression::Const(operand.value.clone()),
            Operator::Refused(reason) => return Err(refusal(node, name, reason)),
        })
    }

    /// The formal form, `[a, b]`, or the simple one, `{path: constant}`.
    fn operands(&mut self, node: &Node, wanted: RangeInclusive<usize>) -> Result<Vec<Expression>> {
        let operands = if node.is_object() {
            let (path, constant) = self.pair(node)?;
            vec![path, Expression::Const(constant)]
        } else {
            self.each(node)?
        };
        require_operands(node, operands.len(), wanted)?;
        Ok(operands)
    }

    /// Two operands, neither of which makes sense as an object. So a call in the place of the constant is a mistake.
    fn scalars(&mut self, node: &Node) -> Result<Vec<Expression>> {
        let operands = self.operands(node, 2..=2)?;
        match node.members().unwrap_or_default().iter().find(|(_, constant)| is_call(constant)) {
            Some((_, call)) => Err(call.error("the simple form takes a constant; write [path, expression] instead")),
            None => Ok(operands),
        }
    }

    /// Tells the one operand of `{"floor": {"div": [a, b]}}` from the simple form, whose constant is a number.
    fn is_dividend(&self, node: &Node) -> bool {
        let is_number = |constant: &Node| self.constant(constant).is_ok_and(|value| value.as_number().is_some());
        let members = node.members().unwrap_or_default();
        members.iter().any(|(name, operand)| operators::find(name).is_some() && !is_number(operand))
    }

    fn pairs(&mut self, node: &Node) -> Result<Vec<(Expression, Value)>> {
        let pair = |(path, constant): &(&str, Node)| {
            self.count_term(node)?;
            self.simple_texts.extend(constant.value.as_text().map(|text| (text.to_owned(), constant.to_string())));
            Ok((property(path, node)?, self.constant(constant)?))
        };
        node.members()?.iter().map(pair).collect()
    }

    fn pair(&mut self, node: &Node) -> Result<(Expression, Value)> {
        let pairs: Result<[_; 1], _> = self.pairs(node)?.try_into();
        let [pair] = pairs.map_err(|pairs| node.error(format!("expected 1 property, found {}", pairs.len())))?;
        Ok(pair)
    }

    fn equal(&mut self, node: &Node) -> Result<Expression> {
        if !node.is_object() {
            return Ok(Expression::call(List::Agree, self.operands(node, 2..=usize::MAX)?));
        }
        let pairs = self.pairs(node)?.into_iter().filter(|(_, constant)| !constant.is_null());
        let tests = pairs.map(|(path, constant)| Expression::call(List::Contains, [Expression::Const(constant), path]));
        Ok(Expression::all(tests.collect()))
    }

    fn search(&mut self, function: Text, node: &Node) -> Result<Expression> {
        let mut operands = self.scalars(node)?;
        if function != Text::Contains && operands[1] == Expression::NULL {
            operands[1] = Expression::Const("".into());
        }
        Ok(Expression::call(function, operands).never_null())
    }

    fn regexp(&mut self, node: &Node) -> Result<Expression> {
        self.patterns += 1;
        if self.patterns > MOST_PATTERNS {
            return Err(node.locate(Error::limit(format!("a query may have at most {MOST_PATTERNS} patterns"))));
        }
        let (path, pattern) = self.pair(node)?;
        let text = pattern.as_text().ok_or_else(|| node.error("a regular expression must be text"))?;
        let check = Formula::call(Text::PatternError(PatternSyntax::Java), [Formula::Const(text.into())]);
        if let Value::Text(fault) = (self.evaluate)(&check)? {
            return Err(node.locate(if text.len() > MAX_PATTERN_BYTES {
                Error::limit(fault)
            } else {
                Error::invalid(fault)
            }));
        }
        Ok(Expression::call(Text::MatchesWhole(PatternSyntax::Java), [path, Expression::Const(pattern)]).never_null())
    }

    fn between(&mut self, node: &Node) -> Result<Expression> {
        if !node.is_object() {
            return Ok(Expression::call(Text::Between, self.operands(node, 3..=3)?));
        }
        let (path, bounds) = self.pair(node)?;
        let [from, to] = bounds.items() else { return Err(node.error("expected a list of 2 bounds")) };
        Ok(Expression::call(Text::Between, [path, Expression::Const(from.clone()), Expression::Const(to.clone())]))
    }

    /// The condition, and what it gives when it holds and when it does not.
    fn when(&mut self, node: &Node) -> Result<[Expression; 3]> {
        let mut clause = |key| Ok::<_, Error>(self.clause(node, key)?.unwrap_or(Expression::NULL));
        Ok([clause("when")?, clause("then")?, clause("else")?])
    }

    fn case(&mut self, node: &Node) -> Result<Expression> {
        let (items, mut operands) = (node.list()?, Vec::new());
        for (at, item) in items.iter().enumerate() {
            if item.member("when").is_some() {
                self.count_term(item)?;
                item.allow(&["when", "then", "else"])?;
                let [condition, then, _] = self.when(item)?;
                operands.extend([condition, then]);
            } else if at + 1 == items.len() {
                operands.push(self.expression(item)?);
            } else {
                return Err(item.error("only the last item of case may be without \"when\""));
            }
        }
        Ok(Expression::call(Logic::If, operands))
    }
}

/// Milliseconds as seconds: an integer if whole.
pub(super) fn seconds(millis: i64) -> Value {
    if millis % SECOND == 0 { Value::Int(millis / SECOND) } else { Value::Float(millis as f64 / SECOND as f64) }
}

/// Whether it is an operator, other than those that write a constant.
fn is_call(node: &Node) -> bool {
    let operator = node.members().unwrap_or_default().iter().find_map(|(name, _)| operators::find(name));
    operator.is_some_and(|operator| !matches!(operator, Operator::Date | Operator::Literal))
}

fn property(text: &str, node: &Node) -> Result<Expression> {
    path::parse(text).map(Expression::Path).map_err(|error| node.locate(error))
}

/// The one operand, which may stand in a list.
fn only<'a>(node: &Node<'a>) -> Result<Node<'a>> {
    let mut operands = node.one_or_many();
    require_operands(node, operands.len(), 1..=1)?;
    Ok(operands.remove(0))
}

fn require_operands(node: &Node, found: usize, wanted: RangeInclusive<usize>) -> Result<()> {
    let wanted = match (*wanted.start(), *wanted.end()) {
        _ if wanted.contains(&found) => return Ok(()),
        (1, 1) => "1 operand".to_owned(),
        (least, usize::MAX) => format!("at least {least} operands"),
        (least, most) if least == most => format!("{least} operands"),
        (least, most) => format!("{least} or {most} operands"),
    };
    Err(node.error(format!("expected {wanted}, found {found}")))
}

fn refusal(node: &Node, name: &str, reason: &str) -> Error {
    node.error(format!("{name:?} is refused: {reason}"))
}
