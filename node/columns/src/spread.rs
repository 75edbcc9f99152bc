//! When work is worth sharing among threads.

/// With fewer numbers than this to go through, a second thread costs more than it saves.
pub const WORTH_SPREADING: usize = 1 << 15;

/// For rayon's `with_min_len`, over lists of these lengths: all go to one thread, unless they are worth spreading.
pub fn lists_at_once(lengths: impl Iterator<Item = usize>) -> usize {
    if lengths.sum::<usize>() < WORTH_SPREADING { usize::MAX } else { 1 }
}
