//! Runs a story in a new world, on one thread, with every source of chance seeded.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::Once;

use tokio::runtime::{Builder, RngSeed};
use tokio::task::LocalSet;
use tracing_subscriber::EnvFilter;

use super::{Threads, World};

const STACK_BYTES: usize = 16 << 20;
/// A filter such as `info,openraft=off` prints the nodes' logs among the simulation's events.
const LOG_VARIABLE: &str = "VOLANS_SIMULATION_LOG";

thread_local! {
    /// The panics on a simulation's thread. tokio catches those of tasks, so they would pass unseen.
    static PANICS: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

pub(crate) struct Outcome<T> {
    /// The story's result, or the first panic.
    pub(crate) result: Result<T, String>,
    pub(crate) trace: Vec<String>,
}

/// Fails the test if the story, or any task of a node, panics.
pub(crate) fn simulate(seed: u64, story: impl AsyncFnOnce(Rc<World>) + Send) {
    if let Outcome { result: Err(failure), trace } = try_simulate(seed, story) {
        panic!("seed {seed} failed: {failure}\n{}", trace.join("\n"));
    }
}

pub(crate) fn try_simulate<T: Send>(seed: u64, story: impl AsyncFnOnce(Rc<World>) -> T + Send) -> Outcome<T> {
    static SET_UP: Once = Once::new();
    SET_UP.call_once(set_up_process);
    // As the only thread of a rayon pool, the simulation also runs the engine's parallel loops itself.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).stack_size(STACK_BYTES).build().unwrap();
    pool.install(|| run(seed, story))
}

fn run<T>(seed: u64, story: impl AsyncFnOnce(Rc<World>) -> T) -> Outcome<T> {
    let (threads, trace) = (Rc::new(Threads::default()), Rc::default());
    let mut builder = Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).rng_seed(RngSeed::from_bytes(&seed.to_le_bytes())).build();
    let (runtime, tasks) = (runtime.unwrap(), LocalSet::new());
    fastrand::seed(seed);
    volans_raft::task::set_executor(Some(threads.clone()));
    PANICS.set(Some(Vec::new()));
    let told = async { story(Rc::new(World::new(threads, Rc::clone(&trace)))).await };
    let result = panic::catch_unwind(AssertUnwindSafe(|| tasks.block_on(&runtime, told)));
    let first_panic = PANICS.take().into_iter().flatten().next();
    runtime.block_on(async { drop(tasks) });
    let result = first_panic.map_or_else(|| result.map_err(|_| "an injected panic escaped".to_owned()), Err);
    Outcome { result, trace: trace.take() }
}

fn set_up_process() {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        let is_noted =
            PANICS.with_borrow_mut(|panics| panics.as_mut().map(|all| all.push(panic.to_string())).is_some());
        if !is_noted {
            usual(panic);
        }
    }));
    if let Ok(filter) = std::env::var(LOG_VARIABLE) {
        tracing_subscriber::fmt().with_env_filter(EnvFilter::new(filter)).without_time().with_ansi(false).init();
    }
}
