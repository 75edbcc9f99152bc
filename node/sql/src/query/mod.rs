//! A query from its syntax tree to its rows: binding, optimising and running.

mod binder;
mod constant;
mod explain;
mod optimize;
mod running;

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use volans_cluster::{Node, Request, Snapshot};
use volans_shared::plan::Scan;

pub(crate) use self::binder::{Binder, GIVEN_ROWS, Reuse};
use self::running::execute;
use crate::dialect::OutputColumn;
use crate::error::{Result, SqlError, state};
use crate::execute::{Sources, physical_plan};
use crate::joins::has_joins;
use crate::types::SqlType;

/// How long an order of joins is kept before the tables are measured again.
const JOIN_ORDER_LIFETIME: Duration = Duration::from_secs(30);

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A query whose names and types are settled. It can be run many times, while the catalog stays as it is.
pub(crate) struct Query {
    plan: LogicalPlan,
    pub(crate) columns: Vec<OutputColumn>,
    pub(crate) parameters: Vec<SqlType>,
    /// The tables, views and collections that it reads.
    pub(crate) reads: Vec<String>,
    pub(crate) reuse: Reuse,
    /// Whether the optimised plan is the same at every run. `now()`, for one, is replaced by its value.
    is_repeatable: bool,
    scans: Vec<Scan>,
    state: SessionState,
    pushes_down: bool,
    optimized: Mutex<Option<(LogicalPlan, Option<Instant>)>>,
}

/// What one run of a statement reads from and is bounded by.
#[derive(Clone)]
pub(crate) struct Run {
    pub(crate) node: Node,
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) request: Request,
    pub(crate) environment: Arc<RuntimeEnv>,
    pub(crate) parameters: Vec<ScalarValue>,
}

impl Run {
    /// Does the work, unless the request is cancelled or out of time first.
    pub(crate) async fn bounded<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            ended = self.request.ended() => Err(SqlError::new(state::QUERY_CANCELED, ended.message)),
            result = work => result,
        }
    }
}

impl Query {
    /// `given` are the rows of [`GIVEN_ROWS`].
    pub(crate) async fn start(&self, run: &Run, given: Vec<RecordBatch>) -> Result<Batches> {
        let batches = run.bounded(self.first_batch(run, given)).await?;
        let next = |(run, mut batches): (Run, Batches)| async move {
            Ok(run.bounded(batches.try_next()).await?.map(|batch| (batch, (run, batches))))
        };
        Ok(stream::try_unfold((run.clone(), batches), next).boxed())
    }

    pub(crate) async fn collect(&self, run: &Run, given: Vec<RecordBatch>) -> Result<Vec<RecordBatch>> {
        self.start(run, given).await?.try_collect().await
    }

    /// A hash join cannot spill. If memory runs out before a row has been given, the query starts again with
    /// sort-merge joins, which can.
    async fn first_batch(&self, run: &Run, given: Vec<RecordBatch>) -> Result<Batches> {
        let (plan, mut state) = self.with_parameters(run)?;
        if let Some(batch) = constant::evaluate(&plan, &state, 1)? {
            return Ok(stream::iter([Ok(batch)]).boxed());
        }
        let plan = self.optimized(plan, &state, run).await?;
        let mut batches = execute(self.operators(&plan, &state, run, given.clone()).await?, &state, run)?;
        match batches.try_next().await {
            Err(error) if error.code == state::OUT_OF_MEMORY && has_joins(&plan) => {
                drop(batches);
                let options = &mut state.config_mut().options_mut().optimizer;
                (options.prefer_hash_join, options.repartition_joins) = (false, true);
                execute(self.operators(&plan, &state, run, given).await?, &state, run)
            }
            first => Ok(stream::iter(first?.map(Ok)).chain(batches).boxed()),
        }
    }

    /// So many rows of a query that reads no table, such as a column's default. A volatile function is called for each.
    pub(crate) fn repeat(&self, rows: usize) -> Result<RecordBatch> {
        let mut state = self.state.clone();
        state.mark_start_execution();
        constant::evaluate(&self.plan, &state, rows)?.ok_or_else(|| SqlError::unsupported("a subquery in a default"))
    }

    /// The parameters that occur in it, by position from 0.
    pub(crate) fn used_parameters(&self) -> impl Iterator<Item = (usize, &SqlType)> {
        let names = self.plan.get_parameter_names().unwrap_or_default();
        self.parameters.iter().enumerate().filter(move |(at, _)| names.contains(&format!("${}", at + 1)))
    }

    pub(crate) fn is_volatile(&self) -> bool {
        self.plan.expressions().iter().any(|expr| expr.is_volatile())
    }

    fn with_parameters(&self, run: &Run) -> Result<(LogicalPlan, SessionState)> {
        let mut state = self.state.clone();
        state.mark_start_execution();
        let plan = match self.parameters.is_empty() {
            true => self.plan.clone(),
            false => self.plan.clone().with_param_values(run.parameters.clone())?,
        };
        Ok((plan, state))
    }

    async fn optimized(&self, plan: LogicalPlan, state: &SessionState, run: &Run) -> Result<LogicalPlan> {
        if let Some(snapshot) = &run.snapshot {
            snapshot.include(&self.scans.iter().collect::<Vec<_>>()).await?;
        }
        if let Some((plan, expires)) = &*self.optimized.lock()
            && expires.is_none_or(|expires| Instant::now() < expires)
        {
            return Ok(plan.clone());
        }
        let plan = optimize::optimize(plan, state, run.snapshot.as_ref(), self.pushes_down).await?;
        if self.is_repeatable {
            let expires = has_joins(&plan).then(|| Instant::now() + JOIN_ORDER_LIFETIME);
            *self.optimized.lock() = Some((plan.clone(), expires));
        }
        Ok(plan)
    }

    async fn operators(
        &self,
        plan: &LogicalPlan,
        state: &SessionState,
        run: &Run,
        given: Vec<RecordBatch>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(physical_plan(
            plan,
            state,
            Sources { snapshot: run.snapshot.clone(), given },
            &run.request,
            self.pushes_down,
        )
        .await?)
    }
}
