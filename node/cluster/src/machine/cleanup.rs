//! Gives back the disk space of files and tables that the state no longer needs.

use std::sync::atomic::Ordering;

use volans_shared::{ErrorKind, Result};

use super::{Machine, Progress, State};

impl Machine {
    pub(crate) fn request_cleanup(&self) {
        self.needs_cleanup.store(true, Ordering::SeqCst);
    }

    pub(crate) fn needs_cleanup(&self) -> bool {
        self.needs_cleanup.load(Ordering::SeqCst)
    }

    /// Makes the state durable first, since a crash would bring back the last state that is, and its files with it.
    pub(crate) fn clean_up(&self) -> Result<()> {
        let mut progress = self.writing.lock();
        self.needs_cleanup.store(false, Ordering::SeqCst);
        let held = self.files.ids();
        let has = |file| held.contains(&file);
        let state = self.drop_spent_recipes(has)?;
        self.sync(&mut progress, &state.applied)?;
        // A file that is newer than the state is from before a crash, and replaying the log will call for it.
        let needed = state.files_needed(has);
        if !self.files.sweep(|file| needed.contains(&file) || file.index() > state.applied_index())? {
            self.request_cleanup();
        }
        self.reclaim_pages(&mut progress, &state)
    }

    fn drop_spent_recipes(&self, has: impl Fn(volans_store::FileId) -> bool) -> Result<State> {
        let old = self.state().clone();
        let mut state = old.clone();
        for (&id, shard) in old.shards.iter().filter(|(_, shard)| !shard.recipes.is_empty()) {
            for spent in shard.spent_recipes(&has) {
                state.shard_mut(id).recipes.remove(&spent);
            }
        }
        if !state.shards.ptr_eq(&old.shards) {
            self.file.write(|transaction| state.save(&old, transaction))?;
            self.sync_files()?;
            self.publish(state);
        }
        Ok(self.state().clone())
    }

    /// Frees the pages of dropped collections. The file shrinks too if they were much of it, or the last.
    fn reclaim_pages(&self, progress: &mut Progress, state: &State) -> Result<()> {
        if progress.has_stuck_trash {
            return Ok(());
        }
        match self.damage.note(self.file.empty_trash()) {
            Err(error) if error.kind == ErrorKind::Damaged => {
                tracing::error!(%error, "a dropped collection is damaged, and keeps its space");
                progress.has_stuck_trash = true;
                return Ok(());
            }
            emptied => emptied?,
        }
        if self.file.is_sparse() || (state.collections.is_empty() && progress.had_collections) {
            progress.had_collections = !self.file.shrink()?;
            if progress.had_collections {
                self.request_cleanup();
            }
        }
        Ok(())
    }
}
