//! Chooses how a stage reads a collection: by ids, through an index, in the page's order until it is full, or whole.
//!
//! Every way gives at least the documents that the answer needs, and the engine then runs the whole stage on them. So
//! the choice decides only the cost.

use std::sync::Arc;

use volans_columns::{Documents, Source};
use volans_engine::{Budget, Finished, Inputs, Part, Partial, execute};
use volans_shared::plan::function::Document;
use volans_shared::plan::write::{Access, CollectionStatus, Route};
use volans_shared::plan::{Aggregate, Answer, Arrays, Expr, Formula, Metric, Output, Scan, SortKey, Stage};
use volans_shared::{Collation, Error, Result};
use volans_store::documents::{Collection, Rows, Spans, Walked};

/// Fetching one document by its id costs about as much as scanning this many in cached columns.
const SCANNED_PER_FETCHED: u64 = 128;
/// So few that fetching them is cheap, whatever a scan would cost.
const FEW: usize = 256;
const BYTES_PER_SOURCE: usize = 16 << 20;

pub(super) enum Reading {
    All,
    Some(Vec<Arc<dyn Source>>),
}

pub(super) fn choose(collection: &Collection<impl Rows>, stage: &Stage) -> Result<(Route, Reading)> {
    let status = collection.status();
    let most = FEW.max((status.documents / SCANNED_PER_FETCHED) as usize);
    let mut planner = Planner { collection, stage, status, most, route: Route::default() };
    let sources = match &stage.scan {
        Scan::Collection { access: Access::Ids(ids), .. } => Some(planner.fetch(ids)?),
        // The filter of a stage that expands is not about the stored documents.
        Scan::Collection { access: access @ (Access::All | Access::Leading), .. } if stage.expand.is_none() => {
            planner.narrow(*access == Access::Leading)?
        }
        _ => None,
    };
    let Planner { route, status, .. } = planner;
    Ok(match sources {
        Some(sources) => {
            let documents = sources.iter().map(|source| source.rows("") as u64).sum();
            (Route { documents, ..route }, Reading::Some(sources))
        }
        None => (Route { documents: status.documents, ..route }, Reading::All),
    })
}

struct Planner<'a, T> {
    collection: &'a Collection<T>,
    stage: &'a Stage,
    status: CollectionStatus,
    /// The most documents that are worth fetching one by one.
    most: usize,
    route: Route,
}

/// An index that could serve the stage.
struct Candidate {
    /// Its position in the collection's status.
    index: usize,
    /// What the filter leaves of it.
    spans: Option<Spans>,
    gives_order: bool,
}

type Sources = Vec<Arc<dyn Source>>;

