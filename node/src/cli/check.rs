//! `volans check`.

use volans_shared::render::printable;
use volans_shared::{Error, ErrorKind, Result};

use super::print;
use crate::config::{Folder, format_bytes};

/// Verify every checksum in a data folder that no node is using
#[derive(clap::Args)]
#[command(after_help = "Example:\n  volans check --data /srv/volans")]
pub(crate) struct Args {
    #[command(flatten)]
    folder: Folder,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let path = args.folder.path();
    let checked = volans_cluster::check(&path).map_err(|error| match error.kind {
        ErrorKind::Conflict => Error::conflict(format!("{error}: stop it first")),
        _ => error,
    })?;
    if checked.faults.is_empty() {
        let (size, files) = (format_bytes(checked.bytes), checked.files);
        return print(format!("The folder is sound: {size} checked. Segments and batches: {files}.\n"));
    }
    print(checked.faults.iter().map(|fault| format!("{}\n", printable(&fault.message))).collect::<String>())?;
    Err(Error::damaged(format!(
        "{} is damaged. A node of a cluster of three or more mends any group but 0 from the others when it runs; \
         otherwise restore a backup, or replace the node",
        path.display()
    )))
}
