//! Tells the user of a link that leads nowhere, which would otherwise show only as nulls in later queries.

use serde_json::json;
use volans_shared::api::QueryRequest;
use volans_shared::api::import::Report;
use volans_shared::client::Client;
use volans_shared::schema::ID_FIELD;
use volans_shared::{Result, Value};

pub(super) fn notices(client: &Client, app: &str, table: &str, report: &Report) -> Vec<String> {
    let first_row = |query| -> Result<Vec<Value>> {
        let reply = client.query(&QueryRequest { app: app.to_owned(), query, ..QueryRequest::default() })?;
        Ok(reply.rows.into_iter().next().unwrap_or_default().into_iter().map(|cell| cell.0).collect())
    };
    let check = |link: &str, junction: &str, far: &str| -> Result<Option<String>> {
        let Some(id) = first_row(json!({"table": far, "fields": ID_FIELD, "limit": 1}))?.into_iter().next() else {
            return Ok(Some(format!("{far} has no rows yet; for {junction} to lead to them, import them with --id")));
        };
        let counts = first_row(json!({"table": table, "metrics": format!("COUNT({junction}),COUNT({link})")}))?;
        Ok(matches!(counts[..], [Value::Int(1..), Value::Int(0)]).then(|| {
            format!(
                "no value of {junction} is an ID of {far}, whose IDs look like {id:?}; \
                 if it was imported without --id, it has no IDs of its own, and must be imported again",
                id = id.to_string()
            )
        }))
    };
    let links = report.fields.iter().filter_map(|field| Some((field, field.ty.strip_prefix("XLINK ")?)));
    // The rows are stored, and a user who may only write cannot ask.
    links.filter_map(|(field, far)| check(&field.name, &field.column, far).ok()?).collect()
}
