//! Works on a stream's items on all cores, and takes the results in the stream's order.

use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;

use volans_shared::{Error, Result};

/// Each worker holds an item and a result, so this bounds memory on a large machine.
const MAX_WORKERS: usize = 16;

/// `work` gets each item with its position. The first error in the stream's order ends everything.
///
/// The workers are threads of their own and not a shared pool's, since `work` may wait for a disk or a peer.
pub(crate) fn in_order<Item, Output: Send>(
    items: impl Iterator<Item = Result<Item>> + Send,
    work: impl Fn(usize, Item) -> Result<Output> + Sync,
    mut take: impl FnMut(Output) -> Result<()>,
) -> Result<()> {
    // One more than there are cores keeps them busy while a worker waits.
    let workers = thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS) + 1;
    let items = Mutex::new(items.enumerate().fuse());
    let (queue, promised) = mpsc::sync_channel(workers);
    thread::scope(|scope| {
        for queue in std::iter::repeat_n(queue, workers) {
            let (items, work) = (&items, &work);
            scope.spawn(move || {
                // A result's place in the queue is taken under the same lock as its item.
                let next = || {
                    let mut items = items.lock().unwrap_or_else(PoisonError::into_inner);
                    let (item, (result, promise)) = (items.next()?, mpsc::channel());
                    queue.send(promise).ok().map(|()| (item, result))
                };
                while let Some(((position, item), result)) = next() {
                    if result.send(item.and_then(|item| work(position, item))).is_err() {
                        break;
                    }
                }
            });
        }
        promised.into_iter().try_for_each(|promise| take(promise.recv().map_err(Error::internal)??))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_first_error_ends_an_endless_stream() {
        let mut taken = Vec::new();
        let work = |_, number: u32| if number < 500 { Ok(number) } else { Err(Error::invalid(number)) };
        let outcome = in_order((0..).map(Ok), work, |number| {
            taken.push(number);
            Ok(())
        });
        assert_eq!((outcome, taken), (Err(Error::invalid(500)), (0..500).collect()));
    }
}
