//! The queries that were run or saved, kept in a file with one JSON object a line.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{Example, Query};

const VERSION: u32 = 1;
/// How many of the newest queries are offered.
const MOST: usize = 1000;

#[derive(Serialize, Deserialize)]
struct Entry {
    version: u32,
    /// The name that the user saved it under.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    saved_as: Option<String>,
    #[serde(flatten)]
    query: Query,
}

pub(crate) struct History {
    file: Option<PathBuf>,
    /// Newest first, and each once.
    queries: Vec<Query>,
    /// Newest first, and each name once.
    saved: Vec<Example>,
}

impl History {
    /// Passes over lines that it cannot read, such as a torn one or those of a later version.
    pub(crate) fn load(file: Option<PathBuf>) -> Self {
        let bytes = file.as_ref().and_then(|file| fs::read(file).ok()).unwrap_or_default();
        let entries = bytes.rsplit(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice::<Entry>(line).ok());
        let (mut queries, mut saved) = (Vec::new(), Vec::<Example>::new());
        for Entry { saved_as, query, .. } in entries.filter(|entry| entry.version == VERSION) {
            match saved_as {
                Some(name) if saved.iter().all(|known| known.title != name) => saved.push(Example::new(name, query)),
                None if queries.len() < MOST && !queries.contains(&query) => queries.push(query),
                _ => {}
            }
        }
        Self { file, queries, saved }
    }

    pub(crate) fn saved(&self) -> &[Example] {
        &self.saved
    }

    /// Replaces a saved query of the same name.
    pub(crate) fn save(&mut self, name: &str, query: &Query) -> io::Result<()> {
        let entry = Entry { version: VERSION, saved_as: Some(name.to_owned()), query: query.clone() };
        self.file.as_ref().map_or(Ok(()), |file| append(file, &entry))?;
        self.saved.retain(|known| known.title != name);
        self.saved.insert(0, Example::new(name, entry.query));
        Ok(())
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
        append(file, &Entry { version: VERSION, saved_as: None, query: query.clone() })
            .inspect_err(|_| self.file = None)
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
