//! Orders inner joins greedily: of all pairs of inputs that a key connects, the one with the fewest resulting rows is
//! joined first. In every join the smaller side goes left, where the hash table is built.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{
    DFSchema, DFSchemaRef, JoinConstraint, JoinType, NullEquality, Result, internal_datafusion_err,
};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, Join, LogicalPlan, Operator, Projection};

use super::estimate::{Estimate, Estimates};

/// Inner joins that touch each other, taken apart.
#[derive(Default)]
struct JoinGraph {
    inputs: Vec<Input>,
    /// Sets of expressions that are all equal. Any two can be a join's key, also if the query never compares them.
    classes: Vec<Vec<Expr>>,
    /// The other conditions. Each goes to the first join that has all of its columns.
    conditions: Vec<Expr>,
}

struct Input {
    plan: LogicalPlan,
    estimate: Estimate,
}

pub(super) fn reorder(plan: LogicalPlan, estimates: &Estimates) -> Result<LogicalPlan> {
    if matches!(&plan, LogicalPlan::Join(join) if is_plain_inner(join)) {
        let mut graph = JoinGraph::default();
        graph.add(plan.clone(), estimates)?;
        // A projection between two joins may have hidden a column whose name another input has too.
        return Ok(graph.join_all().and_then(|joined| with_columns(joined, plan.schema())).unwrap_or(plan));
    }
    let below = |child| reorder(child, estimates).map(Transformed::yes);
    match plan.map_subqueries(below)?.data.map_children(below)?.data {
        LogicalPlan::Join(join) => smaller_side_left(join, estimates),
        other => Ok(other),
    }
}

fn is_plain_inner(join: &Join) -> bool {
    join.join_type == JoinType::Inner
        && join.null_equality == NullEquality::NullEqualsNothing
        && !join.filter.iter().chain(join.on.iter().flat_map(|(left, right)| [left, right])).any(Expr::is_volatile)
}

/// The input of a projection that only leaves columns out.
pub(super) fn below_pruning(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Projection(only) if only.expr.iter().all(|expr| matches!(expr, Expr::Column(_))) => {
            below_pruning(&only.input)
        }
        _ => plan,
    }
}

fn with_columns(plan: LogicalPlan, schema: &DFSchemaRef) -> Result<LogicalPlan> {
    let columns = schema.columns().into_iter().map(Expr::Column).collect();
    Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(plan))?))
}

fn smaller_side_left(join: Join, estimates: &Estimates) -> Result<LogicalPlan> {
    let can_swap = !join.null_aware && !matches!(join.join_type, JoinType::LeftMark | JoinType::RightMark);
    if !can_swap || estimates.of(&join.left).rows <= estimates.of(&join.right).rows {
        return Ok(LogicalPlan::Join(join));
    }
    let on = join.on.into_iter().map(|(left, right)| (right, left)).collect();
    let kind = join.join_type.swap();
    let swapped =
        Join::try_new(join.right, join.left, on, join.filter, kind, JoinConstraint::On, join.null_equality, false)?;
    with_columns(LogicalPlan::Join(swapped), &join.schema)
}

fn reads_only(expr: &Expr, schema: &DFSchema) -> bool {
    let columns = expr.column_refs();
    !columns.is_empty() && columns.into_iter().all(|column| schema.has_column(column))
}

impl JoinGraph {
    fn add(&mut self, plan: LogicalPlan, estimates: &Estimates) -> Result<()> {
        let join = match below_pruning(&plan) {
            LogicalPlan::Join(join) if is_plain_inner(join) => join.clone(),
            _ => {
                let plan = reorder(plan, estimates)?;
                self.inputs.push(Input { estimate: estimates.of(&plan), plan });
                return Ok(());
            }
        };
        self.add(Arc::unwrap_or_clone(join.left), estimates)?;
        self.add(Arc::unwrap_or_clone(join.right), estimates)?;
        for (left, right) in join.on {
            let is_local = |key| self.inputs.iter().any(|input| reads_only(key, input.plan.schema()));
            if is_local(&left) && is_local(&right) {
                self.equate(left, right);
            } else {
                self.conditions.push(left.eq(right));
            }
        }
        self.conditions.extend(join.filter.into_iter().flat_map(split_conjunction_owned));
        Ok(())
    }

