//! Binds JOIN with ON, USING and NATURAL.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::functions::core::coalesce;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};
use datafusion::sql::sqlparser::ast::{self, JoinConstraint, JoinOperator};

use super::binder::{Binder, Clause, Level, Typed};
use super::decorrelate::depends_on;
use super::from::{Preceding, Source};
use super::scope::{Scope, ScopeColumn, Visibility};
use super::subquery::needs_join;
use super::{Name, plan};
use crate::error::{Result, SqlError, state};

impl Binder<'_> {
    pub(super) fn joined(&mut self, item: &ast::TableWithJoins, preceding: &Preceding<'_>) -> Result<Source> {
        let mut left = self.factor(&item.relation, preceding)?;
        for join in &item.joins {
            let right = self.factor(&join.relation, &[preceding, &[left.preceding()]].concat())?;
            left = self.join(left, right, &join.join_operator).map_err(|error| error.at_node(&join.relation))?;
        }
        Ok(left)
    }

    fn join(&mut self, left: Source, right: Source, operator: &JoinOperator) -> Result<Source> {
        let (kind, constraint) = match operator {
            JoinOperator::CrossJoin(JoinConstraint::None) => (JoinType::Inner, None),
            JoinOperator::Join(constraint) | JoinOperator::Inner(constraint) => (JoinType::Inner, Some(constraint)),
            JoinOperator::Left(constraint) | JoinOperator::LeftOuter(constraint) => (JoinType::Left, Some(constraint)),
            JoinOperator::Right(constraint) | JoinOperator::RightOuter(constraint) => {
                (JoinType::Right, Some(constraint))
            }
            JoinOperator::FullOuter(constraint) => (JoinType::Full, Some(constraint)),
            _ => return Err(SqlError::unsupported("this kind of join")),
        };
        let (mut scope, mut other) = (left.scope, right.scope);
        let mut conditions = Vec::new();
        let merged = match constraint {
            Some(JoinConstraint::Using(names)) => {
                names.iter().map(|name| Ok(Name::split(name)?.1)).collect::<Result<_>>()?
            }
            Some(JoinConstraint::Natural) => shared_names(&scope, &other),
            Some(JoinConstraint::None) => return Err(SqlError::syntax("JOIN needs ON or USING")),
            Some(JoinConstraint::On(_)) | None => Vec::new(),
        };
        let merged = merged.iter().map(|name| self.merge(name, &mut scope, &mut other, kind, &mut conditions));
        let merged = merged.collect::<Result<Vec<_>>>()?;
        scope.columns.splice(..0, merged);
        scope.append(other)?;
        if let Some(JoinConstraint::On(condition)) = constraint {
            let schema = Arc::new(left.plan.schema().join(right.plan.schema())?);
            let level = Level::new(scope, schema, Clause::Plain("JOIN conditions"));
            let (condition, level) = self.within(level, |binder| binder.predicate(condition, "JOIN/ON"))?;
            (scope, conditions) = (level.scope, split_conjunction_owned(condition));
        }
        Ok(Source { plan: self.join_lateral(left.plan, right.plan, kind, conditions)?, scope, order: Vec::new() })
    }

    /// Makes one column of the two that USING names, and adds the condition that they are equal.
    fn merge(
        &mut self,
        name: &Name,
        left: &mut Scope,
        right: &mut Scope,
        kind: JoinType,
        conditions: &mut Vec<Expr>,
    ) -> Result<ScopeColumn> {
        let take = |scope: &mut Scope, side: &str| {
            let position = scope.find_unqualified(name)?.ok_or_else(|| {
                let message =
                    format!("column \"{}\" specified in USING clause does not exist in {side} table", name.text);
                let names = scope.columns.iter().map(|column| &column.name);
                SqlError::new(state::UNDEFINED_COLUMN, message).at(name.span).suggest(&name.text, names)
            })?;
            scope.columns[position].visibility = Visibility::Qualified;
            Ok::<_, SqlError>(scope.columns[position].clone())
        };
        let (left, right) = (take(left, "left")?, take(right, "right")?);
        let values = vec![self.copy(&left.value)?, self.copy(&right.value)?];
        let (mut exprs, ty) = self.unify(values, "JOIN/USING").map_err(|error| error.at(name.span))?;
        conditions.push(self.compare(left.value, Operator::Eq, right.value)?);
        let expr = match kind {
            JoinType::Full => coalesce().call(exprs),
            _ => exprs.remove(usize::from(kind == JoinType::Right)),
        };
        Ok(ScopeColumn {
            table: None,
            name: left.name,
            value: Typed::new(expr, ty),
            visibility: Visibility::Everywhere,
        })
    }

    /// Joins where `right` may read the columns of `left`, and the conditions may have subqueries.
    pub(super) fn join_lateral(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        kind: JoinType,
        conditions: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let is_lateral = self.correlated && depends_on(&right, left.schema())?;
        let (hard, plain): (Vec<_>, Vec<_>) = conditions.into_iter().partition(needs_join);
        match kind {
            JoinType::Inner if is_lateral => {
                self.apply(left, right).and_then(|joined| self.filter(joined, [plain, hard].concat()))
            }
            JoinType::Inner => self.filter(plan::join(left, right, kind, plain)?, hard),
            _ if !is_lateral && hard.is_empty() => plan::join(left, right, kind, plain),
            JoinType::Left => {
                // A condition with a subquery filters the right side anew for each row of the left.
                let hard = hard
                    .into_iter()
                    .map(|condition| plan::as_outer(condition, left.schema()))
                    .collect::<Result<_>>()?;
                self.correlated = true;
                let right = self.filter(right, hard)?;
                self.apply_join(left, right, kind, plain)
            }
            _ if is_lateral => {
                Err(SqlError::new(state::INVALID_COLUMN_REFERENCE, "a LATERAL reference needs an INNER or a LEFT join"))
            }
            JoinType::Right => self.join_lateral(right, left, JoinType::Left, [plain, hard].concat()),
            _ => Err(SqlError::unsupported("a subquery in the condition of a FULL JOIN")),
        }
    }
}

fn shared_names(left: &Scope, right: &Scope) -> Vec<Name> {
    let shown = |column: &&ScopeColumn| column.visibility == Visibility::Everywhere;
    let shared = left
        .columns
        .iter()
        .filter(shown)
        .filter(|column| right.columns.iter().filter(shown).any(|other| other.name == column.name));
    shared.map(|column| Name::from(&ast::Ident::with_quote('"', &column.name))).collect()
}
