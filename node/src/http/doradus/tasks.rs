//! The state of each application's aging task, and the commands to it.

use std::sync::Arc;

use actix_web::web::Path;
use jiff::Timestamp;
use serde::Deserialize;
use volans_lang::dql::Message;
use volans_lang::dql::schema::{AGING_TASK, Timetable};
use volans_shared::api::Application;
use volans_shared::{Error, Result};

use super::call::Call;
use super::{Reply, done};
use crate::http::Context;
use crate::tasks::Task;

const COMMANDS: [&str; 5] = ["start", "interrupt", "stop", "suspend", "resume"];

#[derive(Deserialize)]
pub(super) struct TaskName {
    app: String,
    table: Option<String>,
    task: Option<String>,
}

impl TaskName {
    async fn owner(&self, context: &Context) -> Result<Arc<Application>> {
        let application = context.application(&self.app).await?;
        let is_aging = self.task.as_deref().is_none_or(|task| task == AGING_TASK || task == "*");
        if !is_aging || self.table.as_deref().is_some_and(|table| table != "*") {
            return Err(Error::not_found(format!("the application's only task is {}", full_name(&self.app))));
        }
        Ok(application)
    }
}

fn full_name(app: &str) -> String {
    format!("{app}/*/{AGING_TASK}")
}

pub(super) async fn list(context: Context, call: Call) -> Reply {
    report(&context, &call, context.applications().await?).await
}

pub(super) async fn show(context: Context, call: Call, name: Path<TaskName>) -> Reply {
    report(&context, &call, vec![name.owner(&context).await?]).await
}

async fn report(context: &Context, call: &Call, applications: Vec<Arc<Application>>) -> Reply {
    call.parameters([])?;
    let mut tasks = Vec::new();
    for Application { schema, .. } in applications.iter().map(Arc::as_ref) {
        let record = Task::new(context.node(), &schema.name).record(context.request()).await?;
        let mut members = vec![
            Message::attribute("name", full_name(&schema.name)),
            Message::text("schedule", Timetable::of(schema)?.as_str()),
            Message::text("state", format!("{:?}", record.state)),
        ];
        members.extend(record.suspended.then(|| Message::text("suspended", true)));
        members.extend(record.error.map(|error| Message::text("error", error)));
        let times = [
            ("last-scheduled-time", record.scheduled),
            ("last-started-time", record.started),
            ("last-finished-time", record.finished),
        ];
        members.extend(times.into_iter().filter_map(|(name, millis)| {
            Some(Message::text(name, Timestamp::from_millisecond(millis?).ok()?.strftime("%a %b %d %T UTC %Y")))
        }));
        tasks.push(Message::map("task", members));
    }
    Ok(call.reply(&Message::list("tasks", tasks)))
}

pub(super) async fn command(context: Context, call: Call, name: Path<TaskName>) -> Reply {
    let task = Task::new(context.writable()?, &name.owner(&context).await?.schema.name);
    match call.named(&COMMANDS)?.as_slice() {
        // On a task of its own, the run goes on if the client leaves.
        [("start", _)] => actix_web::rt::spawn(async move { task.start().await }).await.map_err(Error::internal)??,
        [("interrupt" | "stop", _)] => task.interrupt().await?,
        [(command, _)] => task.suspend(*command == "suspend").await?,
        _ => return Err(Error::invalid(format!("give one command after ?, of {}", COMMANDS.join(", "))).into()),
    }
    done()
}
