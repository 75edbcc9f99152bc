//! Binds GROUP BY with its grouping sets, and rewrites what comes after it in terms of the groups.

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{Aggregate, Expr, GroupingSet, LogicalPlan, cast, lit, when};
use datafusion::sql::sqlparser::ast::{Expr as Sql, GroupByExpr};

use super::binder::{Binder, Clause, Deferred, Level, Typed};
use super::calls::arguments_of;
use super::comparisons::{check_comparable, row_fields};
use super::decorrelate::outer_columns;
use super::expr::without_parentheses;
use super::select::{Item, Upper, check_width, find_output};
use super::subquery::{has_subquery, subquery_of};
use super::{Name, plan};
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::SqlType;

const MAX_SETS: usize = 4096;
const MAX_CUBE: usize = 12;

/// DataFusion tells the sets apart by one bit for each key, beside a count of repeated sets, in 64 bits.
const MAX_KEYS_OF_SETS: usize = 50;

/// The distinct keys, and each grouping set as positions among them.
pub(super) struct Groups {
    keys: Vec<Expr>,
    sets: Vec<Vec<usize>>,
}

impl Default for Groups {
    fn default() -> Self {
        Self { keys: Vec::new(), sets: vec![Vec::new()] }
    }
}

fn too_many(what: &str, limit: usize) -> SqlError {
    SqlError::new(state::STATEMENT_TOO_COMPLEX, format!("GROUP BY may have at most {limit} {what}"))
}

/// A ROLLUP or a CUBE within GROUPING SETS, which the parser takes for a function.
fn nested_sets(list: &[Sql]) -> Option<Sql> {
    let [call] = list else { return None };
    let lists = |name| {
        let keys = |element| row_fields(element).unwrap_or_else(|| vec![element]).into_iter().cloned().collect();
        Some(arguments_of(call, name)?.into_iter().map(keys).collect())
    };
    lists("rollup").map(Sql::Rollup).or_else(|| lists("cube").map(Sql::Cube))
}