    fn equate(&mut self, left: Expr, right: Expr) {
        let touched = self.classes.extract_if(.., |class| class.contains(&left) || class.contains(&right));
        let mut class: Vec<Expr> = touched.flatten().collect();
        for key in [left, right] {
            if !class.contains(&key) {
                class.push(key);
            }
        }
        self.classes.push(class);
    }

    fn join_all(mut self) -> Result<LogicalPlan> {
        while let Some((first, second)) = self.best_pair() {
            let (second, first) = (self.inputs.remove(second), self.inputs.remove(first));
            let (left, right) =
                if first.estimate.rows <= second.estimate.rows { (first, second) } else { (second, first) };
            let joined = self.join(left, right)?;
            self.inputs.push(joined);
        }
        let plan = self.inputs.pop().ok_or_else(|| internal_datafusion_err!("a join has no inputs"))?.plan;
        match conjunction(self.conditions) {
            Some(left_over) => Ok(LogicalPlan::Filter(Filter::try_new(left_over, Arc::new(plan))?)),
            None => Ok(plan),
        }
    }

    /// A cross join comes only when no key is left.
    fn best_pair(&self) -> Option<(usize, usize)> {
        let pairs = (0..self.inputs.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        let costs = pairs.map(|(first, second)| {
            let (left, right) = (&self.inputs[first], &self.inputs[second]);
            let on = self.keys(left, right);
            (on.is_empty(), Self::estimate(left, right, &on, false).rows, (first, second))
        });
        costs.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(.., pair)| pair)
    }

    fn estimate(left: &Input, right: &Input, on: &[(Expr, Expr)], has_filter: bool) -> Estimate {
        Estimate::join([left, right].map(|side| (&side.estimate, side.plan.schema().as_ref())), on, has_filter)
    }

    /// Pairs that make every member of a class on either side equal to all the others.
    fn keys(&self, left: &Input, right: &Input) -> Vec<(Expr, Expr)> {
        let mut on = Vec::new();
        for class in &self.classes {
            let [lefts, rights] = [left, right]
                .map(|side| class.iter().filter(|key| reads_only(key, side.plan.schema())).collect::<Vec<_>>());
            if let (Some(&first_left), Some(&first_right)) = (lefts.first(), rights.first()) {
                on.extend(lefts.iter().map(|&key| (key.clone(), first_right.clone())));
                on.extend(rights[1..].iter().map(|&key| (first_left.clone(), key.clone())));
            }
        }
        on
    }

    fn join(&mut self, left: Input, right: Input) -> Result<Input> {
        let mut on = self.keys(&left, &right);
        // From here on, one member of a class stands for those that this join makes equal to it.
        for class in &mut self.classes {
            if let Some((kept, _)) = on.iter().find(|(key, _)| class.contains(key)) {
                class.retain(|key| key == kept || !on.iter().any(|(left, right)| key == left || key == right));
            }
        }
        let (left_schema, right_schema) = (left.plan.schema(), right.plan.schema());
        let both = left_schema.join(right_schema)?;
        let mut filters = Vec::new();
        for condition in self.conditions.extract_if(.., |condition| reads_only(condition, &both)) {
            let splits = |a: &Expr, b: &Expr| reads_only(a, left_schema) && reads_only(b, right_schema);
            match condition {
                Expr::BinaryExpr(BinaryExpr { left: a, op: Operator::Eq, right: b }) if splits(&a, &b) => {
                    on.push((*a, *b))
                }
                Expr::BinaryExpr(BinaryExpr { left: a, op: Operator::Eq, right: b }) if splits(&b, &a) => {
                    on.push((*b, *a))
                }
                other => filters.push(other),
            }
        }
        let estimate = Self::estimate(&left, &right, &on, !filters.is_empty());
        let join = Join::try_new(
            Arc::new(left.plan),
            Arc::new(right.plan),
            on,
            conjunction(filters),
            JoinType::Inner,
            JoinConstraint::On,
            NullEquality::NullEqualsNothing,
            false,
        )?;
        Ok(Input { plan: LogicalPlan::Join(join), estimate })
    }
}
