//! Adding a batch of objects to a shard, or a batch of deletions.

use actix_web::http::StatusCode;
use actix_web::web::{Path, Payload};
use volans_files::batch::{self, Intent, Syntax};
use volans_lang::dql::{Format, Message, schema};
use volans_shared::Error;

use super::call::Call;
use super::{Reply, names};
use crate::http::{Context, blocking};

pub(super) async fn add(context: Context, call: Call, path: Path<(String, String)>, payload: Payload) -> Reply {
    let [overwrite] = call.parameters(["Overwrite"])?;
    let overwrite = overwrite.map_or(Ok(true), |text| text.to_ascii_lowercase().parse());
    let overwrite = overwrite.map_err(|_| Error::invalid("Overwrite is true or false"))?;
    store(context, call, path.into_inner(), payload, Intent::Add { overwrite }).await
}

pub(super) async fn delete(context: Context, call: Call, path: Path<(String, String)>, payload: Payload) -> Reply {
    call.parameters([])?;
    store(context, call, path.into_inner(), payload, Intent::Delete).await
}

async fn store(
    context: Context,
    mut call: Call,
    (app, shard): (String, String),
    payload: Payload,
    intent: Intent,
) -> Reply {
    let node = context.writable()?;
    let application = context.application(&app).await?;
    let shard = names::shard(&context, &call, &app, &shard).await?;
    let merges_at_once = schema::merges_at_once(&application.schema);
    let body = context.body(payload).await?;
    let (batch, call) = blocking(move || {
        let body = call.decode(&body)?;
        let syntax = if call.sent == Some(Format::Json) { Syntax::Json } else { Syntax::Xml };
        Ok((batch::read(&body, syntax, &application.schema, intent)?, call))
    })
    .await?;
    node.add_batch(&app, &shard, batch, None).await?;
    let comment = if merges_at_once {
        node.merge_in_turn(&app, &shard).await?;
        "The batch is stored and merged."
    } else {
        "The batch is stored. Queries will see it once the shard is merged."
    };
    let result = Message::map("batch-result", [Message::text("status", "OK"), Message::text("comment", comment)]);
    Ok(call.reply_with(StatusCode::CREATED, &result))
}
