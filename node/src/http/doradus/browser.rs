//! `/_olapp`: a page for browsing applications and trying queries. It has no scripts, and all text goes through
//! [`escape`].

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_SECURITY_POLICY, ContentType};
use volans_shared::api::{DqlQuery, Language, QueryReply, QueryRequest, ShardStatus};
use volans_shared::client::segment;
use volans_shared::{Error, Result, Value, time};

use super::Reply;
use super::call::Call;
use super::queries::summary;
use crate::http::Context;

const PAGE_SIZE: u64 = 50;
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'";

/// The form's inputs: each one's parameter, its label, and what it shows while it is empty.
const INPUTS: [(&str, &str, &str); 6] = [
    ("shards", "Shards", "all, or as in 2025-04,2025-05"),
    ("q", "Filter", "all objects, or as in Pages>100 AND Title:salt"),
    ("f", "Fields", "all scalars, or as in Title,Authors.Name"),
    ("o", "Order", "by ID, or as in Pages DESC"),
    ("m", "Metrics", "none, or as in COUNT(*),AVERAGE(Pages)"),
    ("g", "Groups", "none, or as in TOP(5,Authors.City)"),
];

pub(super) async fn page(context: Context, call: Call) -> Reply {
    let [app, table, skip, inputs @ ..] = call.parameters(["app", "table", "k", "shards", "q", "f", "o", "m", "g"])?;
    let (status, content) = match app.zip(table) {
        None => (StatusCode::OK, overview(&context).await?),
        Some((app, table)) => {
            let skip = skip.map_or(Ok(0), |skip| skip.parse()).map_err(|_| Error::invalid("k is a whole number"))?;
            Search { app, table, skip, inputs: inputs.map(Option::unwrap_or_default) }.show(&context).await
        }
    };
    let page = format!("{}{content}</body></html>", include_str!("browser.html"));
    let policy = (CONTENT_SECURITY_POLICY, POLICY);
    Ok(HttpResponse::build(status).content_type(ContentType::html()).insert_header(policy).body(page))
}

async fn overview(context: &Context) -> Result<String> {
    let applications = context.applications().await?;
    if applications.is_empty() {
        return Ok("<p>There are no applications yet. <code>volans import</code> makes one from a file.</p>".to_owned());
    }
    let shards = context.node().shards(None, context.request()).await?;
    let mut rows = String::new();
    for application in &applications {
        let app = &application.schema.name;
        let names = application.schema.tables.iter().map(|table| &table.name).chain(&application.collections);
        let links: String = names.map(|name| Search::new(app, name, "").link(name)).collect();
        rows += &format!("<tr><th>{}</th><td>all</td><td>{links}</td><td></td></tr>", escape(app));
        for shard in shards.iter().filter(|shard| shard.app == *app) {
            let statistics = context.node().segment_statistics(app, &shard.name, context.request()).await?;
            let tables = statistics.into_iter().flat_map(|statistics| statistics.tables);
            let links: String = tables
                .filter(|table| application.schema.table(&table.name).is_some())
                .map(|table| {
                    Search::new(app, &table.name, &shard.name).link(&format!("{} ({})", table.name, table.objects))
                })
                .collect();
            rows +=
                &format!("<tr><td></td><td>{}</td><td>{links}</td><td>{}</td></tr>", escape(&shard.name), notes(shard));
        }
    }
    Ok(format!("<table>{}{rows}</table>", row("th", ["Application", "Shard", "Tables", "Notes"])))
}

fn notes(shard: &ShardStatus) -> String {
    let waiting = (shard.unmerged_batches > 0).then(|| format!("unmerged batches: {}", shard.unmerged_batches));
    let expiry = shard.expires.map(|expires| format!("expires {}", time::format(expires)));
    Vec::from_iter(waiting.into_iter().chain(expiry)).join("; ")
}

#[derive(Clone)]
struct Search {
    app: String,
    table: String,
    skip: u64,
    /// In the order of [`INPUTS`].
    inputs: [String; 6],
}

impl Search {
    fn new(app: &str, table: &str, shard: &str) -> Self {
        let inputs = INPUTS.map(|(name, ..)| if name == "shards" { shard.to_owned() } else { String::new() });
        Self { app: app.to_owned(), table: table.to_owned(), skip: 0, inputs }
    }

