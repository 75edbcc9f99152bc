//! Asks a node a question. A listing of all objects that is too long for one reply is fetched shard by shard, a page
//! at a time, so that an export of any size takes little memory at either end.

use std::collections::HashMap;
use std::ops::ControlFlow;

use volans_shared::api::{Column, DqlQuery, QueryReply, QueryRequest};
use volans_shared::client::Client;
use volans_shared::{Error, Result};

use super::question::Question;

const FIRST_PAGE_ROWS: u64 = 10_000;
const PAGE_CELLS: u64 = 1 << 20;

pub(super) fn each(
    client: &Client,
    Question { request, dql }: Question,
    mut take: impl FnMut(QueryReply) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let Some(dql) = dql else {
        return take(client.query(&request)?).map(drop);
    };
    let lists_objects = dql.metrics.is_none() && dql.groups.is_none();
    let may_page = lists_objects && dql.limit == Some(0) && dql.order.is_none() && dql.skip.is_none();
    let mut reply = ask(
        client,
        &request,
        &DqlQuery { limit: if may_page { Some(FIRST_PAGE_ROWS) } else { dql.limit }, ..dql.clone() },
    )?;
    let (shown, matched) = (reply.rows.len() as u64, reply.matched.unwrap_or(0));
    if !lists_objects || shown == matched || request.explain {
        return take(reply).map(drop);
    }
    if may_page {
        let pages =
            Pages { client, request: &request, page_rows: (PAGE_CELLS / reply.columns.len().max(1) as u64).max(1) };
        return pages.each(dql, reply, take);
    }
    if dql.limit.is_none() {
        reply.notices.push(format!("showing {shown} of {matched} objects; --limit 0 shows all"));
    }
    take(reply).map(drop)
}

fn ask(client: &Client, request: &QueryRequest, dql: &DqlQuery) -> Result<QueryReply> {
    client.query(&QueryRequest { query: serde_json::to_value(dql).map_err(Error::internal)?, ..request.clone() })
}

/// A page of documents has the columns of their keys, in an order of its own. Their types must not change in one output.
fn typed_as(first: &[Column], columns: Vec<Column>) -> Vec<Column> {
    let known: HashMap<&str, &Column> = first.iter().map(|column| (column.name.as_str(), column)).collect();
    columns.into_iter().map(|column| known.get(column.name.as_str()).map_or(column, |&known| known.clone())).collect()
}

struct Pages<'a> {
    client: &'a Client,
    request: &'a QueryRequest,
    page_rows: u64,
}

impl Pages<'_> {
    /// `first` is the start of the whole listing, which settles how many objects there are, and the first columns.
    fn each(
        &self,
        dql: DqlQuery,
        first: QueryReply,
        mut take: impl FnMut(QueryReply) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (expected, mut listed) = (first.matched, 0);
        let mut notices = first.notices;
        for shard in self.shards()? {
            let request = QueryRequest { shards: shard, range: None, ..self.request.clone() };
            let (mut skip, mut matched) = (0, 1);
            while skip < matched {
                let page = DqlQuery { skip: Some(skip), limit: Some(self.page_rows), ..dql.clone() };
                let reply = ask(self.client, &request, &page)?;
                (skip, matched) = (skip + self.page_rows, reply.matched.unwrap_or(0));
                listed += reply.rows.len() as u64;
                let columns = typed_as(&first.columns, reply.columns);
                if take(QueryReply { columns, notices: std::mem::take(&mut notices), ..reply })?.is_break() {
                    return Ok(());
                }
            }
        }
        if Some(listed) != expected {
            return Err(Error::conflict("the objects changed while they were being listed; run the query again"));
        }
        Ok(())
    }

    /// The shards in scope, or a single `None` for a collection.
    fn shards(&self) -> Result<Vec<Option<String>>> {
        let QueryRequest { app, name, shards, range, .. } = self.request;
        let is_it = |known: &String| Some(known) == name.as_ref();
        if self.client.catalog()?.iter().any(|known| known.schema.name == *app && known.collections.iter().any(is_it)) {
            return Ok(vec![None]);
        }
        let scope = volans_lang::target::shards(shards.as_deref(), range.as_deref())?;
        let names = self.client.shards(Some(app))?.into_iter().map(|shard| shard.name);
        Ok(names.filter(|name| scope.contains(name)).map(Some).collect())
    }
}
