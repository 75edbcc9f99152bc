//! Listing, merging and deleting shards, and their expiry.

use actix_web::web::Path;
use volans_cluster::Expiry;
use volans_lang::dql::Message;
use volans_shared::{Error, Result, time};

use super::call::Call;
use super::{Reply, done, names};
use crate::http::Context;

pub(super) async fn list(context: Context, call: Call, app: Path<String>) -> Reply {
    call.parameters([])?;
    context.application(&app).await?;
    let shards = context.node().shards(Some(&app), context.request()).await?;
    let names = Message::values("shards", shards.into_iter().map(|shard| shard.name));
    Ok(call.reply(&Message::map("result", [Message::map(app.into_inner(), [names]).tagged("application")])))
}

/// Only a batch makes a shard, so merging a name that none has does nothing.
pub(super) async fn merge(context: Context, call: Call, path: Path<(String, String)>) -> Reply {
    let (node, (app, shard)) = (context.writable()?, &*path);
    let expiry = match call.parameters(["expire-date"])? {
        [Some(text)] if text == "keep" => Expiry::Keep,
        [text] => expiry(text)?.map_or(Expiry::Never, Expiry::At),
    };
    context.application(app).await?;
    let shard = &names::shard(&context, &call, app, shard).await?;
    if node.has_shard(app, shard, context.request()).await? {
        node.merge(app, shard, expiry).await?;
    }
    done()
}

pub(super) async fn set_expiry(context: Context, call: Call, path: Path<(String, String)>) -> Reply {
    let (node, (app, shard)) = (context.writable()?, &*path);
    let [text] = call.parameters(["expire-date"])?;
    context.application(app).await?;
    let shard = &names::shard(&context, &call, app, shard).await?;
    node.set_expiry(app, shard, expiry(text)?).await?;
    done()
}

/// Deleting a shard that does not exist does nothing, so that a retry is safe.
pub(super) async fn delete(context: Context, call: Call, path: Path<(String, String)>) -> Reply {
    let (node, (app, shard)) = (context.writable()?, &*path);
    call.parameters([])?;
    context.application(app).await?;
    let shard = &names::shard(&context, &call, app, shard).await?;
    context.audited("delete shard", shard, node.delete_shard(app, shard)).await?;
    done()
}

fn expiry(text: Option<String>) -> Result<Option<i64>> {
    let wrong = |text| Error::invalid(format!("expire-date is yyyy-MM-dd HH:mm:ss or a start of that, not {text:?}"));
    text.filter(|text| !text.is_empty()).map(|text| time::parse(&text).ok_or_else(|| wrong(text))).transpose()
}
