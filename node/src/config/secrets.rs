//! Files that hold secrets. No error or log line here quotes what is in one.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use volans_shared::{Error, Result};

/// Warns if other users can read the file. It is no error, since container platforms mount secrets that way.
pub(crate) fn read_secret(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path)
        .map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))?;
    if path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o044 != 0) {
        tracing::warn!(file = %path.display(), "other users can read this secret: run `chmod 600` on it");
    }
    Ok(text)
}

pub(crate) fn read_token(path: &Path) -> Result<String> {
    let token = read_secret(path)?.trim().to_owned();
    if token.is_empty() || !token.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()) {
        return Err(Error::invalid(format!(
            "{} must hold a token, as one line of ASCII: make one with `volans cluster secret`",
            path.display()
        )));
    }
    Ok(token)
}
