//! What a statement reports when it is done.

use std::fmt;

/// It is displayed as PostgreSQL's command tag, such as `INSERT 0 3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    pub command: &'static str,
    /// The rows that were read or written, for a command that counts them.
    pub rows: Option<u64>,
}

impl Tag {
    pub fn new(command: &'static str) -> Self {
        Self { command, rows: None }
    }

    pub fn counted(command: &'static str, rows: u64) -> Self {
        Self { command, rows: Some(rows) }
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.command, self.rows) {
            ("INSERT", Some(rows)) => write!(out, "INSERT 0 {rows}"),
            (command, Some(rows)) => write!(out, "{command} {rows}"),
            (command, None) => out.write_str(command),
        }
    }
}
