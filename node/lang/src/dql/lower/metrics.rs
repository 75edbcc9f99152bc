//! Metric expressions as the plan's metrics: the functions first, then the arithmetic on them.

use volans_shared::plan::function::{Cast, Math};
use volans_shared::plan::{self, Filter, Formula};
use volans_shared::{Collation, Error, Kind, Result};

use super::route::{End, Type, only_where};
use super::{Dialect, Planner};
use crate::dql::syntax::{Metric, MetricFunction, NamedMetric, Step, StepKind};

const MOST_METRICS: usize = 1000;

/// A metric that the user asked for.
pub(in crate::dql) struct Measure {
    pub name: String,
    /// Its place among the plan's metrics.
    pub at: usize,
    pub style: MeasureStyle,
    pub collation: Collation,
}

/// What a metric's value does not tell about its printing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::dql) enum MeasureStyle {
    Plain,
    MeanOfIntegers,
    MeanOfTimestamps,
}

struct Function {
    at: usize,
    style: MeasureStyle,
    /// Of the values that it measures, unless it counts or adds them.
    ty: Option<Type>,
}

impl Planner<'_> {
    pub(in crate::dql) fn metrics(&mut self, named: Vec<NamedMetric>) -> Result<(Vec<plan::Metric>, Vec<Measure>)> {
        // A metric sees the whole object, in no role.
        let pair = self.pair.take();
        let mut metrics = Vec::new();
        let mut measures = Vec::new();
        for NamedMetric { name, metric } in named {
            let Function { at, style, ty } = match &metric {
                Metric::Function(function, path) => self.function(*function, path, &mut metrics)?,
                _ => {
                    let formula = plan::Metric::Formula(self.arithmetic(&metric, &mut metrics)?);
                    Function { at: add(formula, &mut metrics)?, style: MeasureStyle::Plain, ty: None }
                }
            };
            measures.push(Measure { name, at, style, collation: ty.map_or(Collation::Folded, Type::collation) });
        }
        self.pair = pair;
        if measures.len() > MOST_METRICS { Err(too_many()) } else { Ok((metrics, measures)) }
    }

    fn arithmetic(&mut self, metric: &Metric, metrics: &mut Vec<plan::Metric>) -> Result<Formula> {
        match metric {
            Metric::Number(number) => Ok(Formula::Const(number.clone())),
            Metric::Arithmetic(operator, operands) => {
                let [left, right] = &**operands;
                Ok(Formula::call(*operator, [self.arithmetic(left, metrics)?, self.arithmetic(right, metrics)?]))
            }
            Metric::Function(function, path) => {
                let Function { at, style, ty } = self.function(*function, path, metrics)?;
                let value = Formula::Arg(at);
                match ty.and_then(Type::kind) {
                    _ if style == MeasureStyle::MeanOfIntegers && self.dialect == Dialect::Doradus => {
                        Ok(to_thousandths(value))
                    }
                    Some(Kind::Timestamp) => Ok(Formula::call(Cast::Integer, [value])),
                    Some(Kind::Text | Kind::Bool) => Err(path[0].place.invalid("arithmetic needs numbers")),
                    _ => Ok(value),
                }
            }
        }
    }

    fn function(&mut self, function: MetricFunction, path: &[Step], all: &mut Vec<plan::Metric>) -> Result<Function> {
        use MetricFunction::{Average, Count, Distinct, Max, MaxCount, Min, MinCount, Sum};
        let place = path[0].place;
        let path = match path {
            [before @ .., Step { kind: StepKind::Star, .. }] if function == Count => before,
            _ => path,
        };
        let mut route = self.route(path, self.start)?;
        let leaf = route.leaf();
        // Each linked object adds one.
        let function = if function == Sum && leaf.ty == Type::Id && !route.legs.is_empty() { Count } else { function };
        let are_numbers = leaf.ty.kind().is_none_or(Kind::is_number);
        let style = match (function, leaf.ty.kind()) {
            (Average, Some(Kind::Int)) => MeasureStyle::MeanOfIntegers,
            (Average, Some(Kind::Timestamp)) => MeasureStyle::MeanOfTimestamps,
            (Sum | Average, _) if !are_numbers => {
                return Err(place.invalid(format!("SUM and AVERAGE need numbers, and this is {}", leaf.ty.name())));
            }
            _ => MeasureStyle::Plain,
        };
        let is_every_row = route.legs.is_empty() && route.filter == Filter::ALL && matches!(route.end, End::Objects(_));
        let filter = std::mem::replace(&mut route.filter, Filter::ALL);
        let expr = if matches!(function, Count | MinCount | MaxCount) { route.tokens() } else { leaf.expr };
        let values = self.values(route, expr);
        let values = only_where(if matches!(function, MinCount | MaxCount) { values.count() } else { values }, filter);
        let extreme = if matches!(function, Min | Max) { leaf.ty } else { Type::LONG };
        let metric = match function {
            Count if is_every_row => plan::Metric::Rows,
            Count => plan::Metric::Count(values),
            Distinct => plan::Metric::Distinct(values),
            Sum => plan::Metric::Total(values),
            Average => plan::Metric::Average(values),
            Min | MinCount => plan::Metric::Min(self.shown(values, extreme), leaf.ty.collation()),
            Max | MaxCount => plan::Metric::Max(self.shown(values, extreme), leaf.ty.collation()),
        };
        Ok(Function { at: add(metric, all)?, style, ty: matches!(function, Min | Max | Average).then_some(leaf.ty) })
    }
}

/// Gives the metric's place. One that is asked for twice is computed once.
fn add(metric: plan::Metric, metrics: &mut Vec<plan::Metric>) -> Result<usize> {
    if let Some(at) = metrics.iter().position(|known| *known == metric) {
        return Ok(at);
    }
    metrics.push(metric);
    if metrics.len() > MOST_METRICS { Err(too_many()) } else { Ok(metrics.len() - 1) }
}

fn too_many() -> Error {
    Error::limit(format!("a query may have at most {MOST_METRICS} metrics")).in_parameter("metrics")
}

/// Doradus does arithmetic on the average that it prints, not on the exact one.
fn to_thousandths(value: Formula) -> Formula {
    let steps = [(Math::Multiply, 1000.0), (Math::Add, 0.5), (Math::Floor, 1.0), (Math::Ratio, 1000.0)];
    steps.into_iter().fold(value, |value, (step, by)| Formula::call(step, [value, Formula::Const(by.into())]))
}
