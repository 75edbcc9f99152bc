//! The plain evaluator of tabular stages: one row and one value at a time.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use volans_columns::{Array, Chunk, Domain};
use volans_engine::{BatchFunction, Functions, Matcher};
use volans_shared::plan::*;
use volans_shared::{Collation, Decimal, Error, Kind, Result, Value};

use super::data::Row;

/// A row of the table, or the columns of a finished group.
#[derive(Clone, Copy)]
pub(super) enum Record<'a> {
    Row(&'a Row),
    Group(&'a [Value]),
}

/// The whole result, before it is ordered and cut.
pub(super) fn stage(stage: &Stage, rows: &[&Row]) -> Result<Vec<Vec<Value>>> {
    let rows = passing(rows.iter().map(|row| Record::Row(row)), &stage.filter)?;
    let grouping = match &stage.output {
        Output::Rows(listing) => return rows.iter().map(|row| row.values(&listing.columns)).collect(),
        Output::Groups(grouping) => grouping,
        _ => unreachable!("the stage is tabular"),
    };
    let mut groups: HashMap<Vec<Value>, Vec<Record<'_>>> = HashMap::new();
    if grouping.keys.is_empty() {
        groups.insert(Vec::new(), Vec::new());
    }
    for row in rows {
        groups.entry(row.values(&grouping.keys)?).or_default().push(row);
    }
    let mut result = Vec::new();
    for (mut columns, rows) in groups {
        for Measure { reducer, filter } in &grouping.measures {
            columns.push(reduce(reducer, &passing(rows.iter().copied(), filter)?)?);
        }
        if Record::Group(&columns).passes(&grouping.having)? {
            result.push(columns);
        }
    }
    Ok(result)
}

fn passing<'a>(rows: impl Iterator<Item = Record<'a>>, filter: &Filter) -> Result<Vec<Record<'a>>> {
    rows.filter_map(|row| row.passes(filter).map(|passes| passes.then_some(row)).transpose()).collect()
}

fn computes(filter: &Filter) -> bool {
    match filter {
        Filter::And(parts) | Filter::Or(parts) => parts.iter().any(computes),
        Filter::Not(inner) => computes(inner),
        other => matches!(other, Filter::Computed { .. }),
    }
}

impl Record<'_> {
    fn passes(self, filter: &Filter) -> Result<bool> {
        let any_is = |parts: &[Filter], wanted: bool| {
            let (computed, plain): (Vec<_>, Vec<_>) = parts.iter().partition(|part| computes(part));
            plain.into_iter().chain(computed).try_fold(false, |found, part| Ok(found || self.passes(part)? == wanted))
        };
        match filter {
            Filter::Const(holds) => Ok(*holds),
            Filter::And(parts) => any_is(parts, false).map(|found: bool| !found),
            Filter::Or(parts) => any_is(parts, true),
            Filter::Not(inner) => Ok(!self.passes(inner)?),
            Filter::Any { of, test } => Ok(Matcher::new(test)?.passes(&self.value(&Scalar::First(of.clone()))?)),
            Filter::Computed { of, test } => Ok(Matcher::new(test)?.passes(&self.value(of)?)),
            Filter::Linked { .. } => unreachable!("the table has no links"),
        }
    }

    fn values(self, scalars: &[Scalar]) -> Result<Vec<Value>> {
        scalars.iter().map(|scalar| self.value(scalar)).collect()
    }

    fn value(self, scalar: &Scalar) -> Result<Value> {
        Ok(match (scalar, self) {
            (Scalar::First(Expr::Const(value)), _) => value.clone(),
            (Scalar::First(Expr::Field { name, .. }), Self::Row(row)) => row[&**name].clone(),
            (Scalar::Column(at), Self::Group(columns)) => columns[*at].clone(),
            (Scalar::Passes(filter), _) => self.passes(filter)?.into(),
            (Scalar::Arithmetic { operator, left, right, width }, _) => {
                arithmetic(*operator, &self.value(left)?, &self.value(right)?, *width)?
            }
            (Scalar::Convert { of, to }, _) => self.value(of)?.widen(*to),
            (Scalar::Unary { function, of }, _) => match (function, self.value(of)?) {
                (Unary::Length, text) => text.as_text().map(|text| text.chars().count() as i64).into(),
                (Unary::Floor, number) => number.as_number().map(f64::floor).into(),
                (Unary::Ceil, number) => number.as_number().map(f64::ceil).into(),
                (Unary::Abs, number) => number.as_number().map(f64::abs).into(),
            },
            (Scalar::Bucket { of, width }, _) => {
                let value = self.value(of)?;
                value
                    .kind()
                    .zip(value.units())
                    .map(|(kind, units)| kind.value_of(units.div_euclid(*width) * width))
                    .into()
            }
            (Scalar::Compare { relation, left, right }, _) => match (self.value(left)?, self.value(right)?) {
                (Value::Null, _) | (_, Value::Null) => Value::Null,
                (a @ Value::Float(_), b) | (a, b @ Value::Float(_)) => {
                    relation.holds(a.widen(Kind::Float).compare(&b.widen(Kind::Float), Collation::Bytes)).into()
                }
                (a, b) => relation.holds(a.compare(&b, Collation::Bytes)).into(),
            },
            (Scalar::Case { branches, otherwise }, _) => {
                for (when, then) in branches {
                    if self.passes(when)? {
                        return self.value(then);
                    }
                }
                self.value(otherwise)?
            }
            (Scalar::Coalesce(options), _) => {
                let mut values = options.iter().map(|option| self.value(option));
                values.find(|value| *value != Ok(Value::Null)).transpose()?.into()
            }
            (Scalar::Call { function, args }, _) => call(function, &self.values(args)?)?,
            _ => unreachable!("no random plan has {scalar:?} here"),
        })
    }
}

