//! Binds UNION, INTERSECT and EXCEPT.

use datafusion::common::JoinType;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{SetExpr, SetOperator, SetQuantifier};

use super::binder::{Binder, Output, Rows};
use super::comparisons::check_comparable;
use super::plan;
use crate::error::{Result, SqlError};

impl Binder<'_> {
    pub(super) fn set_operation(&mut self, operation: &SetExpr) -> Result<Rows> {
        let SetExpr::SetOperation { op, set_quantifier, left, right } = operation else { return self.body(operation) };
        let all = match set_quantifier {
            SetQuantifier::All => true,
            SetQuantifier::None | SetQuantifier::Distinct => false,
            other => return Err(SqlError::unsupported(format!("{op} {other}"))),
        };
        // A chain of the same UNION is one operation, however long.
        let (mut terms, mut first) = (vec![&**right], &**left);
        while let SetExpr::SetOperation { op: SetOperator::Union, set_quantifier: inner, left, right } = first
            && *op == SetOperator::Union
            && inner == set_quantifier
        {
            terms.push(right);
            first = left;
        }
        terms.push(first);
        self.count_relations(terms.len())?;
        let mut operands = Vec::new();
        for term in terms.into_iter().rev() {
            let rows = self.body(term)?;
            if operands.first().is_some_and(|first: &Rows| first.outputs.len() != rows.outputs.len()) {
                return Err(
                    SqlError::syntax(format!("each {op} query must have the same number of columns")).at_node(term)
                );
            }
            operands.push(rows);
        }
        let (mut inputs, outputs) = self.conform(operands, &op.to_string())?;
        if !all || *op != SetOperator::Union {
            outputs.iter().try_for_each(|output| check_comparable(&output.ty))?;
        }
        let plan = match op {
            SetOperator::Union => plan::union(inputs)?,
            SetOperator::Intersect => self.compare_sets(inputs.remove(0), inputs.remove(0), JoinType::LeftSemi, all)?,
            SetOperator::Except | SetOperator::Minus => {
                self.compare_sets(inputs.remove(0), inputs.remove(0), JoinType::LeftAnti, all)?
            }
        };
        let keys = plan::all_columns(&plan);
        Ok(Rows { plan: if all { plan } else { plan::aggregate(plan, keys, Vec::new())? }, outputs, order: Vec::new() })
    }

    /// Gives each operand the same types. The result's columns are those of the first.
    fn conform(&mut self, operands: Vec<Rows>, construct: &str) -> Result<(Vec<LogicalPlan>, Vec<Output>)> {
        let mut projections = vec![Vec::new(); operands.len()];
        let mut outputs = Vec::new();
        for (n, first) in operands[0].outputs.iter().enumerate() {
            let (exprs, ty) =
                self.unify(operands.iter().map(|rows| rows.outputs[n].untyped_value()).collect(), construct)?;
            let columns: Vec<_> = exprs.iter().map(|_| self.fresh(&first.name)).collect();
            for ((projection, expr), column) in projections.iter_mut().zip(exprs).zip(&columns) {
                projection.push(plan::named(expr, column));
            }
            outputs.push(Output { name: first.name.clone(), ty, column: columns[0].clone(), untyped: None });
        }
        let inputs = operands.into_iter().zip(projections).map(|(rows, exprs)| plan::project(rows.plan, exprs));
        Ok((inputs.collect::<Result<_>>()?, outputs))
    }

    /// Keeps the rows of `left` that are in `right`, or that are not. With ALL, equal rows are numbered first, so
    /// that each matches only one.
    fn compare_sets(
        &mut self,
        mut left: LogicalPlan,
        mut right: LogicalPlan,
        kind: JoinType,
        all: bool,
    ) -> Result<LogicalPlan> {
        let columns = plan::all_columns(&left);
        if all {
            for side in [&mut left, &mut right] {
                let keys = plan::all_columns(side);
                *side = plan::rank(std::mem::take(side), row_number_udwf(), keys, Vec::new(), &self.fresh("copy"))?.0;
            }
        }
        let pairs = plan::all_columns(&left).into_iter().zip(plan::all_columns(&right));
        let equal: Vec<Expr> = pairs.map(|(a, b)| plan::same(a, b)).collect();
        plan::project(plan::join(left, right, kind, equal)?, columns)
    }
}