    fn link(&self, text: &str) -> String {
        let inputs = INPUTS.iter().zip(&self.inputs).filter(|(_, value)| !value.is_empty());
        let inputs: String = inputs.map(|((name, ..), value)| format!("&{name}={}", segment(value))).collect();
        let url = format!("/_olapp?app={}&table={}&k={}{inputs}", segment(&self.app), segment(&self.table), self.skip);
        format!(r#"<a href="{}">{}</a> "#, escape(&url), escape(text))
    }

    async fn show(&self, context: &Context) -> (StatusCode, String) {
        let (status, result) = match self.run(context).await {
            Ok(reply) => (StatusCode::OK, self.result(&reply)),
            Err(error) => {
                let status = StatusCode::from_u16(error.http_status()).unwrap_or(StatusCode::BAD_REQUEST);
                (status, format!(r#"<p class="error" role="alert">{}</p>"#, escape(&error.message)))
            }
        };
        (status, format!("<h2>{}.{}</h2>{}{result}", escape(&self.app), escape(&self.table), self.form()))
    }

    fn form(&self) -> String {
        let hidden = [("app", &self.app), ("table", &self.table)]
            .map(|(name, value)| format!(r#"<input type="hidden" name="{name}" value="{}">"#, escape(value)));
        let inputs = INPUTS.iter().zip(&self.inputs).map(|((name, label, hint), value)| {
            let (hint, value) = (escape(hint), escape(value));
            let input = format!(r#"<input id="{name}" name="{name}" placeholder="{hint}" value="{value}">"#);
            format!(r#"<label for="{name}">{label}</label>{input}"#)
        });
        format!(r#"<form action="/_olapp">{}{}<button>Run</button></form>"#, hidden.concat(), String::from_iter(inputs))
    }

    /// Asks for one row more than a page, to learn whether another page follows.
    async fn run(&self, context: &Context) -> Result<QueryReply> {
        let [shards, filter, fields, order, metrics, groups] =
            self.inputs.clone().map(|text| Some(text).filter(|text| !text.trim().is_empty()));
        let (table, limit, skip) = (Some(self.table.clone()), Some(PAGE_SIZE + 1), Some(self.skip));
        let query =
            DqlQuery { table, filter, metrics, groups, fields, order, limit, skip, shards, ..DqlQuery::default() };
        let database = context.query(&self.app, Language::Dql, &summary(&query)).await?;
        let query = serde_json::to_value(query).map_err(Error::internal)?;
        let request = QueryRequest { app: self.app.clone(), query, ..QueryRequest::default() };
        let mut reply = volans_lang::query(&database, &request).await?;
        let waiting = database.statistics().unmerged_shards.join(", ");
        if !waiting.is_empty() {
            reply.notices.push(format!("This leaves out the unmerged batches of: {waiting}"));
        }
        Ok(reply)
    }

    fn result(&self, reply: &QueryReply) -> String {
        let notices: String = reply.notices.iter().map(|notice| format!("<p>{}</p>", escape(notice))).collect();
        let heading = row("th", reply.columns.iter().map(|column| &column.name));
        let rows = reply.rows.iter().take(PAGE_SIZE as usize);
        let rows: String = rows.map(|cells| row("td", cells.iter().map(|cell| shown(&cell.0)))).collect();
        let from = |skip, text| Self { skip, ..self.clone() }.link(text);
        let previous = (self.skip > 0).then(|| from(self.skip.saturating_sub(PAGE_SIZE), "Previous"));
        let next = (reply.rows.len() as u64 > PAGE_SIZE).then(|| from(self.skip + PAGE_SIZE, "Next"));
        let (matched, paging) = (reply.matched.unwrap_or(0), String::from_iter(previous.into_iter().chain(next)));
        format!("{notices}<p>Matching objects: {matched}</p><table>{heading}{rows}</table><p>{paging}</p>")
    }
}

fn shown(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::List(items) => Vec::from_iter(items.iter().map(Value::to_string)).join(", "),
        _ => value.to_string(),
    }
}

fn row(tag: &str, cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells: String = cells.into_iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell.as_ref()))).collect();
    format!("<tr>{cells}</tr>")
}

/// Safe between tags, and in an attribute in double quotes.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
