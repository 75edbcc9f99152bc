//! Keeps blocks of documents in the process's cache, together with the columns that queries made of them.
//!
//! A block of one version never changes, so nothing is invalidated: a write gives the block a new version, and so a new
//! place in the cache.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use volans_columns::cache::{self, Identity, Key};
use volans_columns::{Column, Documents, Ids, Source};
use volans_shared::Result;
use volans_shared::plan::DocumentPath;
use volans_store::documents::{Block, Collection, Reader, Rows};

/// The newest version of each collection that was scanned.
#[derive(Default)]
pub(super) struct Blocks(Mutex<HashMap<u64, Known>>);

#[derive(Default)]
struct Known {
    version: u64,
    /// By each block's first id and version.
    identities: HashMap<(u64, u64), Identity>,
}

impl Blocks {
    /// All blocks of the collection with this id.
    pub(super) fn of(&self, id: u64, collection: &Collection<impl Rows>) -> Result<Vec<CachedBlock>> {
        let blocks = collection.blocks()?;
        let mut all = self.0.lock();
        let known = all.entry(id).or_default();
        let name = |block: &Block| (block.ids.start, block.version);
        let identify = |block: &Block| known.identities.get(&name(block)).copied().unwrap_or_else(Identity::fresh);
        let blocks: Vec<_> =
            blocks.into_iter().map(|block| CachedBlock { identity: identify(&block), block }).collect();
        // A reader that began before the last write must not displace what later readers use.
        if collection.version() > known.version {
            let identities = blocks.iter().map(|cached| (name(&cached.block), cached.identity)).collect();
            let replaced = std::mem::replace(known, Known { version: collection.version(), identities });
            let gone = replaced.identities.into_iter().filter(|(name, _)| !known.identities.contains_key(name));
            gone.for_each(|(_, identity)| cache::remove(&Key::Other(identity)));
        }
        Ok(blocks)
    }

    pub(super) fn forget(&self) {
        let identities =
            self.0.lock().drain().flat_map(|(_, known)| known.identities.into_values()).collect::<Vec<_>>();
        identities.into_iter().for_each(|identity| cache::remove(&Key::Other(identity)));
    }
}

#[derive(Clone)]
pub(super) struct CachedBlock {
    block: Block,
    identity: Identity,
}

impl CachedBlock {
    pub(super) fn load(&self, collection: &Collection<impl Rows>) -> Result<Arc<Documents>> {
        cache::get_or_load(Key::Other(self.identity), || {
            let mut documents = Documents::cacheable();
            collection.each_in_block(&self.block, |id, text| documents.push(id, text))?;
            Ok(documents)
        })
    }

    pub(super) fn lazy(self, reader: Arc<Reader>) -> Arc<dyn Source> {
        Arc::new(LazyBlock { block: self, reader, shown: OnceLock::new() })
    }
}

/// Loads when a column is asked for, on the thread that asks, and holds on to nothing but a block that the page shows.
/// So a cold scan reads on all cores, and a collection may be larger than the cache.
struct LazyBlock {
    block: CachedBlock,
    reader: Arc<Reader>,
    shown: OnceLock<Arc<Documents>>,
}

impl LazyBlock {
    fn load(&self) -> Result<Arc<Documents>> {
        self.block.load(&self.reader)
    }
}

impl Source for LazyBlock {
    fn rows(&self, _table: &str) -> usize {
        self.block.block.documents as usize
    }

    fn ids(&self, table: &str) -> Result<Ids> {
        self.load()?.ids(table)
    }

    fn path(&self, path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        self.load()?.path(path)
    }

    fn presence(&self, path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        self.load()?.presence(path)
    }

    fn document(&self, row: usize) -> Result<Option<(i64, &str)>> {
        match self.shown.get() {
            Some(documents) => documents.document(row),
            None => self.load().and_then(|documents| self.shown.get_or_init(|| documents).document(row)),
        }
    }

    fn reopen(&self) -> Option<Arc<dyn Source>> {
        Some(self.block.clone().lazy(self.reader.clone()))
    }
}
