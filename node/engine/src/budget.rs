//! What one query may spend on a node. Past it the query fails, and the node lives.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use volans_shared::{Error, ErrorKind, Result};

#[derive(Debug)]
pub struct Budget {
    memory: Arc<Account>,
    deadline: Option<Instant>,
    is_cancelled: Arc<AtomicBool>,
}

/// A query's use of memory, all of which is given back when this is dropped.
#[derive(Debug)]
struct Account {
    limit: usize,
    used: AtomicUsize,
    /// What this query and those that share its limit have used together.
    used_by_all: Arc<AtomicUsize>,
}

/// Memory that is given back when this is dropped.
#[derive(Debug)]
pub(crate) struct Reservation {
    account: Arc<Account>,
    bytes: usize,
}

impl Budget {
    /// Once `is_cancelled` is set, the query stops at its next block.
    pub fn new(memory: usize, deadline: Option<Instant>, is_cancelled: Arc<AtomicBool>) -> Self {
        Self { memory: Account::new(memory, Arc::default()), deadline, is_cancelled }
    }

    /// Makes the memory limit hold for all the budgets that are given this counter, together.
    #[must_use]
    pub fn sharing(self, used_by_all: Arc<AtomicUsize>) -> Self {
        Self { memory: Account::new(self.memory.limit, used_by_all), ..self }
    }

    pub fn unlimited() -> Self {
        Self::new(usize::MAX, None, Arc::default())
    }

    /// Fails once the query is cancelled or out of time.
    pub fn check(&self) -> Result<()> {
        Self::check_time(self.deadline, &self.is_cancelled)
    }

    /// The same, for a caller that spends no memory.
    pub fn check_time(deadline: Option<Instant>, is_cancelled: &AtomicBool) -> Result<()> {
        if is_cancelled.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "the query was cancelled"));
        }
        if deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(Error::limit("the query passed its time limit: narrow it, or allow it more time"));
        }
        Ok(())
    }

    /// Counts memory that is kept to the end of the query.
    pub(crate) fn spend(&self, bytes: usize) -> Result<()> {
        self.memory.take(bytes)
    }

    pub(crate) fn reserve(&self, bytes: usize) -> Result<Reservation> {
        self.spend(bytes)?;
        Ok(Reservation { account: self.memory.clone(), bytes })
    }

    /// Whether `bytes` is so much of the limit that it is worth work to shrink it.
    pub(crate) fn is_strained_by(&self, bytes: usize) -> bool {
        bytes > self.memory.limit / 4
    }

    pub(crate) fn limit(&self) -> usize {
        self.memory.limit
    }

    /// The memory that no query is using.
    pub(crate) fn available(&self) -> usize {
        self.memory.limit.saturating_sub(self.memory.used_by_all.load(Ordering::Relaxed))
    }
}

impl Account {
    fn new(limit: usize, used_by_all: Arc<AtomicUsize>) -> Arc<Self> {
        Arc::new(Self { limit, used: AtomicUsize::new(0), used_by_all })
    }

    fn take(&self, bytes: usize) -> Result<()> {
        let fits = |used: &AtomicUsize| used.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes) <= self.limit;
        let (fits_alone, fits_with_others) = (fits(&self.used), fits(&self.used_by_all));
        if fits_alone && fits_with_others {
            return Ok(());
        }
        self.give_back(bytes);
        if fits_alone {
            return Err(Error::unavailable("other queries are using the memory that this one needs: try again"));
        }
        Err(Error::limit(format!(
            "the query needs more than its memory limit of {} MB: ask for fewer groups, rows or linked objects",
            self.limit / 1_000_000
        )))
    }

    fn give_back(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Ordering::Relaxed);
        self.used_by_all.fetch_sub(bytes, Ordering::Relaxed);
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.give_back(self.used.load(Ordering::Relaxed));
    }
}

impl Reservation {
    pub(crate) fn resize(&mut self, bytes: usize) -> Result<()> {
        match bytes.checked_sub(self.bytes) {
            // Every block asks, and the counters are shared between cores.
            Some(0) => {}
            Some(more) => self.account.take(more)?,
            None => self.account.give_back(self.bytes - bytes),
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.account.give_back(self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_that_share_a_limit_keep_to_it_together() {
        let used_by_all = Arc::<AtomicUsize>::default();
        let [first, second] = [(); 2].map(|()| Budget::new(100, None, Arc::default()).sharing(used_by_all.clone()));
        first.spend(70).unwrap();
        assert_eq!(second.spend(101).unwrap_err().kind, ErrorKind::Limit);
        assert_eq!(second.spend(40).unwrap_err().kind, ErrorKind::Unavailable);
        drop(first);
        assert_eq!(second.spend(100), Ok(()));
    }
}
