//! The example queries on the sample.

use volans_shared::api::Language::{self, Bullet, Dql, Jql, Jx, Qbj};
use volans_tui::Part::{self, Fields, Filter, Groups, Metrics, Order, Text};
use volans_tui::{Example, Query};

use super::APP;
use super::deliveries::STREAM;
use super::documents::NETWORK;

const EACH_SECOND: &str = r#""window": {"emit": {"type": "TIME", "every": 1000},
            "include": {"type": "TIME", "first": 1000}}"#;

fn dql(title: &str, table: &str, parts: &[(Part, &str)]) -> Example {
    Example::new(title, parts.iter().fold(Query::new(Dql, APP, table), |query, (part, text)| query.with(*part, *text)))
}

fn text(title: &str, language: Language, name: &str, lines: &[&str]) -> Example {
    let app = if language == Qbj { NETWORK } else { APP };
    Example::new(title, Query::new(language, app, name).with(Text, lines.join("\n ")))
}

/// One in each language, with a short result.
pub(super) fn tour() -> Vec<Example> {
    vec![
        dql(
            "Who writes the most",
            "Message",
            &[(Metrics, "COUNT(*), AVERAGE(Size)"), (Groups, "TOP(10, Sender.Department)")],
        ),
        text(
            "Urgent tickets that are still open",
            Jql,
            "tickets",
            &["/[status = open] and /[priority = urgent]", "| /{title,opened} | desc /opened limit 5"],
        ),
        text(
            "Hours to solve a ticket, by priority",
            Jx,
            "tickets",
            &[
                r#"{"from": "tickets", "groupby": "priority","#,
                r#""select": {"value": "hours", "aggregate": "median"}}"#,
            ],
        ),
        text(
            "The commonest subjects, by a sketch",
            Bullet,
            "Message",
            &[r#"{"aggregation": {"type": "TOP K", "size": 5,"#, r#" "fields": {"Subject": "subject"}}}"#],
        ),
        text(
            "The mean delay between relays on fibre",
            Qbj,
            "",
            &[
                r#"{"id": 1, "function": {"name": "average", "kwargs":"#,
                r#"{"carrier": {"type": "literal", "value": "fibre"}}}}"#,
            ],
        ),
    ]
}

pub(super) fn all() -> Vec<Example> {
    let count = (Metrics, "COUNT(*)");
    let more = [
        dql("Mail by week", "Message", &[count, (Groups, "TRUNCATE(SendDate, WEEK)")]),
        text(
            "Live: deliveries a second, by relay",
            Bullet,
            STREAM,
            &[
                r#"{"aggregation": {"type": "GROUP", "fields": {"relay": "relay"},"#,
                r#" "attributes": {"operations": [{"type": "COUNT", "newName": "count"}]}},"#,
                &format!("{EACH_SECOND}}}"),
            ],
        ),
        dql(
            "Large contracts, and who sent them",
            "Message",
            &[
                (Filter, "Subject:contract AND Size > 500000"),
                (Fields, "Subject, Size, Sender.Name"),
                (Order, "Size DESC"),
            ],
        ),
        dql(
            "Where confidential mail goes",
            "Message",
            &[(Filter, "Tags = confidential"), count, (Groups, "TOP(10, Recipients.Domain.Name)")],
        ),
        dql(
            "Mail by month, a line for each office",
            "Message",
            &[count, (Groups, "TRUNCATE(SendDate, MONTH), Sender.Office")],
        ),
        dql("The working day, hour by hour", "Message", &[count, (Groups, "SendDate.HOUR")]),
        dql(
            "What Engineering writes about",
            "Message",
            &[(Filter, "Sender.Department = Engineering"), count, (Groups, "TOP(20, TERMS(Subject, (re fwd for)))")],
        ),
        dql(
            "Who has the most people below them",
            "Person",
            &[(Metrics, "DISTINCT(Reports^)"), (Groups, "TOP(15, Name)")],
        ),
        dql("100,000 rows to scroll and sort", "Message", &[(Part::Limit, "100000")]),
        text(
            "Business customers' tickets about billing",
            Jql,
            "tickets",
            &["/customer/[plan = business] and /labels/[** = billing]"],
        ),
        text(
            "Tickets by plan and status",
            Jx,
            "tickets",
            &[r#"{"from": "tickets", "limit": 100,"#, r#""groupby": ["customer.plan", "status"]}"#],
        ),
        text(
            "Live: bounces as they happen",
            Bullet,
            STREAM,
            &[
                r#"{"filters": [{"field": "status", "operation": "==","#,
                r#"             "values": ["bounced"]}],"#,
                r#""window": {"emit": {"type": "RECORD", "every": 1},"#,
                r#"           "include": {"type": "RECORD", "first": 1}}}"#,
            ],
        ),
        text(
            "Live: the mean and the worst delay",
            Bullet,
            STREAM,
            &[
                r#"{"aggregation": {"type": "GROUP", "attributes": {"operations": ["#,
                r#" {"type": "AVG", "field": "delay_ms", "newName": "mean"},"#,
                r#" {"type": "MAX", "field": "delay_ms", "newName": "worst"}]}},"#,
                &format!("{EACH_SECOND}}}"),
            ],
        ),
        text("The routes between the relays", Qbj, "", &[r#"{"id": 2, "function": {"name": "edges"}}"#]),
    ];
    tour().into_iter().chain(more).collect()
}
