//! SQL's aggregates as the engine's measures.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Expr, cast};
use volans_shared::Kind;
use volans_shared::plan::{Filter, Grouping, Measure, Reducer, Scalar};

use super::scalar::{Translator, kind_of, named};
use crate::catalog::{SourceColumn, shape_of};
use crate::types::SqlType;

#[derive(Default)]
pub(super) struct Grouped {
    pub(super) grouping: Grouping,
    /// The keys, and then the measures.
    pub(super) columns: Vec<SourceColumn>,
    /// The aggregate's own columns, as expressions over those.
    pub(super) outputs: Vec<Expr>,
}

impl Grouped {
    fn add_column(&mut self, ty: &DataType, nullable: bool) -> Option<Expr> {
        let at = self.columns.len();
        let shape = shape_of(&SqlType::from_arrow(ty).ok()?).ok()?;
        let field = Arc::new(Field::new(format!("#{at}"), ty.clone(), nullable));
        let reference = named(field.name());
        self.columns.push(SourceColumn { field, scalar: Scalar::Column(at), shape });
        Some(reference)
    }

    fn add_measure(&mut self, reducer: Reducer, filter: &Filter, ty: &DataType) -> Option<Expr> {
        let nullable = !matches!(reducer, Reducer::Rows | Reducer::Count(_) | Reducer::CountDistinct(_));
        self.grouping.measures.push(Measure { reducer, filter: filter.clone() });
        self.add_column(ty, nullable)
    }
}

impl Translator<'_> {
    /// `fields` has one for each key and each call.
    pub(super) fn grouping(&self, keys: &[Expr], calls: &[Expr], fields: &Fields) -> Option<Grouped> {
        let mut grouped = Grouped::default();
        for (key, field) in keys.iter().zip(fields) {
            grouped.grouping.keys.push(self.ordered(key).filter(|_| !matches!(key, Expr::GroupingSet(_)))?);
            let output = grouped.add_column(field.data_type(), field.is_nullable())?;
            grouped.outputs.push(output);
        }
        for (call, field) in calls.iter().zip(&fields[keys.len()..]) {
            let Expr::AggregateFunction(call) = call else { return None };
            let output = self.aggregate(call, field.data_type(), &mut grouped)?;
            grouped.outputs.push(output);
        }
        Some(grouped)
    }

    fn aggregate(&self, call: &AggregateFunction, ty: &DataType, grouped: &mut Grouped) -> Option<Expr> {
        let filter = call.params.filter.as_ref().map_or(Some(Filter::ALL), |condition| self.filter(condition, true))?;
        let mut measure = |reducer: Reducer, ty: &DataType| grouped.add_measure(reducer, &filter, ty);
        let (name, args) = (call.func.name(), call.params.args.as_slice());
        match (name, args, call.params.distinct) {
            ("count", [of], true) => return measure(Reducer::CountDistinct(self.ordered(of)?), ty),
            ("min" | "bool_and", [of], _) => return measure(Reducer::Min(self.ordered(of)?), ty),
            ("max" | "bool_or", [of], _) => return measure(Reducer::Max(self.ordered(of)?), ty),
            (_, _, true) => return None,
            ("count", [], _) => return measure(Reducer::Rows, ty),
            ("count", [Expr::Literal(value, _)], _) if !value.is_null() => return measure(Reducer::Rows, ty),
            ("count", [of], _) => return measure(Reducer::Count(self.counted(of)?), ty),
            ("sum", [of], _) => return measure(Reducer::Sum(self.number(of)?), ty),
            _ if *ty != DataType::Float64 => return None,
            _ => {}
        }
        let sample = !name.ends_with("_pop");
        match (name, args) {
            ("avg", [of]) => {
                let sum = measure(Reducer::Sum(self.ordered(of).filter(|_| self.is_float(of))?), ty)?;
                Some(sum / cast(measure(Reducer::Count(self.counted(of)?), &DataType::Int64)?, DataType::Float64))
            }
            ("median", [of]) => measure(Reducer::Percentile(self.statistic(of)?, 0.5), ty),
            ("var" | "var_pop", [of]) => measure(Reducer::Variance { of: self.statistic(of)?, sample }, ty),
            ("stddev" | "stddev_pop", [of]) => {
                let variance = measure(Reducer::Variance { of: self.statistic(of)?, sample }, ty)?;
                Some(self.state().scalar_functions().get("sqrt")?.call(vec![variance]))
            }
            ("covar_samp" | "covar_pop", [y, x]) => {
                measure(Reducer::Covariance { x: self.statistic(x)?, y: self.statistic(y)?, sample }, ty)
            }
            ("corr", [y, x]) => measure(Reducer::Correlation { x: self.statistic(x)?, y: self.statistic(y)? }, ty),
            _ => None,
        }
    }

    fn is_float(&self, expr: &Expr) -> bool {
        self.type_of(expr).is_some_and(|ty| ty.is_floating())
    }

    /// The engine's sums are exact at any width, so an integer need not become a decimal first.
    fn number(&self, of: &Expr) -> Option<Scalar> {
        kind_of(&self.type_of(of)?).filter(|kind| kind.is_number())?;
        Some(match self.ordered(of)? {
            Scalar::Convert { of, to: Kind::Decimal(0) } => *of,
            other => other,
        })
    }

    /// A conversion changes no count.
    fn counted(&self, of: &Expr) -> Option<Scalar> {
        Some(match self.ordered(of)? {
            Scalar::Convert { of, .. } => *of,
            other => other,
        })
    }

    /// The statistical measures take any number as a float.
    fn statistic(&self, of: &Expr) -> Option<Scalar> {
        self.number(of).and(self.counted(of))
    }
}