impl Binder<'_> {
    pub(super) fn group_by(&mut self, clause: &GroupByExpr, items: &[Item]) -> Result<Option<Groups>> {
        let elements = match clause {
            GroupByExpr::Expressions(elements, modifiers) if modifiers.is_empty() => elements,
            other => return Err(SqlError::unsupported(other)),
        };
        check_width(elements.len())?;
        let mut groups = Groups::default();
        for element in elements {
            let sets = self.grouping_sets(element, items, &mut groups.keys)?;
            if groups.sets.len() * sets.len() > MAX_SETS {
                return Err(too_many("grouping sets", MAX_SETS));
            }
            groups.sets =
                groups.sets.iter().flat_map(|set| sets.iter().map(move |more| [&set[..], more].concat())).collect();
        }
        for set in &mut groups.sets {
            set.sort_unstable();
            set.dedup();
        }
        Ok((!elements.is_empty()).then_some(groups))
    }

    fn grouping_sets(&mut self, element: &Sql, items: &[Item], keys: &mut Vec<Expr>) -> Result<Vec<Vec<usize>>> {
        let mut bind =
            |list: &[Sql]| list.iter().map(|key| self.group_key(key, items, keys)).collect::<Result<Vec<_>>>();
        Ok(match element {
            Sql::Rollup(lists) if lists.len() >= MAX_SETS => return Err(too_many("grouping sets", MAX_SETS)),
            Sql::Rollup(lists) => {
                let lists = lists.iter().map(|list| bind(list)).collect::<Result<Vec<_>>>()?;
                (0..=lists.len()).rev().map(|length| lists[..length].concat()).collect()
            }
            Sql::Cube(lists) if lists.len() > MAX_CUBE => return Err(too_many("elements in a CUBE", MAX_CUBE)),
            Sql::Cube(lists) => {
                let lists = lists.iter().map(|list| bind(list)).collect::<Result<Vec<_>>>()?;
                let chosen = |bits: usize| {
                    (0..lists.len()).filter(|n| bits >> n & 1 == 1).flat_map(|n| lists[n].clone()).collect()
                };
                (0..1 << lists.len()).rev().map(chosen).collect()
            }
            Sql::GroupingSets(lists) => {
                let mut sets = Vec::new();
                for list in lists {
                    let element = nested_sets(list).unwrap_or_else(|| Sql::Tuple(list.clone()));
                    sets.extend(self.grouping_sets(&element, items, keys)?);
                    if sets.len() > MAX_SETS {
                        return Err(too_many("grouping sets", MAX_SETS));
                    }
                }
                sets
            }
            Sql::Tuple(list) => vec![bind(list)?],
            key => vec![bind(std::slice::from_ref(key))?],
        })
    }

    /// A key's position among `keys`. A name means a column of FROM before one of the select list.
    fn group_key(&mut self, key: &Sql, items: &[Item], keys: &mut Vec<Expr>) -> Result<usize> {
        check_width(keys.len())?;
        let is_column = match without_parentheses(key) {
            Sql::Identifier(name) => self.level.scope.find_unqualified(&Name::from(name))?.is_some(),
            _ => false,
        };
        let value = match if is_column { None } else { find_output(items, key, "GROUP BY")? } {
            Some(position) => items[position].1.clone(),
            None => self.in_clause(Clause::GroupBy, |binder| binder.expr(key))?,
        };
        let uses = |calls: &Deferred| calls.iter().any(|(column, _)| value.expr.column_refs().contains(column));
        if uses(&self.level.aggregates) || uses(&self.level.windows) {
            let (code, kind) = if uses(&self.level.windows) {
                (state::WINDOWING_ERROR, "window")
            } else {
                (state::GROUPING_ERROR, "aggregate")
            };
            return Err(SqlError::new(code, format!("{kind} functions are not allowed in GROUP BY")).at_node(key));
        }
        check_comparable(&value.ty).map_err(|error| error.at_node(key))?;
        Ok(keys.iter().position(|other| *other == value.expr).unwrap_or_else(|| {
            keys.push(value.expr);
            keys.len() - 1
        }))
    }

    /// `GROUPING(keys…)`
    pub(super) fn grouping(&mut self, args: Vec<Typed>) -> Result<Typed> {
        if !matches!(self.level.clause, Clause::Select | Clause::Window | Clause::Having)
            || !(1..32).contains(&args.len())
        {
            return Err(SqlError::new(
                state::GROUPING_ERROR,
                "GROUPING takes 1 to 31 keys, and stands where an aggregate may",
            ));
        }
        let args: Vec<Expr> = args.into_iter().map(|arg| arg.expr).collect();
        let known = self.level.groupings.iter().find(|(_, other)| *other == args).map(|(column, _)| column.clone());
        let column = known.unwrap_or_else(|| {
            let column = self.fresh("grouping");
            self.level.groupings.push((column.clone(), args));
            column
        });
        Ok(Typed::new(Expr::Column(column), SqlType::Integer))
    }

    /// Builds the aggregation, and rewrites `upper` and the level's windows and sets to read its columns.
    pub(super) fn group(
        &mut self,
        mut input: LogicalPlan,
        groups: Groups,
        level: &mut Level,
        upper: &mut Upper,
    ) -> Result<LogicalPlan> {
        let Groups { mut keys, mut sets } = groups;
        let in_keys = |(column, _): &(Column, Expr)| keys.iter().any(|key| key.column_refs().contains(column));
        let last_early = level.sets.iter().rposition(in_keys).map_or(0, |position| position + 1);
        input = self.expand_sets(input, level.sets.drain(..last_early).collect())?;

        let mut columns: Vec<Column> =
            keys.iter().map(|key| key.try_as_col().cloned().unwrap_or_else(|| self.fresh("key"))).collect();
        let (mut windows, mut arrays) = (std::mem::take(&mut level.windows), std::mem::take(&mut level.sets));
        for expr in upper.exprs().chain(windows.iter_mut().chain(&mut arrays).map(|(_, call)| call)) {
            // A constant stays one, so that it can still take a type.
            let key = |part: &Expr| keys.iter().position(|key| key == part && !matches!(key, Expr::Literal(..)));
            *expr =
                plan::replace(std::mem::take(expr), |part| key(part).map(|position| plan::column(&columns[position])))?;
            for column in columns_read(expr, input.schema())? {
                if !columns.contains(&column) {
                    check_dependent(&column, level, &columns, &sets)?;
                    sets.iter_mut().for_each(|set| set.push(keys.len()));
                    keys.push(plan::column(&column));
                    columns.push(column);
                }
            }
        }
        (level.windows, level.sets) = (windows, arrays);

        let mut computed = Vec::new();
        for (key, column) in keys.iter().zip(&columns).filter(|(key, _)| key.try_as_col().is_none()) {
            computed.push((column, plan::named(self.lower(&mut input, key.clone())?, column)));
        }
        let mut names = HashSet::new();
        let mut calls = Vec::new();
        for (column, call) in &level.aggregates {
            // A call keeps its own name where it can, since DataFusion's rules do not look through an alias.
            let has_own_name =
                !has_subquery(call) && !call.contains_outer() && names.insert(call.schema_name().to_string());
            let call = self.lower(&mut input, call.clone())?;
            calls.push(if has_own_name { call } else { plan::named(call, &self.fresh(&column.name)) });
        }
        let order: Vec<usize> = sets.iter().flatten().fold(Vec::new(), |mut order, key| {
            order.extend(Some(*key).filter(|key| !order.contains(key)));
            order
        });
        let aggregated = if sets.len() > 1 && !keys.is_empty() {
            if keys.len() > MAX_KEYS_OF_SETS {
                return Err(too_many("keys in its grouping sets", MAX_KEYS_OF_SETS));
            }
            let sets = sets.iter().map(|set| set.iter().map(|key| plan::column(&columns[*key])).collect()).collect();
            let input = plan::extend(input, computed.into_iter().map(|(_, key)| key))?;
            plan::aggregate(input, vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets))], calls)?
        } else if keys.is_empty() && calls.is_empty() {
            plan::one_row()
        } else {
            let key = |column| {
                computed
                    .iter()
                    .find(|(own, _)| *own == column)
                    .map_or_else(|| plan::column(column), |(_, key)| key.clone())
            };
            plan::aggregate(input, columns.iter().map(key).collect(), calls)?
        };

        let mut exprs: Vec<Expr> = columns.iter().map(plan::column).collect();
        let results = plan::all_columns(&aggregated).into_iter().rev().zip(level.aggregates.iter().rev());
        exprs.extend(results.rev().map(|(result, (column, _))| plan::named(result, column)));
        for (column, args) in &level.groupings {
            exprs.push(plan::named(grouping_bits(args, &keys, (sets.len() > 1).then_some(&order))?, column));
        }
        let grouped = plan::project(aggregated, exprs)?;
        // With no keys at all, each set is the same one row.
        if keys.is_empty() && sets.len() > 1 {
            let again = (0..sets.len()).map(|_| grouped.clone());
            return plan::union(again.collect());
        }
        Ok(grouped)
    }
}

