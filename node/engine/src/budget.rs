//! What one query may spend on a node. Past it the query fails, and the node lives.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use volans_shared::{Error, ErrorKind, Result};

#[derive(Debug)]
pub struct Budget {
    memory: usize,
    used: AtomicUsize,
    deadline: Option<Instant>,
    is_cancelled: Arc<AtomicBool>,
}

/// Memory that is given back when this is dropped.
#[derive(Debug)]
pub(crate) struct Reservation<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl Budget {
    /// Once `is_cancelled` is set, the query stops at its next block.
    pub fn new(memory: usize, deadline: Option<Instant>, is_cancelled: Arc<AtomicBool>) -> Self {
        Self { memory, used: AtomicUsize::new(0), deadline, is_cancelled }
    }

    pub fn unlimited() -> Self {
        Self::new(usize::MAX, None, Arc::default())
    }

    /// Fails once the query is cancelled or out of time.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "the query was cancelled"));
        }
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(Error::limit("the query passed its time limit: narrow it, or allow it more time"));
        }
        Ok(())
    }

    /// Counts memory that is kept to the end of the query.
    pub(crate) fn spend(&self, bytes: usize) -> Result<()> {
        if self.used.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes) <= self.memory {
            return Ok(());
        }
        self.used.fetch_sub(bytes, Ordering::Relaxed);
        Err(Error::limit(format!(
            "the query needs more than its memory limit of {} MB: ask for fewer groups, rows or linked objects",
            self.memory / 1_000_000
        )))
    }

    pub(crate) fn reserve(&self, bytes: usize) -> Result<Reservation<'_>> {
        self.spend(bytes)?;
        Ok(Reservation { budget: self, bytes })
    }

    /// Whether `bytes` is so much of the limit that it is worth work to shrink it.
    pub(crate) fn is_strained_by(&self, bytes: usize) -> bool {
        bytes > self.memory / 4
    }
}

impl Reservation<'_> {
    pub(crate) fn resize(&mut self, bytes: usize) -> Result<()> {
        match bytes.checked_sub(self.bytes) {
            Some(more) => self.budget.spend(more)?,
            None => drop(self.budget.used.fetch_sub(self.bytes - bytes, Ordering::Relaxed)),
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
