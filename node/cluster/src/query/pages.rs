//! Runs a plan that ends in a `Select` of any size, and gives its rows page by page.
//!
//! Each node reads its rows in order through a cursor, and the coordinator merges those of the nodes.

use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use volans_engine::{ChunkQuery, Cursor, Inputs, SortedRows};
use volans_shared::plan::{Output, Page, Plan, Select, Stage, Statistics};
use volans_shared::{Error, Result};

use super::stream::{Items, Opened, StreamQuestion};
use super::{LocalShards, Snapshot};
use crate::base::Request;
use crate::base::compute::Class;

/// About how much memory the rows of one page take.
const PAGE_BYTES: usize = 256 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ReadPages {
    stage: Arc<Stage>,
    inputs: Arc<Inputs>,
}

impl StreamQuestion for ReadPages {
    /// With the number of rows that pass the filter.
    type Head = (Statistics, u64);
    type Item = SortedRows;

    async fn open(self, local: LocalShards) -> Result<Opened<Self::Head, SortedRows>> {
        let (env, request) = (local.reads.env().clone(), local.request.clone());
        let (sources, inputs) = (Arc::new(local.sources().await?), local.reads.inputs(Inputs::clone(&self.inputs)));
        let rows = sources.rows;
        let read_page = {
            let (env, sources) = (env.clone(), sources.clone());
            move |cursor: &mut Cursor| {
                cursor.next(PAGE_BYTES, &env.budget(&request)).map_err(|error| sources.blame(error))
            }
        };
        let read_first = read_page.clone();
        let start = move |budget| {
            let (parts, statistics) = sources.open(&self.stage)?;
            let query = ChunkQuery { stage: self.stage, inputs, parts, budget: Arc::new(budget) };
            let mut cursor = Cursor::new(query).map_err(|error| sources.blame(error))?;
            Ok((read_first(&mut cursor)?, cursor, statistics))
        };
        let (first, cursor, statistics) = local.compute(Class::for_rows(rows), start).await?;
        let (head, has_more) = ((statistics, cursor.total()), !cursor.has_ended());
        let next = move |mut cursor: Cursor| {
            let (env, read_page) = (env.clone(), read_page.clone());
            async move {
                if cursor.has_ended() {
                    return Ok(None);
                }
                env.compute.run(Class::for_step(rows), move || Ok(Some((read_page(&mut cursor)?, cursor)))).await
            }
        };
        Ok(Opened { head, first: vec![first], rest: has_more.then(|| stream::try_unfold(cursor, next).boxed()) })
    }
}

impl Snapshot {
    /// The rows of a plan's last stage, which must be a `Select`. There is at least one page, and each has the total.
    ///
    /// Rows come in the order of the `Select`. If it has neither an order nor a limit, they come shard by shard and run
    /// by run, and a node holds one bit for each of them. Otherwise it holds four bytes for each.
    pub fn pages(&self, plan: Plan) -> BoxStream<'static, Result<Page>> {
        self.spawn_stream(1, |snapshot, request| snapshot.open_pages(plan, request))
    }

    async fn open_pages(self, plan: Plan, request: Request) -> Result<Items<Page>> {
        let stages = Vec::from_iter(plan.stages.into_iter().map(Arc::new));
        let misfit = || Error::internal("only a plan that ends in a select can be read in pages");
        let (stage, earlier) = stages.split_last().ok_or_else(misfit)?;
        let Output::Select(select) = &stage.output else { return Err(misfit()) };
        self.pin_stages(&stages).await?;
        let question = ReadPages { stage: stage.clone(), inputs: self.run_stages(earlier).await?.1 };
        let open = |node, share| self.0.reads.open(node, share, question.clone(), &request);
        let answers = self.read(self.resolve(&stage.scan)?, open).await?;
        answers.iter().for_each(|answer| self.0.statistics.lock().add(answer.head.0.clone()));
        let merge = Merge {
            total: answers.iter().map(|answer| answer.head.1).sum(),
            pages: answers.iter().map(|_| SortedRows::default()).collect(),
            nodes: answers.into_iter().map(Opened::into_items).collect(),
            select: select.clone(),
            has_begun: false,
        };
        Ok(stream::try_unfold(merge, |mut merge| async move { Ok(merge.next().await?.map(|page| (page, merge))) })
            .boxed())
    }
}

struct Merge {
    /// Its `skip` and `limit` count down.
    select: Select,
    total: u64,
    /// The nodes that have more rows, and what is left of the page that each sent last.
    nodes: Vec<Items<SortedRows>>,
    pages: Vec<SortedRows>,
    has_begun: bool,
}

impl Merge {
    async fn next(&mut self) -> Result<Option<Page>> {
        let mut rows = Vec::new();
        while rows.is_empty() && self.select.limit != Some(0) && self.refill().await? {
            rows = SortedRows::merge(&self.select, &mut self.pages);
            let skipped = rows.drain(..rows.len().min(usize::try_from(self.select.skip).unwrap_or(usize::MAX))).count();
            self.select.skip -= skipped as u64;
            if let Some(limit) = &mut self.select.limit {
                rows.truncate(usize::try_from(*limit).unwrap_or(usize::MAX));
                *limit -= rows.len() as u64;
            }
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        Ok((is_first || !rows.is_empty()).then_some(Page { rows, total: self.total }))
    }

    /// Gets a row from each node that has one. False if none has.
    async fn refill(&mut self) -> Result<bool> {
        while let Some(at) = self.pages.iter().position(SortedRows::is_empty) {
            match self.nodes[at].try_next().await? {
                Some(page) => self.pages[at] = page,
                None => drop((self.nodes.remove(at), self.pages.remove(at))),
            }
        }
        Ok(!self.nodes.is_empty())
    }
}
