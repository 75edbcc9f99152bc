//! Notes that a replica's log or state has been found damaged, for the keeper to have it replaced.

use std::sync::atomic::{AtomicBool, Ordering};

use volans_shared::{ErrorKind, Result};

#[derive(Default)]
pub(crate) struct Damage(AtomicBool);

impl Damage {
    /// Passes a result on.
    pub(crate) fn note<T>(&self, result: Result<T>) -> Result<T> {
        if result.as_ref().is_err_and(|error| error.kind == ErrorKind::Damaged) {
            self.0.store(true, Ordering::SeqCst);
        }
        result
    }

    pub(crate) fn is_noted(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}
