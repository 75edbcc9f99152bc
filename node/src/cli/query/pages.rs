//! Asks a node a question, and takes its answer page by page, so that an export of any size takes little memory at
//! either end.

use std::collections::HashMap;
use std::ops::ControlFlow;

use volans_shared::api::{Column, QueryReply};
use volans_shared::client::Client;
use volans_shared::{Error, Result};

use super::question::Question;

pub(super) fn each(
    client: &Client,
    Question { mut request, dql }: Question,
    mut take: impl FnMut(QueryReply) -> Result<ControlFlow<()>>,
) -> Result<()> {
    if let Some(dql) = &dql {
        request.query = serde_json::to_value(dql).map_err(Error::internal)?;
    }
    let has_default_limit = dql.is_some_and(|dql| dql.metrics.is_none() && dql.groups.is_none() && dql.limit.is_none());
    let mut first_columns = None;
    for page in client.query_pages(&request)? {
        let mut page = page?;
        let (shown, matched) = (page.rows.len() as u64, page.matched.unwrap_or(0));
        if has_default_limit && shown < matched && !request.explain {
            page.notices.push(format!("showing {shown} of {matched} objects; --limit 0 shows all"));
        }
        match &first_columns {
            Some(first) => page.columns = typed_as(first, page.columns),
            None => first_columns = Some(by_name(&page.columns)),
        }
        if take(page)?.is_break() {
            break;
        }
    }
    Ok(())
}

fn by_name(columns: &[Column]) -> HashMap<String, Column> {
    columns.iter().map(|column| (column.name.clone(), column.clone())).collect()
}

/// A page of documents has the columns of their keys, in an order of its own. Their types must not change in one output.
fn typed_as(first: &HashMap<String, Column>, columns: Vec<Column>) -> Vec<Column> {
    columns.into_iter().map(|column| first.get(&column.name).cloned().unwrap_or(column)).collect()
}
