//! Answers of any size, which are read and sent a page at a time.
//!
//! A front end knows nothing of this. It asks for its rows with `Database::list`, and gets the next page of a
//! [`Listing`]. While there are more, the route runs the front end again. All of those runs read one snapshot.

use std::convert::Infallible;

use actix_web::HttpResponse;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use volans_cluster::Snapshot;
use volans_lang::RowOrder;
use volans_shared::api::{ErrorReply, PAGES_MEDIA_TYPE, QueryReply};
use volans_shared::plan::{Aggregate, Metric, Output, Page, Plan, Scan, Select};
use volans_shared::{Error, Result, Value};

use super::blocking;

/// A listing with a limit up to this is run as one plan, which takes fewer steps.
const UNPAGED_ROWS: u64 = 1000;
/// An export of up to this many rows is in ID order, and its first page has them all. A longer one goes shard by shard,
/// since every page of a listing in ID order would read every shard.
const SHORT_EXPORT_ROWS: usize = 10_000;
pub(super) const PAGE_BYTES: usize = 256 << 10;
/// A reply of fewer cells is encoded in less time than it takes to hand it to another thread.
const SMALL_REPLY_CELLS: usize = 2000;

pub(super) const LAST_LINE: &[u8] = br#"{"end":true}"#;

pub(super) struct Listing {
    pages: BoxStream<'static, Result<Page>>,
    /// Reading one page ahead tells whether the one before is the last.
    ahead: Option<Page>,
    /// How far the next page is filled.
    rows: usize,
    bytes: usize,
}

impl Listing {
    pub(super) fn is_worth_paging(plan: &Plan) -> bool {
        select_of(plan).is_some_and(|select| select.limit.is_none_or(|limit| limit > UNPAGED_ROWS))
    }

    /// Clients take the columns and their types from the first page, so it may be larger than the others.
    pub(super) async fn open(
        snapshot: &Snapshot,
        mut plan: Plan,
        order: RowOrder,
        first_page_bytes: usize,
    ) -> Result<Self> {
        snapshot.include(&Vec::from_iter(plan.stages.iter().map(|stage| &stage.scan))).await?;
        if order == RowOrder::Optional
            && plan.stages.last().is_some_and(|stage| matches!(stage.scan, Scan::Table { .. }))
            && count(snapshot, plan.clone()).await? > SHORT_EXPORT_ROWS as u64
            && let Some(Output::Select(select)) = plan.stages.last_mut().map(|stage| &mut stage.output)
        {
            select.order.clear();
        }
        let (mut pages, rows) =
            (snapshot.pages(plan), if order == RowOrder::Optional { SHORT_EXPORT_ROWS } else { usize::MAX });
        Ok(Self { ahead: pages.try_next().await?, pages, rows, bytes: first_page_bytes })
    }

    pub(super) fn has_more(&self) -> bool {
        self.ahead.is_some()
    }

    pub(super) async fn next(&mut self) -> Result<Page> {
        let (mut page, mut bytes) = (Page::default(), 0);
        while page.rows.len() < self.rows
            && bytes < self.bytes
            && let Some(more) = self.ahead.take()
        {
            bytes += weight(&more.rows);
            page.total = more.total;
            page.rows.extend(more.rows);
            self.ahead = self.pages.try_next().await?;
        }
        (self.rows, self.bytes) = (usize::MAX, PAGE_BYTES);
        Ok(page)
    }
}

fn select_of(plan: &Plan) -> Option<&Select> {
    if let Output::Select(select) = &plan.stages.last()?.output { Some(select) } else { None }
}

async fn count(snapshot: &Snapshot, mut plan: Plan) -> Result<u64> {
    if let Some(stage) = plan.stages.last_mut() {
        stage.output = Output::Aggregate(Aggregate::new(Vec::new(), vec![Metric::Rows]));
    }
    Ok(snapshot.run(plan).await?.into_groups()?.rows)
}

pub(super) fn weight(rows: &[Vec<Value>]) -> usize {
    rows.iter().flatten().map(Value::weight).sum()
}

/// Encodes a large reply off the worker's thread.
pub(super) async fn encode(reply: QueryReply, encode: fn(&QueryReply) -> Result<Vec<u8>>) -> Result<Vec<u8>> {
    if reply.rows.len() * reply.columns.len() < SMALL_REPLY_CELLS {
        encode(&reply)
    } else {
        blocking(move || encode(&reply)).await
    }
}

pub(super) fn json(reply: &QueryReply) -> Result<Vec<u8>> {
    serde_json::to_vec(reply).map_err(Error::internal)
}

/// An answer of one page, which is held whole and so is counted like any other reply.
pub(super) async fn respond_once(reply: QueryReply) -> Result<HttpResponse> {
    let mut body = encode(reply, json).await?;
    body.extend([b"\n", LAST_LINE, b"\n"].concat());
    Ok(HttpResponse::Ok().content_type(PAGES_MEDIA_TYPE).body(body))
}

/// One reply a line. The status has been sent by the time that a later page fails, so the last line says how it ended.
pub(super) fn respond(first: QueryReply, rest: impl Stream<Item = Result<QueryReply>> + 'static) -> HttpResponse {
    let pages = stream::iter([Ok(first)]).chain(rest).and_then(|page| encode(page, json)).boxed_local();
    let lines = stream::unfold(Some(pages), |pages| async {
        let mut pages = pages?;
        let (mut line, pages) = match pages.try_next().await {
            Ok(Some(page)) => (page, Some(pages)),
            Ok(None) => (LAST_LINE.to_vec(), None),
            Err(error) => (serde_json::to_vec(&ErrorReply::from(error)).unwrap_or_default(), None),
        };
        line.push(b'\n');
        Some((Ok::<_, Infallible>(Bytes::from(line)), pages))
    });
    HttpResponse::Ok().content_type(PAGES_MEDIA_TYPE).streaming(lines)
}
