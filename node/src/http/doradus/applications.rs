//! Creating, listing, changing and deleting applications.

use actix_web::web::{Path, Payload};
use serde::Deserialize;
use volans_lang::dql::{Message, schema};
use volans_shared::api::Application;
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use super::call::Call;
use super::{Reply, done};
use crate::http::{Context, blocking};
use crate::stored;

pub(super) async fn list(context: Context, call: Call) -> Reply {
    call.parameters([])?;
    let all = context.applications().await?;
    Ok(call.reply(&Message::map("applications", all.iter().map(|application| describe(&context, application)))))
}

pub(super) async fn show(context: Context, call: Call, app: Path<String>) -> Reply {
    call.parameters([])?;
    Ok(call.reply(&describe(&context, &*context.application(&app).await?)))
}

/// The key guards against mistakes and is no secret, but only a writer has a use for it.
fn describe(context: &Context, application: &Application) -> Message {
    let key = application.schema.key.clone().filter(|_| context.writable().is_ok());
    schema::describe(&Schema { key, ..application.schema.clone() })
}

/// For an application that exists, this is a change of its schema.
pub(super) async fn create(context: Context, call: Call, payload: Payload) -> Reply {
    // A user's rights depend on the name in the schema.
    if context.caller.user().is_none() {
        context.writable()?;
    }
    let schema = read_schema(&context, call, payload).await?;
    define(&context.about(&schema.name)?, &schema).await
}

pub(super) async fn modify(context: Context, call: Call, app: Path<String>, payload: Payload) -> Reply {
    context.application(&app).await?;
    context.writable()?;
    let schema = read_schema(&context, call, payload).await?;
    if schema.name != *app {
        return Err(Error::invalid(format!(
            "the schema is named {}, and application {app} cannot be renamed",
            schema.name
        ))
        .into());
    }
    define(&context, &schema).await
}

async fn read_schema(context: &Context, mut call: Call, payload: Payload) -> Result<Schema> {
    call.parameters([])?;
    let body = context.query_body(payload).await?;
    blocking(move || schema::read(&call.decode(&body)?)).await
}

async fn define(context: &Context, new: &Schema) -> Reply {
    let node = context.writable()?;
    if let Some(old) = context.node().application(&new.name, context.request()).await? {
        schema::check_key(&old.schema, new.key.as_deref())?;
        stored::check_added_fields(context.node(), &old.schema, new, context.request()).await?;
    }
    let change = |old: Option<&Application>| {
        let Some(Application { schema: old, .. }) = old else { return Ok(new.clone()) };
        let new = schema::with_types_of(old, new.clone());
        schema::check_change(old, &new).map(|()| new)
    };
    node.define_application(&new.name, change).await?;
    done()
}

#[derive(Deserialize)]
pub(super) struct Deletion {
    app: String,
    key: Option<String>,
}

pub(super) async fn delete(context: Context, call: Call, path: Path<Deletion>) -> Reply {
    let node = context.writable()?;
    call.parameters([])?;
    context.application(&path.app).await?;
    let deleting = node.delete_application(&path.app, |old| {
        let spaced = call.spaced_key.as_deref().filter(|_| old.schema.key != path.key);
        schema::check_key(&old.schema, spaced.or(path.key.as_deref()))
    });
    context.audited("delete application", &path.app, deleting).await?;
    done()
}
