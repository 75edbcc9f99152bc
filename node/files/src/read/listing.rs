//! Choosing among the files of a folder, a glob or an archive.

use std::path::PathBuf;

use volans_shared::{Error, Result};

/// Whether a file or folder of this name is read when it is found and not named. Hidden files, the marks that Spark
/// and Hadoop leave, and a data set's papers are not.
pub fn is_data_file(name: &str) -> bool {
    const PAPERS: [&str; 5] = ["readme", "license", "licence", "copying", "changelog"];
    const ENDINGS: [&str; 6] = ["md", "crc", "md5", "sha256", "pdf", "html"];
    let name = name.to_ascii_lowercase();
    let (stem, ending) = name.rsplit_once('.').unwrap_or((&name, ""));
    let is_hidden = name.starts_with(['.', '_']) && !name.contains('=');
    let is_paper = PAPERS.contains(&stem) && matches!(ending, "" | "txt" | "rst");
    !(is_hidden || is_paper || name.starts_with("~$") || name == "thumbs.db" || ENDINGS.contains(&ending))
}

/// The paths that match, as in a shell. `**` stands for any number of folders.
pub fn glob(pattern: &str) -> Result<Vec<PathBuf>> {
    let refusal = |cause: &dyn std::fmt::Display| Error::invalid(format!("cannot read {pattern}: {cause}"));
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let paths = glob::glob_with(pattern, options).map_err(|error| refusal(&error))?;
    paths.map(|path| path.map_err(|error| refusal(&error))).collect()
}
