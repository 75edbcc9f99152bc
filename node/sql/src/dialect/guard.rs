//! Keeps an expression that can fail from running on rows that the conditions beside it rule out.
//!
//! PostgreSQL stops at the first operand of AND that is false, so `qty <> 0 AND 100 / qty > 1` is safe there.
//! DataFusion computes both operands for a whole batch, but it does compute the branches of a CASE apart.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, Operator, binary_expr, lit};

use super::plan;
use crate::error::Result;
use crate::functions;

/// Whether some row can make an expression fail. Overflow is rare enough to count only `with_overflow`.
pub(super) fn can_fail(expr: &Expr, with_overflow: bool) -> bool {
    plan::has(expr, |part| {
        let Expr::ScalarFunction(function) = part else { return false };
        match functions::arithmetic(part) {
            Some((Operator::Divide | Operator::Modulo, _, divisor)) => divisor
                .as_literal()
                .is_none_or(|divisor| ScalarValue::new_zero(&divisor.data_type()).is_ok_and(|zero| zero == *divisor)),
            Some(_) => with_overflow,
            None => functions::can_fail(function),
        }
    })
}

/// Rewrites an optimized plan. It must come last, since the optimizer would undo it and pushdown would not know it.
pub fn guard_errors(plan: LogicalPlan) -> Result<LogicalPlan> {
    let guarded = plan.transform_up_with_subqueries(|node| {
        let is_filter = matches!(node, LogicalPlan::Filter(_));
        if matches!(node, LogicalPlan::TableScan(_) | LogicalPlan::Values(_)) {
            return Ok(Transformed::no(node));
        }
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| {
            if !plan::has(&expr, |part| connective(part).is_some()) || !can_fail(&expr, true) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            Ok(Transformed::yes(name.restore(if is_filter { guard_truth(expr)? } else { guard_value(expr)? })))
        })
    });
    Ok(guarded?.data)
}

fn connective(expr: &Expr) -> Option<Operator> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op, .. }) if op.is_logic_operator() => Some(*op),
        _ => None,
    }
}

/// The operands that cannot fail, joined again, and those that can.
fn split(expr: Expr, operator: Operator) -> (Option<Expr>, Vec<Expr>) {
    let (risky, safe) = split_binary_owned(expr, operator).into_iter().partition(|operand| can_fail(operand, true));
    (plan::balance(safe, operator), risky)
}

/// Guards a condition for which NULL is as good as false. Each operand runs only where those before it left it open.
fn guard_truth(expr: Expr) -> Result<Expr> {
    let Some(operator) = connective(&expr).filter(|_| can_fail(&expr, true)) else { return guard_value(expr) };
    let (safe, risky) = split(expr, operator);
    let mut operands =
        safe.into_iter().map(Ok).chain(risky.into_iter().map(guard_truth)).collect::<Result<Vec<_>>>()?;
    let last = operands.pop().map(Box::new);
    let decides = |operand: Expr| if operator == Operator::And { operand.is_not_true() } else { operand };
    let arms =
        operands.into_iter().map(|operand| (Box::new(decides(operand)), Box::new(lit(operator == Operator::Or))));
    Ok(Expr::Case(Case::new(None, arms.collect(), last)))
}

fn guard_value(expr: Expr) -> Result<Expr> {
    let guarded = expr.transform_down(|part| {
        let Some(operator) = connective(&part).filter(|_| can_fail(&part, true)) else {
            return Ok(Transformed::no(part));
        };
        let (safe, risky) = split(part, operator);
        let risky =
            plan::balance(risky.into_iter().map(guard_value).collect::<Result<_>>()?, operator).unwrap_or_default();
        let guarded = match safe {
            Some(safe) => {
                let open =
                    if operator == Operator::And { safe.clone().is_not_false() } else { safe.clone().is_not_true() };
                binary_expr(safe, operator, Expr::Case(Case::new(None, vec![(Box::new(open), Box::new(risky))], None)))
            }
            None => risky,
        };
        Ok(Transformed::new(guarded, true, TreeNodeRecursion::Jump))
    });
    Ok(guarded?.data)
}
