//! The WebSocket: one command a message, answered in order. Each reply begins with the key that the client chose.

use std::pin::pin;

use actix_web::{HttpRequest, HttpResponse, web};
use actix_ws::{AggregatedMessage, AggregatedMessageStream, CloseCode, CloseReason, Session};
use futures::stream::{self, LocalBoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::time::timeout;
use volans_lang::jql::{self, Found};
use volans_shared::plan::write::{Index, JsonText, Write};
use volans_shared::{Error, Result};

use super::collections::{Collections, Reply, id_of, index_of};
use crate::http::body::Body;

const MAX_KEY_BYTES: usize = 36;
const MAX_MESSAGE_BYTES: usize = 16 << 20;
const HELP: &str = "\
<key> info
<key> get <collection> <id>
<key> add <collection> <document>
<key> set <collection> <id> <document>
<key> patch <collection> <id> <patch>
<key> del <collection> <id>
<key> idx <collection> <mode> <path>
<key> rmi <collection> <mode> <path>
<key> rmc <collection>
<key> query <collection> <query>
<key> explain <collection> <query>
<key> <query that names its @collection>";

/// The messages of one reply, each without the key.
type Messages = LocalBoxStream<'static, Result<String>>;

pub(super) fn open(collections: Collections, request: &HttpRequest, payload: web::Payload) -> Result<HttpResponse> {
    let (response, mut session, frames) = actix_ws::handle(request, payload).map_err(Error::invalid)?;
    let frames = frames.max_frame_size(MAX_MESSAGE_BYTES);
    let messages = frames.aggregate_continuations().max_continuation_size(MAX_MESSAGE_BYTES);
    actix_web::rt::spawn(async move {
        if let Ok(reason) = converse(collections, &mut session, messages).await {
            session.close(reason).await.ok();
        }
    });
    Ok(response)
}

/// Gives the reason for closing, unless the client is gone.
async fn converse(
    mut collections: Collections,
    session: &mut Session,
    mut messages: AggregatedMessageStream,
) -> Result<Option<CloseReason>, actix_ws::Closed> {
    let state = collections.context.state.clone();
    let mut revoked = pin!(state.access.revoked(&collections.context.caller));
    let mut is_pinged = false;
    loop {
        let heard = tokio::select! {
            biased;
            () = state.stopping.cancelled() => return Ok(Some((CloseCode::Away, "the node is stopping").into())),
            error = &mut revoked => return Ok(Some((CloseCode::Policy, error.message).into())),
            heard = timeout(state.config.client_timeout, messages.recv()) => heard,
        };
        // A client that is silent even after a ping gives its connection up to others.
        let message = match heard {
            Ok(Some(message)) => message,
            Ok(None) => return Ok(None),
            Err(_) if is_pinged => return Ok(Some((CloseCode::Policy, "a ping got no answer").into())),
            Err(_) => {
                is_pinged = true;
                session.ping(b"").await?;
                continue;
            }
        };
        is_pinged = false;
        let text = match message {
            Ok(AggregatedMessage::Text(text)) => text,
            Ok(AggregatedMessage::Ping(payload)) => {
                session.pong(&payload).await?;
                continue;
            }
            Ok(AggregatedMessage::Pong(_)) => continue,
            Ok(AggregatedMessage::Close(reason)) => return Ok(reason),
            Ok(AggregatedMessage::Binary(_)) => return Ok(Some((CloseCode::Unsupported, "commands are text").into())),
            Err(_) => return Ok(Some((CloseCode::Protocol, "a message is malformed, or larger than 16 MiB").into())),
        };
        match split(text.trim_ascii()) {
            ("", _) => {}
            ("?", "") => session.text(HELP).await?,
            (key, command) if command.is_empty() || key.len() > MAX_KEY_BYTES => {
                return Ok(Some((CloseCode::Policy, "a message is a key of up to 36 bytes, then a command").into()));
            }
            (key, command) => {
                collections.context = collections.context.renew();
                let mut replies = pin!(stream::once(obey(&collections, command)).try_flatten());
                while let Some(reply) = replies.next().await {
                    let has_failed = reply.is_err();
                    session.text(format!("{key}{}", reply.unwrap_or_else(|error| format!(" ERROR: {error}")))).await?;
                    if has_failed {
                        break;
                    }
                }
            }
        }
    }
}

async fn obey(collections: &Collections, command: &str) -> Result<Messages> {
    collections.context.state.access.confirm(&collections.context.caller).await?;
    let mut share = Body::default();
    collections.context.cover(&mut share, command.len()).await?;
    let (verb, operands) = split(command);
    let (name, rest) = split(operands);
    let (word, tail) = split(rest);
    let id = match verb {
        "info" => return Ok(one(format!("\t{}", collections.metadata().await?))),
        "get" => {
            let id = id_of(rest)?;
            return Ok(one(format!("\t{id}\t{}", collections.get(name, id).await?)));
        }
        "add" => Some(collections.add(name, JsonText::parse(rest.as_bytes())?).await?),
        "set" | "patch" | "del" => Some(change(collections, verb, name, id_of(word)?, tail).await?),
        "idx" => collections.write(name, Write::AddIndex(index_of(word, tail)?)).await.map(|_| None)?,
        "rmi" => {
            let Index { keys, kind, .. } = index_of(word, tail)?;
            collections.write(name, Write::RemoveIndex { keys, kind }).await.map(|_| None)?
        }
        "rmc" if name.is_empty() || !rest.is_empty() => return Err(Error::invalid("rmc takes one collection's name")),
        "rmc" => collections.remove(name).await.map(|()| None)?,
        "query" | "explain" => return collections.query(Some(name), rest, verb == "explain").await.map(rows),
        _ => return collections.query(None, command, false).await.map(rows),
    };
    Ok(one(id.map_or_else(String::new, |id| format!("\t{id}"))))
}

async fn change(collections: &Collections, verb: &str, name: &str, id: i64, json: &str) -> Result<i64> {
    match verb {
        "set" => collections.set(name, id, JsonText::parse(json.as_bytes())?).await?,
        "patch" => collections.patch(name, id, jql::patch::parse(json.as_bytes())?).await?,
        _ if json.is_empty() => collections.delete(name, id).await?,
        _ => return Err(Error::invalid("del takes a collection's name and one id")),
    }
    Ok(id)
}

/// The key alone ends the rows.
fn rows(mut reply: Reply) -> Messages {
    let plan = stream::iter(reply.plan.take().map(|plan| Ok(format!("\texplain\t{plan}"))));
    let found = match reply.found {
        Found::Count(count) => one(format!("\t{count}")),
        Found::Documents(_) => {
            reply.into_documents().map_ok(|(id, document)| format!("\t{}\t{document}", id.to_json())).boxed_local()
        }
    };
    plan.chain(found).chain(one(String::new())).boxed_local()
}

fn one(message: String) -> Messages {
    stream::iter([Ok(message)]).boxed_local()
}

/// The first word, and what follows it.
fn split(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(|c: char| c.is_ascii_whitespace()).unwrap_or((text, ""));
    (word, rest.trim_ascii_start())
}
