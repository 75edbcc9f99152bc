//! Works on a stream's items on all cores, and takes the results in the stream's order.

use std::sync::{LazyLock, Mutex, PoisonError, mpsc};
use std::thread;

use volans_shared::{Error, Result};

/// Each worker holds an item and a result, so this bounds memory on a large machine.
const MAX_WORKERS: usize = 16;
/// Less than this is read sooner than threads are started.
const LEAST_SHARED_BYTES: u64 = if cfg!(test) { 100 } else { 256 << 10 };

/// The workers are threads of their own and not a shared pool's, so that no query waits behind an import.
#[derive(Clone, Copy)]
pub(crate) struct Workers {
    /// With none, the caller does the work.
    threads: usize,
    /// How many results may wait for an earlier one.
    window: usize,
}

impl Workers {
    pub(crate) const NONE: Self = Self { threads: 0, window: 0 };

    /// As many as so much input is worth.
    pub(crate) fn for_bytes(bytes: u64) -> Self {
        static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
        // One more than there are cores keeps them busy while a worker waits for the disk.
        let threads = if bytes < LEAST_SHARED_BYTES { 0 } else { CORES.min(MAX_WORKERS) + 1 };
        Self { threads, window: threads }
    }

    pub(crate) fn count(self) -> usize {
        self.threads.max(1)
    }

    /// For items of very different cost, so that cheap ones do not wait for a costly one.
    pub(crate) fn with_window(self, window: usize) -> Self {
        Self { window: window.max(self.window), ..self }
    }

    /// The first error in the stream's order ends everything.
    pub(crate) fn in_order<Item, Output: Send>(
        self,
        mut items: impl Iterator<Item = Result<Item>> + Send,
        work: impl Fn(Item) -> Result<Output> + Sync,
        mut take: impl FnMut(Output) -> Result<()>,
    ) -> Result<()> {
        if self.threads == 0 {
            return items.try_for_each(|item| take(work(item?)?));
        }
        let items = Mutex::new(items.fuse());
        let (queue, promised) = mpsc::sync_channel(self.window);
        thread::scope(|scope| {
            for queue in std::iter::repeat_n(queue, self.threads) {
                let (items, work) = (&items, &work);
                scope.spawn(move || {
                    // A result's place in the queue is taken under the same lock as its item.
                    let next = || {
                        let mut items = items.lock().unwrap_or_else(PoisonError::into_inner);
                        let (item, (result, promise)) = (items.next()?, mpsc::channel());
                        queue.send(promise).ok().map(|()| (item, result))
                    };
                    while let Some((item, result)) = next() {
                        if result.send(item.and_then(work)).is_err() {
                            break;
                        }
                    }
                });
            }
            promised.into_iter().try_for_each(|promise| take(promise.recv().map_err(Error::internal)??))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_first_error_ends_an_endless_stream() {
        for workers in [Workers::NONE, Workers::for_bytes(u64::MAX)] {
            let mut taken = Vec::new();
            let work = |number: u32| if number < 500 { Ok(number) } else { Err(Error::invalid(number)) };
            let outcome = workers.in_order((0..).map(Ok), work, |number| {
                taken.push(number);
                Ok(())
            });
            assert_eq!((outcome, taken), (Err(Error::invalid(500)), (0..500).collect()));
        }
    }
}
