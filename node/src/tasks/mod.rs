//! The scheduler of data aging, each application's one task.
//!
//! The node that leads the cluster looks at the timetables once a minute, by the node's trusted clock, which
//! does not follow a jump ahead until it has lasted. What it has done is in
//! the catalog, so a new leader neither repeats a run nor misses one.

mod aging;
#[cfg(test)]
mod tests;

use std::time::Duration;

use volans_cluster::{Node, Request};
use volans_lang::dql::schema::Timetable;
use volans_shared::Result;
use volans_shared::time::MINUTE;

pub(crate) use aging::Task;

const CLOCK_POLL: Duration = Duration::from_secs(1);
/// A machine that has just booted may not have set its clock yet.
const FIRST_LOOK_AFTER: Duration = Duration::from_secs(10);

pub(crate) async fn run(node: Node) {
    let mut previous = node.trusted_now();
    tokio::time::sleep(FIRST_LOOK_AFTER).await;
    loop {
        tokio::time::sleep(CLOCK_POLL).await;
        let now = node.trusted_now();
        if now.div_euclid(MINUTE) == previous.div_euclid(MINUTE) {
            continue;
        }
        if node.leads_cluster()
            && let Err(error) = run_due_tasks(&node, previous.min(now), now).await
        {
            node.task_failed("reading the applications' schedules", &error);
        }
        previous = now;
    }
}

/// One application's failure does not hold up the others.
async fn run_due_tasks(node: &Node, previous: i64, now: i64) -> Result<()> {
    for application in node.applications(&Request::default()).await? {
        let schema = &application.schema;
        let run = async || Task::new(node, &schema.name).run_if_due(&Timetable::of(schema)?, previous, now).await;
        if !schema.tables.is_empty()
            && let Err(error) = run().await
        {
            node.task_failed("data aging", &error.context(format_args!("application {}", schema.name)));
        }
    }
    Ok(())
}
