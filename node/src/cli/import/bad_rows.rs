//! The file of skipped rows. It holds them as they were, under their header, to be mended and imported.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use volans_shared::api::import::{BadRow, Event};
use volans_shared::{Error, Result};

const CAUSES_SHOWN: usize = 5;

pub(super) struct BadRows {
    /// The user's choice until the file is open, and then the file's.
    path: Option<PathBuf>,
    stem: String,
    file: Option<File>,
    header: Option<String>,
    appends: bool,
    count: usize,
    causes: Vec<String>,
}

impl BadRows {
    pub(super) fn new(path: Option<PathBuf>, table: &str) -> Self {
        let stem = format!("{}-bad-rows", volans_files::identifier(table, "import"));
        Self { path, stem, file: None, header: None, appends: false, count: 0, causes: Vec::new() }
    }

    /// For a follower, which must not overwrite what it set aside before a restart.
    pub(super) fn appending(self) -> Self {
        Self { appends: true, ..self }
    }

    pub(super) fn hear(&mut self, event: Event) -> Result<()> {
        if let Event::BadRows { header, rows } = event { self.write(header, &rows) } else { Ok(()) }
    }

    fn write(&mut self, header: Option<String>, rows: &[BadRow]) -> Result<()> {
        let cause = |row: &BadRow| format!("{}: line {}: {}", row.file, row.line, row.cause);
        self.count += rows.len();
        self.causes.extend(rows.iter().take(CAUSES_SHOWN - self.causes.len()).map(cause));
        let new_header = header.clone().filter(|_| header != self.header);
        self.header = header;
        // A row of a Parquet file has no text, so its place and cause stand for it.
        let lines = rows.iter().map(|row| if row.text.is_empty() { cause(row) } else { row.text.clone() });
        let text: String = new_header.into_iter().chain(lines).map(|line| line + "\n").collect();
        self.open().and_then(|file| file.write_all(text.as_bytes())).map_err(|error| {
            Error::invalid(format!("cannot write the skipped rows: {error}; name another file with --bad-rows"))
        })
    }

    fn open(&mut self) -> io::Result<&mut File> {
        let file = match self.file.take() {
            Some(file) => file,
            None => {
                let path = self.path.get_or_insert_with(|| unused_path(&self.stem));
                File::options().create(true).write(true).append(self.appends).truncate(!self.appends).open(path)?
            }
        };
        Ok(self.file.insert(file))
    }

    /// Of the rows since the last call.
    pub(super) fn take_notices(&mut self) -> Vec<String> {
        let Some(path) = self.path.as_ref().filter(|_| self.count > 0) else { return Vec::new() };
        let summary =
            format!("skipped {} bad row(s), which are in {}", std::mem::take(&mut self.count), path.display());
        [summary].into_iter().chain(self.causes.drain(..)).collect()
    }
}

/// A file of our own naming never takes the place of an earlier one.
fn unused_path(stem: &str) -> PathBuf {
    let numbered = (2..).map(|number: u64| format!("{stem}-{number}.txt"));
    let mut paths = [format!("{stem}.txt")].into_iter().chain(numbered).map(PathBuf::from);
    paths.find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
}
