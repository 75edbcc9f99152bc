//! What all sessions of a node share: threads, memory, and the plans of repeated queries.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::runtime_env::RuntimeEnv;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::runtime::{Builder, Runtime};
use volans_cluster::Node;

use crate::catalog::SystemCatalog;
use crate::dialect::{self, ast};
use crate::error::{Result, SqlError, state};
use crate::execute::runtime_environment;
use crate::pushdown::Functions;
use crate::query::Query;
use crate::state::cores;

const CACHED_PLANS: usize = 256;

#[derive(Clone, Debug)]
pub struct Limits {
    /// The longest that a statement may take. A session can shorten it.
    pub query_timeout: Duration,
}

pub(crate) struct Service {
    pub(crate) node: Node,
    pub(crate) limits: Limits,
    pub(crate) system: Arc<dyn SystemCatalog>,
    pub(crate) plans: Cache<PlanKey, Arc<Query>>,
    /// Started by the first statement, so that a command which runs no SQL does not wait for it.
    workers: OnceLock<Result<Workers>>,
    contended: Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>,
}

/// All that a shared plan depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct PlanKey {
    pub(crate) database: String,
    pub(crate) revision: u64,
    pub(crate) zone: String,
    pub(crate) pushes_down: bool,
    pub(crate) parameters: Vec<Option<crate::types::SqlType>>,
    pub(crate) query: ast::Query,
}

/// DataFusion has threads of its own, so that a long computation never holds up Raft or a connection.
struct Workers {
    runtime: Option<Runtime>,
    environment: Arc<RuntimeEnv>,
}

impl Service {
    pub(crate) fn new(node: Node, limits: Limits, system: Arc<dyn SystemCatalog>) -> Self {
        node.set_functions(Arc::new(Functions));
        let (workers, contended) = Default::default();
        Self { node, limits, system, plans: Cache::new(CACHED_PLANS), workers, contended }
    }

    fn workers(&self) -> Result<&Workers> {
        self.workers.get_or_init(|| Workers::start(&self.node)).as_ref().map_err(Clone::clone)
    }

    pub(crate) fn environment(&self) -> Result<Arc<RuntimeEnv>> {
        Ok(self.workers()?.environment.clone())
    }

    /// The work stops when the task is dropped.
    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<SpawnedTask<T>> {
        let _entered = self.workers()?.runtime.as_ref().map(Runtime::enter);
        Ok(SpawnedTask::spawn(work))
    }

    /// Does the work on SQL's threads. A panic fails only this statement.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.spawn(work)?.await.map_err(SqlError::internal)?
    }

    /// Statements that have lost a race for a table's rows queue here, so that they do not keep beating each other.
    pub(crate) fn queue_for(&self, table: String) -> Arc<tokio::sync::Mutex<()>> {
        let mut queues = self.contended.lock();
        queues.retain(|_, queue| queue.strong_count() > 0);
        queues.get(&table).and_then(Weak::upgrade).unwrap_or_else(|| {
            let queue = Arc::default();
            queues.insert(table, Arc::downgrade(&queue));
            queue
        })
    }
}

impl Workers {
    fn start(node: &Node) -> Result<Self> {
        let environment = runtime_environment(node.query_memory(), node.data_folder())?;
        // With more threads than cores, a small query gets its share of time beside large ones that seldom yield.
        let runtime = Builder::new_multi_thread()
            .worker_threads(2 * cores())
            .thread_name("sql")
            .thread_stack_size(dialect::STACK_BYTES)
            .enable_time()
            .build()
            .map_err(|error| SqlError::new(state::OUT_OF_MEMORY, format!("cannot start threads for SQL: {error}")))?;
        Ok(Self { runtime: Some(runtime), environment })
    }
}

impl Drop for Workers {
    /// The last session may end on one of these very threads, where waiting for them would panic.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
