//! The queries that were run, kept in a file with one JSON object a line.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::Query;

const VERSION: u32 = 1;
/// How many of the newest queries are offered.
const MOST: usize = 1000;

#[derive(Serialize, Deserialize)]
struct Entry {
    version: u32,
    #[serde(flatten)]
    query: Query,
}

pub(crate) struct History {
    file: Option<PathBuf>,
    /// Newest first, and each once.
    queries: Vec<Query>,
}

impl History {
    /// Passes over lines that it cannot read, such as a torn one or those of a later version.
    pub(crate) fn load(file: Option<PathBuf>) -> Self {
        let bytes = file.as_ref().and_then(|file| fs::read(file).ok()).unwrap_or_default();
        let entries = bytes.rsplit(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice::<Entry>(line).ok());
        let mut queries = Vec::new();
        for entry in entries.filter(|entry| entry.version == VERSION).take(MOST) {
            if !queries.contains(&entry.query) {
                queries.push(entry.query);
            }
        }
        Self { file, queries }
    }

    pub(crate) fn queries(&self) -> &[Query] {
        &self.queries
    }

    /// After a failure, which is reported once, the history lasts only as long as the console.
    pub(crate) fn add(&mut self, query: &Query) -> io::Result<()> {
        if self.queries.first() == Some(query) {
            return Ok(());
        }
        self.queries.retain(|known| known != query);
        self.queries.insert(0, query.clone());
        let Some(file) = &self.file else { return Ok(()) };
        append(file, &Entry { version: VERSION, query: query.clone() }).inspect_err(|_| self.file = None)
    }
}

/// One write to a file opened for appending, so that two consoles can share it.
fn append(file: &Path, entry: &Entry) -> io::Result<()> {
    file.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let line = serde_json::to_string(entry)? + "\n";
    options.create(true).append(true).open(file)?.write_all(line.as_bytes())
}

#[cfg(test)]
mod tests {
    use volans_shared::api::Language;

    use super::*;
    use crate::Part;

    #[test]
    fn the_first_format_is_read_and_unknown_lines_are_passed_over() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("history.jsonl");
        let lines = [
            r#"{"version":1,"app":"A","name":"T","language":"dql","parts":{"filter":"x>1"}}"#,
            r#"{"version":2,"app":"A","name":"T","language":"dql","parts":{}}"#,
            r#"{"version":1,"app":"#,
        ];
        fs::write(&file, lines.join("\n") + "\n").unwrap();
        let old = Query::new(Language::Dql, "A", "T").with(Part::Filter, "x>1");
        let new = Query::new(Language::Jql, "A", "c").with(Part::Text, "/*\n| count");

        let mut history = History::load(Some(file.clone()));
        assert_eq!(history.queries(), std::slice::from_ref(&old));
        history.add(&new).unwrap();
        history.add(&old).unwrap();
        assert_eq!(History::load(Some(file)).queries(), [old, new]);
    }
}
