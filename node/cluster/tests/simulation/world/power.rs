//! A machine's power. Its disk and its network share it, so that a crash stops both at the same instant.

use tokio::sync::watch;
use tokio::time::Instant;

/// It is cut once. A machine that starts again has a new one.
#[derive(Default)]
pub(crate) struct Power(watch::Sender<Option<Instant>>);

impl Power {
    pub(super) fn cut(&self) {
        self.0.send_replace(Some(Instant::now()));
    }

    pub(super) fn cut_at(&self) -> Option<Instant> {
        *self.0.borrow()
    }

    pub(crate) fn is_cut(&self) -> bool {
        self.cut_at().is_some()
    }

    pub(crate) async fn until_cut(&self) {
        self.0.subscribe().wait_for(Option::is_some).await.unwrap();
    }
}
