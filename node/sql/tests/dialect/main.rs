//! The dialect over tables in memory: its answers, its errors, its parameters and its limits.

mod limits;
mod memory;
mod planning;
mod scripts;

use volans_sql::dialect::STACK_BYTES;

use crate::memory::Database;

/// Runs a test on a thread with the stack that a node gives SQL, over the tables of `scripts/tables.sql`.
fn with_database(test: impl AsyncFnOnce(&mut Database) + Send + 'static) {
    let run = || {
        tokio::runtime::Builder::new_current_thread().build().expect("a runtime").block_on(async {
            let mut database = Database::new();
            for statement in include_str!("scripts/tables.sql").split_terminator(";\n") {
                database.run(statement).await.expect(statement);
            }
            test(&mut database).await;
        });
    };
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(run).expect("a thread");
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}
