//! The aggregates: which metrics each asks of the executor, and how it shows them.

use volans_shared::plan::function::{Logic, Math};
use volans_shared::plan::{Expr, Formula, Metric};
use volans_shared::{Collation, Kind, Result, Value};

use super::expression::{Expression, Reader};
use super::lowering::{Lowering, in_seconds};
use super::query::Name;
use crate::json::{Node, object};
use crate::target::PathValues;

const MEDIAN: f64 = 0.5;
const AGGREGATES: [(&str, Aggregate); 15] = [
    ("count", Aggregate::Count),
    ("cardinality", Aggregate::Cardinality),
    ("sum", Aggregate::Sum),
    ("average", Aggregate::Average),
    ("avg", Aggregate::Average),
    ("min", Aggregate::Min),
    ("minimum", Aggregate::Min),
    ("max", Aggregate::Max),
    ("maximum", Aggregate::Max),
    ("median", Aggregate::Median),
    ("percentile", Aggregate::Percentile),
    ("union", Aggregate::Union),
    ("and", Aggregate::And),
    ("or", Aggregate::Or),
    ("stats", Aggregate::Stats),
];

#[derive(Clone, Copy, PartialEq)]
enum Aggregate {
    Count,
    Cardinality,
    Sum,
    Average,
    Min,
    Max,
    Median,
    Percentile,
    Union,
    And,
    Or,
    Stats,
}

/// A column with an aggregate.
pub(super) struct Aggregation {
    pub(super) name: Name,
    aggregate: Aggregate,
    /// `None` for the whole row.
    value: Option<Expression>,
    /// Where a percentile lies.
    fraction: f64,
    default: Value,
}

impl Aggregation {
    pub(super) fn rows(name: Name) -> Self {
        Self { name, aggregate: Aggregate::Count, value: None, fraction: MEDIAN, default: Value::Null }
    }

    pub(super) fn read(column: &Node, name: Name, value: Option<Expression>, reader: &mut Reader) -> Result<Self> {
        let aggregate = column.require("aggregate")?.choice("aggregate", &AGGREGATES)?;
        let fraction = match aggregate {
            Aggregate::Percentile => {
                let node = column.require("percentile")?;
                let fraction = node.value.as_number().filter(|fraction| (0.0..=1.0).contains(fraction));
                fraction.ok_or_else(|| node.expected("a number from 0 to 1"))?
            }
            _ => MEDIAN,
        };
        let Expression::Const(default) = reader.default(column)?.unwrap_or(Expression::NULL) else {
            return Err(column.error("an aggregate's default must be a constant"));
        };
        Ok(Self { name, aggregate, value, fraction, default })
    }

    /// Whether it shows its one metric as that is, so that the executor can rank by it.
    pub(super) fn is_plain(&self) -> bool {
        self.default.is_null() && !matches!(self.aggregate, Aggregate::Union | Aggregate::Stats)
    }

    /// The bytes that an empty cell takes.
    pub(super) fn default_weight(&self) -> usize {
        self.default.weight()
    }

    /// How many metrics it has.
    pub(super) fn width(&self) -> usize {
        if self.aggregate == Aggregate::Stats { 6 } else { 1 }
    }

    pub(super) fn metrics(&self, lowering: &mut Lowering) -> Result<Vec<Metric>> {
        let whole = Expression::Path(Vec::new());
        let value = match &self.value {
            None if self.aggregate == Aggregate::Count => return Ok(vec![Metric::Rows]),
            value => value.as_ref().unwrap_or(&whole),
        };
        let items = match self.aggregate {
            Aggregate::Cardinality | Aggregate::Union if !value.is_tuple() => lowering.keys(value)?,
            Aggregate::Min | Aggregate::Max if value.is_tuple() => lowering.value(value)?,
            _ => lowering.items(value)?,
        };
        let truth = |items: PathValues| items.expr.each(Formula::unary(Logic::Or));
        Ok(vec![match self.aggregate {
            Aggregate::Count => Metric::Count(items.expr),
            Aggregate::Cardinality => Metric::Distinct(items.expr),
            Aggregate::Union => Metric::Histogram(items.expr),
            Aggregate::Sum => Metric::Sum(numbers(items)),
            Aggregate::Average => Metric::Average(numbers(items)),
            Aggregate::Median | Aggregate::Percentile => Metric::Percentile(numbers(items), self.fraction),
            Aggregate::Min => Metric::Min(without_booleans(items), Collation::Bytes),
            Aggregate::Max => Metric::Max(without_booleans(items), Collation::Bytes),
            Aggregate::And => Metric::Min(truth(items), Collation::Bytes),
            Aggregate::Or => Metric::Max(truth(items), Collation::Bytes),
            Aggregate::Stats => return Ok(stats_metrics(&numbers(items).each(Formula::unary(Math::Add)))),
        }])
    }

    /// The column's value, from those of its metrics. An empty cell has none.
    pub(super) fn show(&self, metrics: &[Value]) -> Value {
        let shown = match (self.aggregate, metrics) {
            (Aggregate::Count | Aggregate::Cardinality, []) => Value::Int(0),
            (Aggregate::Union, [histogram]) if !histogram.items().is_empty() => {
                Value::List(histogram.items().iter().filter_map(|entry| entry.items().first().cloned()).collect())
            }
            (Aggregate::Stats, _) => stats(metrics).into(),
            (Aggregate::Union, _) | (_, []) => Value::Null,
            (_, [metric, ..]) => metric.clone(),
        };
        if shown.is_null() { self.default.clone() } else { shown }
    }
}

fn without_booleans(items: PathValues) -> Expr {
    match items.kind {
        None | Some(Kind::Bool) => items.expr.each(Formula::unary(Math::Indicator)),
        Some(_) => items.expr,
    }
}

fn numbers(items: PathValues) -> Expr {
    without_booleans(in_seconds(items))
}

fn stats_metrics(numbers: &Expr) -> Vec<Metric> {
    vec![
        Metric::Sum(numbers.clone()),
        Metric::Min(numbers.clone(), Collation::Bytes),
        Metric::Max(numbers.clone(), Collation::Bytes),
        Metric::Average(numbers.clone()),
        Metric::Percentile(numbers.clone(), MEDIAN),
        Metric::Histogram(numbers.clone()),
    ]
}

/// The variance comes from each value's distance to the mean. From the sum of squares, it would lose all its digits on
/// large values that lie close together, such as timestamps.
fn stats(metrics: &[Value]) -> Option<Value> {
    let [sum, min, max, average, median, histogram] = metrics else { return None };
    let mean = average.as_number()?;
    let (mut count, mut squares, mut spread) = (0, 0.0, 0.0);
    for entry in histogram.items() {
        let (number, times) = (entry.items().first()?.as_number()?, entry.items().get(1)?.as_int()?);
        count += times;
        squares += times as f64 * number.powi(2);
        spread += times as f64 * (number - mean).powi(2);
    }
    let variance = spread / count as f64;
    Some(object([
        ("count", count.into()),
        ("sum", sum.clone()),
        ("min", min.clone()),
        ("max", max.clone()),
        ("avg", average.clone()),
        ("median", median.clone()),
        ("sos", squares.into()),
        ("var", variance.into()),
        ("std", variance.sqrt().into()),
    ]))
}