impl<T: Rows> Planner<'_, T> {
    fn narrow(&mut self, may_stop_early: bool) -> Result<Option<Sources>> {
        let page = match &self.stage.output {
            Output::Select(select) if may_stop_early => select
                .order
                .first()
                .zip(select.limit)
                .map(|(key, limit)| (key, usize::try_from(select.skip.saturating_add(limit)).unwrap_or(usize::MAX))),
            _ => None,
        };
        let mut candidates = Vec::new();
        for (index, entry) in self.status.indexes.iter().enumerate() {
            let spans = Spans::of(&self.stage.filter, &entry.0.keys);
            let gives_order = page.is_some_and(|(key, _)| sorts_by(key, &entry.0.keys));
            if spans.is_some() || gives_order {
                self.route.candidates.push(entry.clone());
                candidates.push(Candidate { index, spans, gives_order });
            }
        }
        // Few matches beat reading in order, which in turn beats many matches.
        if let Some(sources) = self.by_filter(&candidates, FEW)? {
            return Ok(Some(sources));
        }
        if let Some((key, wanted)) = page
            && let Some(sources) = self.in_order(&candidates, key, wanted)?
        {
            return Ok(Some(sources));
        }
        self.by_filter(&candidates, self.most)
    }

    /// Takes the index that leaves the fewest documents, unless all leave more than `most`.
    fn by_filter(&mut self, candidates: &[Candidate], mut most: usize) -> Result<Option<Sources>> {
        let mut fewest = None;
        for (at, Candidate { index, spans, .. }) in candidates.iter().enumerate() {
            if let Some(spans) = spans
                && let Walked::All(ids) = self.collection.walk(*index, spans, false, usize::MAX, most)?
            {
                most = ids.len();
                self.route.chosen = Some(at);
                fewest = Some(ids);
            }
        }
        fewest.map(|ids| self.fetch_ascending(ids)).transpose()
    }

    /// Reads ever longer beginnings of the page's order, until enough of one pass the filter.
    fn in_order(&mut self, candidates: &[Candidate], key: &SortKey, wanted: usize) -> Result<Option<Sources>> {
        let chosen = candidates.iter().position(|candidate| candidate.gives_order);
        let mut length = wanted.max(1);
        while length <= self.most {
            let walked = match chosen.map(|at| &candidates[at]) {
                Some(Candidate { index, spans, .. }) => {
                    let spans = spans.clone().filter(Spans::are_in_order).unwrap_or_else(Spans::everything);
                    self.collection.walk(*index, &spans, key.descending, length, self.most)?
                }
                None if key.by == Expr::Id => {
                    let ids = self.collection.outer_ids(key.descending, length)?;
                    if ids.len() < length { Walked::All(ids) } else { Walked::Leading(ids) }
                }
                None => break,
            };
            let is_all = matches!(walked, Walked::All(_));
            let (Walked::All(ids) | Walked::Leading(ids)) = walked else { break };
            let sources = self.fetch_ascending(ids)?;
            if is_all || self.passing(&sources)? >= wanted as u64 {
                (self.route.chosen, self.route.ordered) = (chosen, true);
                return Ok(Some(sources));
            }
            length *= 8;
        }
        Ok(None)
    }

    fn passing(&self, sources: &[Arc<dyn Source>]) -> Result<u64> {
        let count = Output::Aggregate(Aggregate::new(Vec::new(), vec![Metric::Rows]));
        let stage = Stage::new(self.stage.scan.clone(), self.stage.filter.clone(), count);
        match answer(&stage, [Ok(sources.to_vec())], &Budget::unlimited())? {
            Answer::Groups(root) => Ok(root.rows),
            _ => Err(Error::internal("a count gave no groups")),
        }
    }

    fn fetch_ascending(&self, mut ids: Vec<i64>) -> Result<Sources> {
        ids.sort_unstable();
        ids.dedup();
        self.fetch(&ids)
    }

    fn fetch(&self, ids: &[i64]) -> Result<Sources> {
        let mut sources = Sources::new();
        let (mut documents, mut bytes) = (Documents::temporary(), 0);
        for &id in ids {
            let Some(text) = self.collection.document(id)? else { continue };
            if bytes > BYTES_PER_SOURCE {
                sources.push(Arc::new(std::mem::replace(&mut documents, Documents::temporary())));
                bytes = 0;
            }
            documents.push(id, &text);
            bytes += text.len();
        }
        sources.push(Arc::new(documents));
        Ok(sources)
    }
}

/// Whether an index on `keys` holds the documents in this key's order.
fn sorts_by(key: &SortKey, keys: &[String]) -> bool {
    let by = match &key.by {
        Expr::Each { of, formula } if *formula == Formula::unary(Document::WithoutContents) => of,
        by => by,
    };
    let is_path = matches!(by, Expr::Path(path) if path.arrays == Arrays::Index && path.keys == keys);
    is_path && key.collation == Collation::Bytes && key.nulls_last == key.descending
}

/// Runs a stage here, on one group of sources after the other.
pub(super) fn answer(
    stage: &Stage,
    groups: impl IntoIterator<Item = Result<Sources>>,
    budget: &Budget,
) -> Result<Answer> {
    let run = |sources: Result<Sources>| {
        let parts: Vec<_> = sources?.into_iter().map(|source| Part::new(String::new(), source)).collect();
        execute(stage, &Inputs::default(), &parts, budget)
    };
    let partials = groups.into_iter().map(run).collect::<Result<_>>()?;
    match Partial::merge(stage, partials, budget)?.finish(stage, budget)? {
        Finished::Answer(answer) => Ok(answer),
        Finished::Pairs(_) => Err(Error::internal("a stage of a collection gave pairs")),
    }
}
