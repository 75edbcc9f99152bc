//! Bulk load: one document a line, stored in steps of a few megabytes.
//!
//! Every line is checked before any is stored, so bad JSON changes nothing. Each step is atomic.

use actix_web::web;
use serde::Serialize;
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::{Error, Result};

use super::collections::Collections;
use crate::http::blocking;

pub(super) const MEDIA_TYPE: &str = "application/x-ndjson";
/// One step is one entry of the Raft log, which other writes wait behind.
const STEP_BYTES: usize = 4 << 20;

#[derive(Default, Serialize)]
pub(super) struct Loaded {
    inserted: u64,
    first_id: Option<i64>,
    last_id: Option<i64>,
}

pub(super) async fn load(collections: &Collections, name: &str, payload: web::Payload) -> Result<Loaded> {
    let body = collections.context.body(payload).await?;
    // The body stays until the end, so that the node's limit on bodies also bounds the documents made from it.
    let (steps, _body) = blocking(move || Ok((steps(&body)?, body))).await?;
    let mut loaded = Loaded::default();
    for documents in steps {
        let written =
            collections.write(name, Write::Insert(documents)).await.map_err(|error| match loaded.inserted {
                0 => error,
                stored => error.context(format_args!("the first {stored} documents are stored, and the load stopped")),
            })?;
        loaded.inserted += written.count;
        loaded.first_id = loaded.first_id.or(written.inserted);
        loaded.last_id = written.inserted.map(|first| first + (written.count.cast_signed() - 1));
    }
    Ok(loaded)
}

fn steps(body: &[u8]) -> Result<Vec<Vec<JsonText>>> {
    if body.is_empty() {
        return Err(Error::invalid("the body is empty: send one JSON document a line"));
    }
    let (mut steps, mut step, mut bytes) = (Vec::new(), Vec::new(), 0);
    let lines = (1_u64..).zip(body.split(|byte| *byte == b'\n'));
    for (number, line) in lines.filter(|(_, line)| !line.trim_ascii().is_empty()) {
        if bytes >= STEP_BYTES {
            steps.push(std::mem::take(&mut step));
            bytes = 0;
        }
        step.push(JsonText::parse(line).map_err(|error| error.context(format_args!("line {number}")))?);
        bytes += line.len();
    }
    steps.push(step);
    Ok(steps)
}
