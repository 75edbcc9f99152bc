//! The process's one cache, bounded in bytes: decoded columns, and the indexes that are derived from them.
//!
//! It never holds a query's result. Everything in it is made from immutable data, so nothing goes out of date; what
//! is no longer used just ages out.

use std::any::Any;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};
use volans_shared::plan::DocumentPath;
use volans_shared::{Collation, Result};

use crate::ColumnPart;

const DEFAULT_CAPACITY: u64 = 1 << 30;

/// Names one immutable thing for as long as the process lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity(u64);

impl Identity {
    pub fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    /// What is stored at this offset of a segment.
    Stored(Identity, u64),
    /// Part of the paged column that is stored at this offset.
    Part(Identity, u64, ColumnPart),
    /// All IDs of the table whose first block of IDs is stored at this offset.
    Ids(Identity, u64),
    /// The other direction of the link that is stored at this offset.
    Inverse(Identity, u64),
    /// A path of a block of documents, or with `true` its presence.
    Path(Identity, DocumentPath, bool),
    /// The term index of a dictionary.
    Terms(Identity),
    /// Where the term index of a dictionary is stored.
    TermFile(Identity),
    /// A dictionary sorted by its other collation.
    Resorted(Identity),
    /// The union of a table's dictionaries, known by the largest of them and the logarithm of their entries in all.
    Union(Identity, Collation, u32),
    /// Where the entries of the first dictionary are in the second.
    Positions(Identity, Identity),
    /// Something that another crate keeps here, so that one limit covers it.
    Other(Identity),
}

/// About how many bytes of memory something takes.
pub trait Weigh {
    fn weight(&self) -> usize;
}

#[derive(Clone)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    weight: u64,
}

#[derive(Clone)]
struct ByWeight;

impl Weighter<Key, Entry> for ByWeight {
    fn weight(&self, _: &Key, entry: &Entry) -> u64 {
        entry.weight
    }
}

static CACHE: LazyLock<Cache<Key, Entry, ByWeight>> = LazyLock::new(|| {
    // One shard, since an entry that outweighs its shard's part of the capacity is never admitted.
    let options =
        OptionsBuilder::new().shards(1).estimated_items_capacity(1 << 14).weight_capacity(DEFAULT_CAPACITY).build();
    let options = options.expect("the options are constants");
    Cache::with_options(options, ByWeight, Default::default(), DefaultLifecycle::default())
});

pub fn set_capacity(bytes: u64) {
    CACHE.set_capacity(bytes);
}

pub fn used_bytes() -> u64 {
    CACHE.weight()
}

pub fn get<T: Any + Send + Sync>(key: &Key) -> Option<Arc<T>> {
    CACHE.get(key)?.value.downcast().ok()
}

/// The cached value, or else what `load` makes.
///
/// Two threads that miss at once both load. Making the second wait could deadlock, because a loader that uses the
/// thread pool may be handed the very task that waits for it.
pub fn get_or_load<T: Any + Send + Sync + Weigh>(key: Key, load: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
    match get(&key) {
        Some(value) => Ok(value),
        None => Ok(insert(key, load()?)),
    }
}

/// Like [`get_or_load`], for what cannot fail and is worth keeping only if it has a key.
pub(crate) fn get_or_make<T: Any + Send + Sync + Weigh>(key: Option<Key>, make: impl FnOnce() -> T) -> Arc<T> {
    match key {
        Some(key) => get(&key).unwrap_or_else(|| insert(key, make())),
        None => Arc::new(make()),
    }
}

pub fn remove(key: &Key) {
    CACHE.remove(key);
}

pub(crate) fn insert<T: Any + Send + Sync + Weigh>(key: Key, value: T) -> Arc<T> {
    const OVERHEAD: usize = 256;
    let weight = (value.weight() + OVERHEAD) as u64;
    let value = Arc::new(value);
    CACHE.insert(key, Entry { value: value.clone(), weight });
    value
}
