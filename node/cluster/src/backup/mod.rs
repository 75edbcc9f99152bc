//! Backup and restore. A backup says nothing of nodes or groups, so it restores into a cluster of any size.

mod archive;
mod export;
mod folder;
mod restore;
mod verify;

pub use archive::BackupCheck;
pub(crate) use export::backup;
pub use folder::{AddedBackup, BackupFolder};
pub(crate) use restore::restore;
pub use verify::{BackedUp, verify_backup};
