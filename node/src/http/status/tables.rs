//! `GET /_tables`: what the applications hold, or the columns of one table, as the columns and rows of a query's reply.

use actix_web::web::{self, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use serde::Deserialize;
use volans_shared::api::QueryReply;
use volans_shared::schema::Shape;
use volans_shared::table::{Database, TableDefinition};
use volans_shared::{Error, Result, Value, suggest};

use crate::http::{Context, Failure};

const OVERVIEW: [&str; 8] = ["application", "name", "kind", "rows", "bytes", "shards", "placement", "keep"];
const COLUMNS: [&str; 5] = ["column", "type", "key", "required", "default"];

#[derive(Deserialize)]
struct Wanted {
    app: Option<String>,
    name: Option<String>,
}

pub(super) fn routes(config: &mut ServiceConfig) {
    config.route("/_tables", web::get().to(tables));
}

async fn tables(context: Context, http: HttpRequest) -> Result<HttpResponse, Failure> {
    let Wanted { app, name } =
        web::Query::<Wanted>::from_query(http.query_string()).map_err(Error::invalid)?.into_inner();
    let applications = match (&app, &name) {
        (Some(app), _) => vec![context.application(app).await?],
        (None, None) => context.applications().await?,
        (None, Some(_)) => return Err(Error::invalid("name needs app beside it").into()),
    };
    let mut rows = Vec::new();
    for application in applications {
        let Some(database) = context.node().database(&application.schema.name, context.request()).await? else {
            continue;
        };
        if let Some(table) = name.as_ref().and_then(|name| database.table(name)) {
            return Ok(reply(&COLUMNS, columns(table)));
        }
        rows.extend(overview(&context, &database).await?);
        if let Some(name) = &name {
            let known = Vec::from_iter(rows.iter().filter_map(|row| Some(row[1].as_text()?.to_owned())));
            rows.retain(|row| row[1].as_text() == Some(name));
            if rows.is_empty() {
                return Err(Error::not_found(suggest::unknown("table", name, known.iter().map(String::as_str))).into());
            }
        }
    }
    Ok(reply(&OVERVIEW, rows))
}

fn reply(names: &[&str], rows: Vec<Vec<Value>>) -> HttpResponse {
    HttpResponse::Ok().json(QueryReply::table(names.iter().map(|&name| name.to_owned()).collect(), 0, rows))
}

/// An application that holds nothing has one row, with only its name.
async fn overview(context: &Context, database: &Database) -> Result<Vec<Vec<Value>>> {
    let (node, app, request) = (context.node(), &database.name, context.request());
    let number = |number: u64| Value::Int(number.cast_signed());
    let (sizes, mut rows) = (node.table_sizes(app, request).await?, Vec::<Vec<Value>>::new());
    for table in &database.tables {
        let (size, keep) =
            (sizes.get(&table.name).copied().unwrap_or_default(), table.keep.map(|keep| keep.to_string()));
        let mut row = vec![table.name.clone().into(), "table".into()];
        row.extend([size.rows, size.bytes, size.shards].map(number));
        row.extend([table.placement.to_string().into(), keep.map(Value::from).into()]);
        rows.push(row);
    }
    for name in &database.collections {
        let status = node.collection_status(app, name, request).await?;
        rows.push(vec![name.clone().into(), "collection".into(), number(status.documents), number(status.bytes)]);
    }
    rows.extend(database.views.keys().map(|name| vec![name.clone().into(), "view".into()]));
    rows.resize(rows.len().max(1), Vec::new());
    for row in &mut rows {
        row.insert(0, app.clone().into());
        row.resize(OVERVIEW.len(), Value::Null);
    }
    Ok(rows)
}

fn columns(table: &TableDefinition) -> Vec<Vec<Value>> {
    let rows = table.columns.iter().map(|column| {
        let (is_key, default) = (table.primary_key.contains(&column.name), column.default.clone().map(Value::from));
        let is_required = column.not_null || is_key;
        vec![
            column.name.clone().into(),
            type_name(&column.shape).into(),
            is_key.into(),
            is_required.into(),
            default.into(),
        ]
    });
    rows.collect()
}

fn type_name(shape: &Shape) -> String {
    match shape {
        Shape::Scalar { ty, many: false } => ty.sql_name().to_string(),
        Shape::Scalar { ty, many: true } => format!("set of {}", ty.sql_name()),
        Shape::Array { ty } => format!("{}[]", ty.sql_name()),
        Shape::Link { table, .. } => format!("link to {table}"),
        Shape::XLink { table, .. } => format!("xlink to {table}"),
        Shape::Group => "group".to_owned(),
    }
}