/// The columns of `schema` that an expression reads, also from within its subqueries.
fn columns_read(expr: &Expr, schema: &DFSchema) -> Result<Vec<Column>> {
    let mut columns = Vec::new();
    expr.apply(|part| {
        columns.extend(part.try_as_col().filter(|column| schema.has_column(column)).cloned());
        if let Some(subquery) = subquery_of(part) {
            columns.extend(outer_columns(subquery, schema)?);
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(columns)
}

/// A column that is not a key may be read only if its table's primary key is in every grouping set.
fn check_dependent(column: &Column, level: &Level, keys: &[Column], sets: &[Vec<usize>]) -> Result<()> {
    let is_grouped = |part: &Column| sets.iter().all(|set| set.iter().any(|key| keys[*key] == *part));
    if level.scope.keys.iter().any(|key| key.iter().all(|part| part.relation == column.relation && is_grouped(part))) {
        return Ok(());
    }
    let reference = level
        .references
        .iter()
        .find(|(position, _)| level.scope.columns[*position].value.expr.column_refs().contains(column));
    let name = reference.map_or_else(
        || column.name.clone(),
        |(position, _)| {
            let named = &level.scope.columns[*position];
            named.table.iter().chain([&named.name]).cloned().collect::<Vec<_>>().join(".")
        },
    );
    let message = format!("column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate function");
    Err(reference.into_iter().fold(SqlError::new(state::GROUPING_ERROR, message), |error, (_, span)| error.at(*span)))
}

/// The value of GROUPING. In DataFusion's id, a key that the set lacks has a bit, the highest for the first in `order`.
fn grouping_bits(args: &[Expr], keys: &[Expr], order: Option<&Vec<usize>>) -> Result<Expr> {
    let id = cast(Expr::Column(Column::new_unqualified(Aggregate::INTERNAL_GROUPING_ID)), SqlType::BigInt.arrow());
    let mut total = lit(0i32);
    for (place, arg) in args.iter().rev().enumerate() {
        let Some(key) = keys.iter().position(|key| key == arg) else {
            let message = "arguments to GROUPING must be grouping expressions of the associated query level";
            return Err(SqlError::new(state::GROUPING_ERROR, message));
        };
        if let Some(bit) = order.and_then(|order| order.iter().rev().position(|other| *other == key)) {
            let is_absent = functions::call("bitwise_and", vec![id.clone(), lit(1i64 << bit)])?.not_eq(lit(0i64));
            total =
                functions::call("bitwise_or", vec![total, when(is_absent, lit(1i32 << place)).otherwise(lit(0i32))?])?;
        }
    }
    Ok(total)
}
