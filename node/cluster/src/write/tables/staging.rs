//! Stores a large write's runs while more rows come. Runs are built side by side, and staged in their order.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::mpsc;

use super::buffers::{Buffer, NewRun};
use super::definition::Definition;
use super::pending::PendingWrite;
use super::transaction::Transaction;
use super::{Result, TableWrites};
use crate::base::Request;

type Building = BoxFuture<'static, Result<Vec<NewRun>>>;

/// If it is dropped, its task stops and its transaction is aborted.
pub(super) struct Stager {
    service: Arc<TableWrites>,
    builds: mpsc::Sender<(Building, Request)>,
    /// In a mutex only so that the writer can be shared between threads.
    task: parking_lot::Mutex<BoxFuture<'static, volans_shared::Result<Result<Transaction>>>>,
}

impl Stager {
    pub(super) fn start(service: &Arc<TableWrites>, definition: &Definition) -> Self {
        let (builds, mut waiting) = mpsc::channel::<(Building, Request)>(1);
        let mut transaction = Transaction::new(service, definition);
        let stage_all = async move {
            while let Some((runs, request)) = waiting.recv().await {
                transaction.stage(runs.await?, &request).await?;
            }
            Ok(transaction)
        };
        let task = service.router.env.tasks.attached(stage_all.map(Ok)).boxed();
        Self { service: service.clone(), builds, task: task.into() }
    }

    /// Waits while earlier runs are being stored. False if the task has failed.
    pub(super) async fn send(&self, write: &PendingWrite, buffers: Vec<(String, Buffer)>) -> Result<bool> {
        let Ok(place) = self.builds.reserve().await else { return Ok(false) };
        place.send((write.start_building(&self.service, buffers).await?.boxed(), write.request.clone()));
        Ok(true)
    }

    pub(super) async fn finish(self) -> Result<Transaction> {
        drop(self.builds);
        self.task.into_inner().await?
    }
}
