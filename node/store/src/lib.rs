//! Durable state of a Volans node. `docs/formats.md` gives the bytes, and why a crash at each step is safe.
//!
//! A node has one [`Folder`]. In it, each replica of a Raft group has a [`LogFile`], a [`StateFile`] and
//! [`DataFiles`]: its runs, segments and unmerged batches. Everything here blocks, and knows nothing of Raft's rules.

mod attempts;
mod derived;
mod disk;
pub mod documents;
mod files;
mod folder;
mod log;
mod run;
mod segment;
mod state;

pub use attempts::{Attempt, Attempts};
pub use disk::{Disk, RealDisk, distrusting, fault};
pub use files::{DataFile, DataFiles, FileId, Incoming};
pub use folder::Folder;
pub use log::{LogChange, LogFile, LogMark, Record};
pub use redb;
pub use state::{
    Rows, StateFile, collection_of, collection_table, discard_tables, read_rows, remove_tables, table_names, write_rows,
};
