//! Gets a replica a file that a shard needs: builds a segment from its recipe, or fetches a copy from a peer.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use rayon::prelude::*;
use volans_columns::Batch;
use volans_raft::peers::send;
use volans_raft::task::blocking;
use volans_raft::transport::{Lane, Stream};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId};

use super::Owned;
use crate::base::GroupId;
use crate::base::compute::Class;
use crate::calls::Call;
use crate::machine::transfer::{receive_file, send_file};
use crate::routing::Router;
use crate::shard::{Fold, Method, Recipe, Version};

/// About how much memory a merge takes for each compressed byte of its inputs.
const MERGE_EXPANSION: u64 = 16;
/// A merge that is too large for its share of memory is given up once the process has ended in it this often.
const MOST_ATTEMPTS: u64 = 2;

impl Owned {
    /// Only the shard's owner calls this. It publishes a new version once the file is here.
    pub(super) fn obtain<'a>(&'a self, version: &'a Version, file: FileId) -> BoxFuture<'a, Result<Arc<DataFile>>> {
        let obtain = async move {
            let machine = &self.replica.machine;
            let built = match (machine.files.get(file), version.shard.recipe(file)) {
                (Some(found), _) if version.file(file).is_some() => return Ok(found),
                (Some(found), _) => Ok(found),
                (None, Some(recipe)) => self.build(version, file.index(), recipe).await,
                (None, None) => Err(self.replica.lost(file)),
            };
            let obtained = match built {
                Ok(file) => file,
                Err(error) => self.fetch(file).await.ok_or(error)?,
            };
            machine.republish(self.id);
            Ok(obtained)
        };
        obtain.boxed()
    }

    /// If an input turns out damaged, it is repaired and the build is tried once more.
    async fn build(&self, version: &Version, index: u64, recipe: &Recipe) -> Result<Arc<DataFile>> {
        let mut has_repaired = false;
        loop {
            let tables = self.tables_to_fold(version, recipe).await?;
            let folds = recipe.folds.iter().filter(|fold| tables.contains(&fold.id.table));
            let recipe = Recipe { folds: Arc::new(folds.cloned().collect()), ..recipe.clone() };
            let mut inputs = Vec::new();
            for input in Vec::from_iter(recipe.inputs().chain(recipe.folds.iter().flat_map(Fold::files))) {
                inputs.push(self.obtain(version, input).await?);
            }
            match self.make_segment(index, recipe, inputs.clone()).await {
                Err(error) if error.kind == ErrorKind::Damaged && !has_repaired => {
                    let (replica, id) = (self.replica.clone(), self.id);
                    let verify =
                        move || Ok(inputs.iter().filter(|input| replica.verify_file(id, input).is_err()).count());
                    blocking(verify).await?;
                    has_repaired = true;
                }
                made => return made,
            }
        }
    }

    /// The tables that the merge's batches change, and that have runs or deleted rows in the shard.
    pub(super) async fn tables_to_fold(&self, version: &Version, recipe: &Recipe) -> Result<Vec<String>> {
        let mut candidates =
            BTreeSet::from_iter(recipe.folds.iter().filter(|fold| !fold.is_empty()).map(|fold| &fold.id.table));
        let mut tables = Vec::new();
        for &batch in recipe.batches.iter().filter(|_| recipe.method == Method::Merge) {
            if candidates.is_empty() {
                break;
            }
            let (file, replica, id) =
                (self.obtain(version, FileId::Batch(batch)).await?, self.replica.clone(), self.id);
            let changed = blocking(move || {
                replica.verify_file(id, &file)?;
                Ok(Vec::from_iter(Batch::decode(&file.batch()?)?.tables_changed().map(str::to_owned)))
            });
            tables.extend(changed.await?.into_iter().filter(|table| candidates.remove(table)));
        }
        Ok(tables)
    }

    async fn make_segment(&self, index: u64, recipe: Recipe, inputs: Vec<Arc<DataFile>>) -> Result<Arc<DataFile>> {
        let (env, machine) = (&self.router.env, self.replica.machine.clone());
        let input_bytes: u64 = inputs.iter().map(|input| input.size()).sum();
        machine.disk_space.require(input_bytes / 2)?;
        let memory = input_bytes * MERGE_EXPANSION;
        let is_oversized = memory > env.memory.merges.limit();
        if is_oversized && machine.files.attempts.cut_short(index) >= MOST_ATTEMPTS {
            return Err(Error::limit(format!(
                "node {} stopped {MOST_ATTEMPTS} times in this merge, which needs about {} MiB of memory; the batches \
                 are kept: merge again with more memory, or load them into smaller shards",
                env.id,
                memory >> 20
            )));
        }
        let make = move || {
            let _attempt = is_oversized.then(|| machine.files.attempts.begin(index)).transpose()?;
            machine.files.add_segment(index, &segment_bytes(&recipe, &inputs)?)
        };
        let _memory = env.memory.merges.take(memory).await?;
        let segment = env.compute.run(Class::Background, make).await?;
        env.meters.segments_built.inc();
        Ok(segment)
    }

    /// Copies a file from any other replica that has a good copy.
    async fn fetch(&self, id: FileId) -> Option<Arc<DataFile>> {
        let (peers, machine, group) = (&self.router.peers, &self.replica.machine, self.replica.group);
        let members = Vec::from_iter(machine.state().applied.nodes());
        for peer in members.into_iter().filter(|&member| member != self.router.id()) {
            let fetched = async {
                let mut stream = peers.open(peer, Lane::Bulk, &Call::FetchFile(group, id)).await?;
                receive_file(&mut stream, machine, id).await
            };
            match peers.watched(peer, fetched).await {
                Ok(file) => {
                    tracing::info!(group, file = %id, from = peer, "repaired a file");
                    self.router.env.meters.files_repaired.inc();
                    return Some(file);
                }
                Err(error) => tracing::debug!(group, file = %id, peer, %error, "a peer has no good copy"),
            }
        }
        None
    }
}

fn segment_bytes(recipe: &Recipe, inputs: &[Arc<DataFile>]) -> Result<Vec<u8>> {
    let batches = Vec::from_iter(inputs.iter().filter(|input| matches!(input.id(), FileId::Batch(_))));
    let open = |id| {
        inputs.iter().find(|input| input.id() == id).ok_or_else(|| Error::internal("a merge lacks an input"))?.segment()
    };
    match recipe.method {
        Method::Merge => {
            let base = recipe.base.map(FileId::Segment).map(open).transpose()?;
            let mut all = Vec::new();
            for fold in recipe.folds.iter() {
                all.extend(fold.batches(base.as_ref(), &open)?);
            }
            all.extend(batches.par_iter().map(|batch| Batch::decode(&batch.batch()?)).collect::<Result<Vec<_>>>()?);
            volans_columns::merge(base.as_deref(), &all)
        }
        Method::Concatenate => Ok(batches.iter().map(|piece| piece.batch()).collect::<Result<Vec<_>>>()?.concat()),
    }
}

/// Answers a peer that is repairing its copy of a file.
pub(crate) async fn serve_file(router: &Router, stream: &mut Stream, group: GroupId, id: FileId) -> Result<()> {
    match router.replicas.get(group).and_then(|replica| replica.machine.files.get(id).ok_or_else(|| replica.lost(id))) {
        Ok(file) => send_file(stream, file).await,
        Err(error) => send::<()>(stream, Err(error)).await,
    }
}
