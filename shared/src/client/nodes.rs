//! The nodes that a client may call, and the one that it calls at present.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

pub(super) struct Nodes {
    /// Never empty.
    urls: Vec<String>,
    current: AtomicUsize,
    /// Whether the current node was found healthy, and has not failed since.
    is_trusted: AtomicBool,
}

/// What a node answers to `/_health`, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Health {
    Healthy,
    /// It answers, and may serve stale reads or explain what is wrong.
    Unhealthy,
    Silent,
}

impl Nodes {
    /// `list` holds URLs with commas between them. Those with no scheme take this one.
    pub(super) fn new(list: &str, scheme: &str) -> Self {
        let with_scheme = |url: &str| {
            let url = url.trim().trim_end_matches('/');
            if url.contains("://") { url.to_owned() } else { format!("{scheme}://{url}") }
        };
        let urls = list.trim_matches(',').split(',').map(with_scheme).collect();
        Self { urls, current: AtomicUsize::new(0), is_trusted: AtomicBool::new(false) }
    }

    pub(super) fn all(&self) -> &[String] {
        &self.urls
    }

    pub(super) fn current(&self) -> &str {
        &self.urls[self.current.load(Ordering::Relaxed)]
    }

    /// The node for the next call. A node that hangs would hold a call for ever, so of several, each is probed first.
    pub(super) fn choose(&self, probe: impl Fn(&str) -> Health) -> &str {
        if self.urls.len() > 1 && !self.is_trusted.load(Ordering::Relaxed) {
            let first = self.current.load(Ordering::Relaxed);
            let mut best = (Health::Silent, first);
            for index in (first..self.urls.len()).chain(0..first) {
                let health = probe(&self.urls[index]);
                if health < best.0 {
                    best = (health, index);
                }
                if health == Health::Healthy {
                    break;
                }
            }
            self.current.store(best.1, Ordering::Relaxed);
            self.is_trusted.store(best.0 == Health::Healthy, Ordering::Relaxed);
        }
        self.current()
    }

    /// Makes the next call choose again.
    pub(super) fn distrust(&self) {
        self.is_trusted.store(false, Ordering::Relaxed);
    }
}
