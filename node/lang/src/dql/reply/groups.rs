//! An aggregate's result: one tree of groups for each metric.

use volans_shared::Result;
use volans_shared::api::DqlQuery;
use volans_shared::plan::Group;

use super::print;
use crate::Database;
use crate::dql::aggregate::{self, Summary};
use crate::dql::lower::{Dialect, LevelLabel, Measure, Planner};
use crate::dql::{Message, application};

pub async fn aggregate(database: &impl Database, app: &str, query: &DqlQuery) -> Result<Message> {
    let application = application(database, app).await?;
    let mut planner = Planner::new(&application, query, Dialect::Doradus, database.now())?;
    let Summary { root, labels, measures } = aggregate::run(database, &mut planner, query).await?;

    let group = || query.groups.iter().filter(|_| !labels.is_empty()).map(|text| Message::attribute("group", text));
    let echo = [
        Message::attribute("metric", aggregate::metric_text(query)),
        Message::attribute("query", query.filter.as_deref().unwrap_or("*")),
    ];
    let mut members =
        vec![Message::map("aggregate", echo.into_iter().chain(group())), Message::text("totalobjects", root.rows)];
    match measures.as_slice() {
        [_] if root.rows == 0 => members.push(Message::text("value", 0)),
        [measure] => members.extend(top_level(&root, &labels, measure)),
        _ => {
            let sets = measures.iter().map(|measure| {
                let heading = group().chain([Message::attribute("metric", &measure.name)]);
                Message::map("groupset", heading.chain(groupset(&root, &labels, measure)))
            });
            members.push(Message::list("groupsets", sets));
        }
    }
    Ok(Message::map("results", members))
}

/// Doradus's Java client reads no `value` in a groupset, so one with no groups has a `summary` too.
fn groupset(root: &Group, labels: &[LevelLabel], measure: &Measure) -> Vec<Message> {
    if labels.is_empty() || (root.rows > 0 && !root.groups.is_empty()) {
        return top_level(root, labels, measure);
    }
    let summary = print::metric(&root.metrics[measure.at], measure.style);
    vec![
        Message::text("summary", summary),
        Message::text("totalgroups", if root.rows == 0 { 0 } else { root.total_groups }),
    ]
}

fn top_level(root: &Group, labels: &[LevelLabel], measure: &Measure) -> Vec<Message> {
    let value = print::metric(&root.metrics[measure.at], measure.style);
    let total = Message::text("totalgroups", root.total_groups);
    if labels.is_empty() || root.rows == 0 {
        vec![Message::text("value", value)]
    } else if root.groups.is_empty() {
        vec![Message::text("value", value), total]
    } else {
        vec![Message::text("summary", value), total, subgroups(root, labels, measure)]
    }
}

fn subgroups(parent: &Group, labels: &[LevelLabel], measure: &Measure) -> Message {
    let groups = parent.groups.iter().map(|group| {
        let value = print::metric(&group.metrics[measure.at], measure.style);
        let key = Message::keyed("field", labels[0].name.clone(), print::key(&group.key, &labels[0].style));
        if group.groups.is_empty() {
            Message::map("group", [Message::text("metric", value), key])
        } else {
            Message::map("group", [Message::text("summary", value), key, subgroups(group, &labels[1..], measure)])
        }
    });
    Message::list("groups", groups)
}
