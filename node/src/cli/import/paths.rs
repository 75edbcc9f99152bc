//! Finds the files that a user means by a path, a folder or a glob.

use std::path::{Path, PathBuf};

use volans_files::import::{glob, is_data_file};
use volans_shared::{Error, Result};

use super::notify;

pub(super) const STANDARD_INPUT: &str = "-";
/// Stops a symbolic link that leads back to a folder above it.
const MAX_DEPTH: usize = 32;

/// Whether a command's target is files and not `App.Table`. A file that exists wins over a table of the same name,
/// and one that does not is still reported as a file.
pub(crate) fn names_file(target: &str) -> bool {
    const ENDINGS: [&str; 15] = [
        "csv", "tsv", "txt", "json", "ndjson", "jsonl", "parquet", "feather", "xlsx", "gz", "zst", "zip", "bz2", "xz",
        "tgz",
    ];
    let path = Path::new(target);
    let has_ending = path.extension().is_some_and(|ending| ENDINGS.iter().any(|known| ending == *known));
    target == STANDARD_INPUT
        || path.is_file()
        || has_ending
        || is_glob(target)
        || target.contains(std::path::is_separator)
}

fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// The files in the order in which they are read. A path that is neither a folder nor a glob is passed on unchecked.
pub(super) fn expand(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        let before = files.len();
        match path.to_str() {
            _ if path.is_dir() => add_folder(path, 0, &mut files)?,
            Some(pattern) if is_glob(pattern) && !path.exists() => {
                let found = glob(pattern)?;
                // A glob with `**` finds a folder and also what is in it.
                let is_wanted = |path: &&PathBuf| !(path.is_dir() && pattern.contains("**"));
                found.iter().filter(is_wanted).try_for_each(|path| add_found(path, 0, &mut files))?;
            }
            _ => files.push(path.clone()),
        }
        if files.len() == before {
            return Err(unreadable(path, &"there are no files with data there"));
        }
        files[before..].sort_by_cached_key(|path| with_padded_numbers(&path.to_string_lossy()));
    }
    Ok(files)
}

fn add_folder(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if depth == MAX_DEPTH {
        return Err(unreadable(folder, &format_args!("folders nest deeper than the limit of {MAX_DEPTH} levels")));
    }
    for entry in folder.read_dir().map_err(|error| unreadable(folder, &error))? {
        let path = entry.map_err(|error| unreadable(folder, &error))?.path();
        // These formats keep replaced files beside the live ones, and only their log tells which is which.
        if path.ends_with("_delta_log") || path.ends_with(".hoodie") {
            return Err(unreadable(folder, &"it is a Delta Lake or Hudi table; export it to plain Parquet files"));
        }
        add_found(&path, depth, files)?;
    }
    Ok(())
}

fn add_found(path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if !is_data_file(&name) {
        if !name.starts_with('.') && name != "_SUCCESS" {
            notify(&format!("passed over {}, which does not look like data; name it to read it", path.display()));
        }
        return Ok(());
    }
    match path.metadata().map_err(|error| unreadable(path, &error))? {
        folder if folder.is_dir() => add_folder(path, depth + 1, files)?,
        file if file.is_file() && file.len() > 0 => files.push(path.to_owned()),
        _ => {}
    }
    Ok(())
}

/// Sorts `part-2` before `part-10`.
fn with_padded_numbers(name: &str) -> String {
    let runs = name.as_bytes().chunk_by(|left, right| left.is_ascii_digit() == right.is_ascii_digit());
    let padded = |run: &[u8]| match String::from_utf8_lossy(run) {
        digits if run[0].is_ascii_digit() => format!("{digits:0>20}"),
        text => text.into_owned(),
    };
    runs.map(padded).collect()
}

pub(super) fn unreadable(path: &Path, cause: &dyn std::fmt::Display) -> Error {
    Error::invalid(format!("cannot read {}: {cause}", path.display()))
}
