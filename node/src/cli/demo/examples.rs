//! The example queries on the sample.

use volans_shared::api::Language::{self, Bullet, Dql, Jql, Jx, Qbj, Sql};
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

fn sql(title: &str, lines: &[&str]) -> Example {
    Example::new(title, Query::new(Sql, APP, "Message").with(Text, lines.join("\n")))
}

/// One in each language, with a short result.
pub(super) fn tour() -> Vec<Example> {
    vec![
        sql(
            "A join: mail by the sender's office",
            &[
                "SELECT p.Office, count(*) FROM Message m JOIN Person p",
                "ON p._ID = m.Sender[1] AND p._shard = m._shard",
                "GROUP BY 1 ORDER BY 2 DESC",
            ],
        ),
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

/// `psql` is the command that connects to the sample.
pub(super) fn all(psql: &str) -> Vec<Example> {
    let in_sql = [
        sql(
            "Mail by week",
            &[
                "-- e lists examples, and how to connect psql",
                "SELECT date_trunc('week', SendDate), count(*)",
                "FROM Message GROUP BY 1 ORDER BY 1",
            ],
        ),
        sql("Connect psql: y copies the command", &[&format!("SELECT '{psql}' AS command")]),
        sql(
            "A window: the archive's growth",
            &[
                "SELECT date_trunc('month', SendDate) AS month,",
                "  sum(sum(Size)) OVER (ORDER BY min(SendDate)) AS bytes",
                "FROM Message GROUP BY 1 ORDER BY 1",
            ],
        ),
        sql(
            "A word search: the largest contracts for Orion",
            &[
                "SELECT _ID, Subject, Size FROM Message",
                "WHERE has_terms(Subject, 'orion contract')",
                "ORDER BY Size DESC",
            ],
        ),
    ];
    let count = (Metrics, "COUNT(*)");
    let more = [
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
    in_sql.into_iter().chain(tour()).chain(more).collect()
}
