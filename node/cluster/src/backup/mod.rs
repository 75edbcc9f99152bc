//! Backup and restore. A backup says nothing of nodes or groups, so it restores into a cluster of any size.

mod archive;
mod export;
mod restore;

pub use archive::BackupCheck;
pub(crate) use export::{backup, serve_export};
pub(crate) use restore::restore;
