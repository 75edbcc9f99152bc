//! Remembers that a replica's log or state was found damaged, so that the replica can be replaced.

use std::sync::atomic::{AtomicBool, Ordering};

use volans_shared::{ErrorKind, Result};

#[derive(Default)]
pub struct Damage(AtomicBool);

impl Damage {
    /// Returns the result unchanged, and remembers if it reports damage.
    pub fn note<T>(&self, result: Result<T>) -> Result<T> {
        if result.as_ref().is_err_and(|error| error.kind == ErrorKind::Damaged) {
            self.0.store(true, Ordering::SeqCst);
        }
        result
    }

    pub fn is_noted(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}