fn arithmetic(operator: Operator, left: &Value, right: &Value, width: Width) -> Result<Value> {
    if left.is_null() || right.is_null() {
        return Ok(Value::Null);
    }
    let fault = || Error::invalid("out of range, or divided by zero");
    if width == Width::Float64 {
        let (a, b) = (left.as_number().unwrap(), right.as_number().unwrap());
        return Ok(Value::Float(match operator {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a * b,
            _ if b == 0.0 && !a.is_nan() => return Err(fault()),
            _ => a / b,
        }));
    }
    let (a, b) = (left.as_decimal().unwrap(), right.as_decimal().unwrap());
    let scale = if operator == Operator::Multiply { a.scale + b.scale } else { a.scale.max(b.scale) };
    let aligned = || Some((a.rescale(scale)?.units, b.rescale(scale)?.units));
    let units = match operator {
        Operator::Multiply => { a.units }.checked_mul(b.units),
        Operator::Add => aligned().and_then(|(a, b)| a.checked_add(b)),
        Operator::Subtract => aligned().and_then(|(a, b)| a.checked_sub(b)),
        Operator::Divide => aligned().and_then(|(a, b)| a.checked_div(b)),
        Operator::Remainder => aligned().and_then(|(a, b)| a.checked_rem(b)),
    };
    let fitted = units.and_then(|units| match width {
        Width::Int16 => i16::try_from(units).ok().map(|int| Value::Int(int.into())),
        Width::Int32 => i32::try_from(units).ok().map(|int| Value::Int(int.into())),
        Width::Digits(digits) => {
            Some(Decimal::new(units, scale)).filter(|exact| exact.fits(digits)).map(Value::Decimal)
        }
        _ => i64::try_from(units).ok().map(Value::Int),
    });
    fitted.ok_or_else(fault)
}

