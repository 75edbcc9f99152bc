//! Estimates how many rows a plan gives, from what was measured of its scans.

use datafusion::common::{DFSchema, JoinType};
use datafusion::logical_expr::{Expr, FetchType, Join, LogicalPlan, TableScan};

/// The share of rows that pass a condition about which nothing is known.
pub(super) const GUESSED_SELECTIVITY: f64 = 0.2;
/// The rows of a source that cannot be measured, such as a system table or a function.
const GUESSED_ROWS: f64 = 1000.0;

#[derive(Clone, Debug)]
pub(super) struct Estimate {
    pub(super) rows: f64,
    /// For each column, at most how many values it had before any filter. A join keeps one pair of rows in so many.
    pub(super) domains: Vec<f64>,
    /// The rows of the largest table below, before any filter. It bounds the domain of a key of several columns.
    pub(super) table_rows: f64,
}

pub(super) struct Estimates {
    scans: Vec<(TableScan, Estimate)>,
}

impl Estimate {
    pub(super) fn of_table(rows: f64, columns: usize) -> Self {
        let rows = rows.max(1.0);
        Self { rows, domains: vec![rows; columns], table_rows: rows }
    }

    /// An expression has no more values than the columns that it reads have together.
    pub(super) fn domain(&self, expr: &Expr, schema: &DFSchema) -> f64 {
        let of_column = |column| schema.maybe_index_of_column(column).and_then(|at| self.domains.get(at));
        let domains = expr.column_refs().into_iter().map(|column| of_column(column).unwrap_or(&self.table_rows));
        domains.product::<f64>().min(self.table_rows)
    }

    /// The inner join of two sides, with the columns of both. Each key is taken to refer to the smaller of its two
    /// domains, as a foreign key does.
    pub(super) fn join(sides: [(&Self, &DFSchema); 2], on: &[(Expr, Expr)], has_filter: bool) -> Self {
        let [(left, left_schema), (right, right_schema)] = sides;
        let mut domains = [left.domains.as_slice(), &right.domains].concat();
        let (mut product, mut largest) = (1.0_f64, 1.0_f64);
        for (left_key, right_key) in on {
            let shared = left.domain(left_key, left_schema).min(right.domain(right_key, right_schema));
            (product, largest) = (product * shared, largest.max(shared));
            for (key, schema, offset) in [(left_key, left_schema, 0), (right_key, right_schema, left.domains.len())] {
                let at = key.try_as_col().and_then(|column| schema.maybe_index_of_column(column));
                if let Some(domain) = at.and_then(|at| domains.get_mut(offset + at)) {
                    *domain = shared;
                }
            }
        }
        let divisor = product.min(left.table_rows.min(right.table_rows)).max(largest);
        let rows = left.rows * right.rows / divisor * if has_filter { GUESSED_SELECTIVITY } else { 1.0 };
        Self { rows: rows.max(1.0), domains, table_rows: left.table_rows.max(right.table_rows) }
    }
}

impl Estimates {
    pub(super) fn new(scans: Vec<(TableScan, Estimate)>) -> Self {
        Self { scans }
    }

    pub(super) fn of(&self, plan: &LogicalPlan) -> Estimate {
        let columns = plan.schema().fields().len();
        let mut estimate = match plan {
            LogicalPlan::TableScan(scan) => (self.scans.iter().find(|(known, _)| known == scan))
                .map_or_else(|| Estimate::of_table(GUESSED_ROWS, columns), |(_, measured)| measured.clone()),
            LogicalPlan::Projection(projection) => self.computed(&projection.expr, &projection.input),
            LogicalPlan::Filter(filter) => {
                let input = self.of(&filter.input);
                Estimate { rows: (input.rows * GUESSED_SELECTIVITY).max(1.0), ..input }
            }
            LogicalPlan::Aggregate(aggregate) => {
                let keys = self.computed(&aggregate.group_expr, &aggregate.input);
                let groups: f64 = keys.domains.iter().product();
                Estimate { rows: keys.rows.min(groups), table_rows: keys.table_rows.min(groups), ..keys }
            }
            LogicalPlan::Join(join) => self.of_join(join),
            LogicalPlan::Values(values) => Estimate::of_table(values.values.len() as f64, columns),
            LogicalPlan::EmptyRelation(_) => Estimate::of_table(1.0, columns),
            LogicalPlan::Union(union) => {
                Estimate::of_table(union.inputs.iter().map(|input| self.of(input).rows).sum(), columns)
            }
            _ => plan.inputs().last().map_or_else(|| Estimate::of_table(GUESSED_ROWS, columns), |input| self.of(input)),
        };
        let fetch = match plan {
            LogicalPlan::Sort(sort) => sort.fetch,
            LogicalPlan::Limit(limit) if let Ok(FetchType::Literal(rows)) = limit.get_fetch_type() => rows,
            _ => None,
        };
        estimate.rows = fetch.map_or(estimate.rows, |rows| estimate.rows.min(rows as f64).max(1.0));
        estimate.domains.resize(columns, estimate.table_rows);
        estimate
    }

    fn computed(&self, exprs: &[Expr], input: &LogicalPlan) -> Estimate {
        let below = self.of(input);
        Estimate { domains: exprs.iter().map(|expr| below.domain(expr, input.schema())).collect(), ..below }
    }

    fn of_join(&self, join: &Join) -> Estimate {
        let (left, right) = (self.of(&join.left), self.of(&join.right));
        let sides = [(&left, join.left.schema().as_ref()), (&right, join.right.schema().as_ref())];
        let inner = Estimate::join(sides, &join.on, join.filter.is_some());
        match join.join_type {
            JoinType::Inner => inner,
            JoinType::Left => Estimate { rows: inner.rows.max(left.rows), ..inner },
            JoinType::Right => Estimate { rows: inner.rows.max(right.rows), ..inner },
            JoinType::Full => Estimate { rows: inner.rows.max(left.rows + right.rows), ..inner },
            JoinType::LeftSemi => Estimate { rows: inner.rows.min(left.rows), ..left },
            JoinType::RightSemi => Estimate { rows: inner.rows.min(right.rows), ..right },
            JoinType::LeftAnti | JoinType::LeftMark => left,
            JoinType::RightAnti | JoinType::RightMark => right,
        }
    }
}
