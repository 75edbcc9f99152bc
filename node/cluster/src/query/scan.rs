//! Runs one stage over a node's share of the shards, or over a collection, in one call of the executor.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_columns::Source;
use volans_engine::{Budget, Finished, Inputs, Part, Partial, execute};
use volans_shared::plan::{Answer, Output, Stage, Statistics};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId};

use super::{Question, Scope, Target};
use crate::catalog::Holding;
use crate::replica::Replica;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scan {
    pub(super) stage: Arc<Stage>,
    pub(super) inputs: Arc<Inputs>,
    /// Whether a node that has all of the rows may give the answer itself, which saves a hop and is smaller to send.
    pub(super) may_finish: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Scanned {
    pub(super) result: Progress,
    pub(super) statistics: Statistics,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Progress {
    Partial(Partial),
    Answer(Answer),
}

/// A shard's segment, which stays on the disk while this is held.
pub(crate) struct Held {
    pub(crate) target: Target,
    pub(crate) replica: Arc<Replica>,
    pub(crate) file: Arc<DataFile>,
}

impl Question for Scan {
    type Findings = Scanned;

    async fn answer(self, scope: Scope) -> Result<Scanned> {
        let (mut statistics, mut segments, mut objects) = (Statistics::default(), Vec::new(), 0);
        let (collections, shards): (Vec<_>, Vec<_>) =
            scope.targets.iter().cloned().partition(|(target, _)| target.kind == Holding::Collection);
        for (target, replica) in shards {
            let shard = replica.shard(target.place.id);
            objects += shard.segment.map_or(0, |segment| segment.objects);
            if !shard.batches.is_empty() {
                statistics.unmerged_shards.push(target.name.to_string());
            }
            segments.extend(scope.hold_segment(target, replica).await?);
        }
        let turn =
            tokio::time::timeout_at(scope.request.deadline().into(), scope.node.pools().admit_query(objects)).await;
        let turn = turn.map_err(|_| {
            Error::unavailable(format!("node {} is too busy to start the query in time", scope.node.id()))
        })??;
        let (budget, finishes) = (scope.request.budget(&scope.node), self.may_finish && scope.is_whole);
        turn.run(move || {
            // Only the first query after a start has files to open.
            let mut parts: Vec<Part> = segments.par_iter().with_min_len(64).map(Held::part).collect::<Result<_>>()?;
            statistics.shards_read = parts.len() as u64;
            for (target, replica) in &collections {
                let (machine, id) = (&replica.machine, target.place.id);
                let sources = machine.read(|transaction| machine.collections.sources(transaction, id, &self.stage))?;
                parts.extend(sources.into_iter().map(|source| Part { shard: target.name.to_string(), source }));
            }
            statistics.rows_scanned = parts.iter().map(|part| part.source.rows(self.stage.scan.name()) as u64).sum();
            let result = self.run(&parts, &budget, finishes);
            let result = match collections.first() {
                Some((_, replica)) => replica.machine.damage.note(result)?,
                None => result.map_err(|error| find_damage(error, &segments))?,
            };
            Ok(Scanned { result, statistics })
        })
        .await
    }
}

impl Scan {
    fn run(&self, parts: &[Part], budget: &Budget, finishes: bool) -> Result<Progress> {
        let partial = execute(&self.stage, &self.inputs, parts, budget)?;
        if !finishes || matches!(self.stage.output, Output::Pairs { .. }) {
            return Ok(Progress::Partial(partial));
        }
        match partial.finish(&self.stage, budget)? {
            Finished::Answer(answer) => Ok(Progress::Answer(answer)),
            Finished::Pairs(_) => Err(Error::internal("a stage gave pairs that it was not asked for")),
        }
    }
}

impl Scope {
    /// The shard's current segment, if it was ever merged. It waits only if this replica is still building it.
    pub(crate) async fn hold_segment(&self, target: Target, replica: Arc<Replica>) -> Result<Option<Held>> {
        let (id, found, is_being_built) = {
            let state = replica.machine.state();
            let shard = state.shards.get(&target.place.id);
            let Some((shard, segment)) = shard.and_then(|shard| Some((shard, shard.segment?))) else { return Ok(None) };
            let id = FileId::Segment(segment.index);
            (id, replica.machine.files.get(id), shard.recipe(id).is_some())
        };
        let file = match found {
            Some(file) => Ok(file),
            None if is_being_built => {
                let built = replica.obtain(&self.node, target.place.id, id);
                let built = tokio::time::timeout_at(self.request.deadline().into(), built).await;
                built.unwrap_or_else(|_| Err(Error::unavailable("its merge is still being finished on this node")))
            }
            None => Err(replica.lost(id)),
        };
        let file = file.map_err(|error| error.context(format!("shard {}", target.name)))?;
        Ok(Some(Held { target, replica, file }))
    }
}

impl Held {
    fn part(&self) -> Result<Part> {
        let source: Arc<dyn Source> = self.file.segment().map_err(|error| self.blame(error))?;
        Ok(Part { shard: self.target.name.as_ref().into(), source })
    }

    /// If the error comes of damage to this segment, sets off its repair and names its shard. Blocks.
    pub(crate) fn blame(&self, error: Error) -> Error {
        find_damage(error, std::slice::from_ref(self))
    }
}

fn find_damage(error: Error, segments: &[Held]) -> Error {
    if error.kind != ErrorKind::Damaged {
        return error;
    }
    let damaged: Vec<&Held> = segments.iter().filter(|held| held.replica.check(&held.file).is_err()).collect();
    let Some(first) = damaged.first() else { return error };
    first.replica.lost(first.file.id()).context(format!("shard {}", first.target.name))
}