fn reduce(reducer: &Reducer, rows: &[Record<'_>]) -> Result<Value> {
    let values = |of: &Scalar| {
        let values = rows.iter().map(|row| row.value(of)).filter(|value| *value != Ok(Value::Null));
        values.collect::<Result<Vec<Value>>>()
    };
    let by_bytes = |a: &Value, b: &Value| a.compare(b, Collation::Bytes);
    // The sums of the products of the distances from the means: of x with x, of y with y, and of x with y.
    let moments = |x: &Scalar, y: &Scalar| {
        let pairs = rows.iter().map(|row| Ok(row.value(x)?.as_number().zip(row.value(y)?.as_number())));
        let pairs: Vec<(f64, f64)> = pairs.filter_map(Result::transpose).collect::<Result<_>>()?;
        let products = |a: fn(&(f64, f64)) -> f64, b: fn(&(f64, f64)) -> f64| {
            let mean = |of: fn(&(f64, f64)) -> f64| pairs.iter().map(of).sum::<f64>() / pairs.len() as f64;
            let (mean_a, mean_b) = (mean(a), mean(b));
            pairs.iter().map(|pair| (a(pair) - mean_a) * (b(pair) - mean_b)).sum::<f64>()
        };
        let (x, y) = (|pair: &(f64, f64)| pair.0, |pair: &(f64, f64)| pair.1);
        Result::<_>::Ok((pairs.len(), [products(x, x), products(y, y), products(x, y)]))
    };
    let covariance = |x, y, sample: bool| {
        let (count, [.., products]) = moments(x, y)?;
        Result::<Value>::Ok(
            (count > usize::from(sample)).then(|| products / (count - usize::from(sample)) as f64).into(),
        )
    };
    Ok(match reducer {
        Reducer::Rows => Value::Int(rows.len() as i64),
        Reducer::Count(of) => Value::Int(values(of)?.len() as i64),
        Reducer::CountDistinct(of) => Value::Int(HashSet::<Value>::from_iter(values(of)?).len() as i64),
        Reducer::Sum(of) => {
            let width = |value: &Value| if let Value::Float(_) = value { Width::Float64 } else { Width::Digits(38) };
            let add = |sum: Option<Value>, value: Value| {
                arithmetic(Operator::Add, &sum.unwrap_or(Value::Int(0)), &value, width(&value)).map(Some)
            };
            values(of)?.into_iter().try_fold(None, add)?.into()
        }
        Reducer::Min(of) => values(of)?.into_iter().min_by(by_bytes).into(),
        Reducer::Max(of) => values(of)?.into_iter().max_by(by_bytes).into(),
        Reducer::Percentile(of, fraction) => {
            let mut sorted = values(of)?;
            sorted.sort_by(by_bytes);
            let rank = fraction * sorted.len().saturating_sub(1) as f64;
            let number = |rank: f64| sorted.get(rank as usize)?.as_number();
            let between = |(low, high): (f64, f64)| if low == high { low } else { low + (high - low) * rank.fract() };
            number(rank.floor()).zip(number(rank.ceil())).map(between).into()
        }
        Reducer::Variance { of, sample } => covariance(of, of, *sample)?,
        Reducer::Covariance { x, y, sample } => covariance(x, y, *sample)?,
        Reducer::Correlation { x, y } => {
            let (count, [xx, yy, xy]) = moments(x, y)?;
            (count > 0 && xx != 0.0 && yy != 0.0).then(|| xy / (xx * yy).sqrt()).into()
        }
    })
}

/// The functions that plans call: `join` prints its arguments, nulls too, and `upper` fails on one text.
fn call(function: &[u8], args: &[Value]) -> Result<Value> {
    match (function, args) {
        (b"upper", [Value::Text(text)]) if text == "Z" => Err(Error::invalid("upper refuses Z")),
        (b"upper", [text]) => Ok(text.as_text().filter(|text| *text != "b").map(str::to_uppercase).into()),
        _ => Ok(args.iter().map(Value::to_string).collect::<String>().into()),
    }
}

pub(super) struct TestFunctions;

struct Named(Vec<u8>);

impl Functions for TestFunctions {
    fn prepare(&self, function: &[u8]) -> Result<Arc<dyn BatchFunction>> {
        Ok(Arc::new(Named(function.to_vec())))
    }
}

impl BatchFunction for Named {
    fn call(&self, args: &Chunk) -> Result<Array> {
        let values = (0..args.rows).map(|row| call(&self.0, &args.row(row))).collect::<Result<Vec<_>>>()?;
        Ok(Domain::encode(&values, Collation::Folded).into())
    }
}
