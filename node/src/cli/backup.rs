//! `volans backup` and `volans restore`.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, Write};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tempfile::NamedTempFile;
use volans_cluster::BackupCheck;
use volans_shared::api::Restored;
use volans_shared::client::{Call, Client, Method};
use volans_shared::render::printable;
use volans_shared::{Error, ErrorKind, Result};

use super::{Connect, print};
use crate::config::format_bytes;

const STANDARD_STREAM: &str = "-";
const BUFFER_BYTES: usize = 256 << 10;

/// Write a backup of a node or a cluster, while it runs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  volans backup monday.backup --url http://10.0.0.1:1123")]
pub(crate) struct BackupArgs {
    /// Where to write it; - for standard output. A file of that name is replaced once the backup is whole
    file: PathBuf,
    /// Only this application
    #[arg(long)]
    app: Option<String>,
    #[command(flatten)]
    connect: Connect,
}

/// Restore a backup's applications, none of which may exist already
#[derive(clap::Args)]
#[command(after_help = "Example:\n  volans restore monday.backup --data /srv/volans")]
pub(crate) struct RestoreArgs {
    /// The backup; - for standard input
    file: PathBuf,
    /// Only this application
    #[arg(long)]
    app: Option<String>,
    #[command(flatten)]
    connect: Connect,
}

pub(crate) fn backup(BackupArgs { file, app, connect }: BackupArgs) -> Result<()> {
    let is_piped = file.as_os_str() == STANDARD_STREAM;
    if is_piped && io::stdout().is_terminal() {
        return Err(Error::invalid("a backup is not for a terminal: give a file, or a pipe"));
    }
    let connection = connect.open_existing()?;
    let download = |output: &mut dyn Write| {
        let reply = call(connection.client(), Method::GET, "/_backup", app.as_deref()).send()?;
        copy_checked(progress(None).wrap_read(reply), output).map_err(|error| {
            error.context("the backup broke off; the node's log says why if the fault is its own, as with damaged data")
        })
    };
    if is_piped {
        return download(&mut io::stdout().lock()).map(drop);
    }
    // A pipe or a device is written to. Renaming a draft over it would replace it.
    if file.metadata().is_ok_and(|found| !found.is_file()) {
        return download(&mut File::options().write(true).open(&file).map_err(failed(&file))?).map(drop);
    }
    let folder = std::path::absolute(&file).map_err(failed(&file))?;
    let folder = folder.parent().unwrap_or(&folder);
    if !folder.is_dir() {
        return Err(Error::invalid(format!("there is no folder {}: make it first", folder.display())));
    }
    let mut draft = NamedTempFile::new_in(folder).map_err(failed(&file))?;
    let bytes = download(&mut draft)?;
    let keep = || {
        draft.as_file().sync_all()?;
        draft.persist(&file)?;
        File::open(folder)?.sync_all()
    };
    keep().map_err(failed(&file))?;
    print(format!("Wrote {} to {}.\n", format_bytes(bytes), printable(&file.to_string_lossy())))
}

pub(crate) fn restore(RestoreArgs { file, app, connect }: RestoreArgs) -> Result<()> {
    let (input, size) = open_checked(&file)?;
    let connection = connect.open()?;
    let upload = call(connection.client(), Method::POST, "/_restore", app.as_deref());
    let reply = upload.send_stream("application/octet-stream", &mut progress(size).wrap_read(input));
    let reply = reply.map_err(|mut error| {
        if error.kind == ErrorKind::Conflict {
            error.message += " (`volans delete APP`), or restore into another --data folder";
        }
        error
    })?;
    match reply.json::<Restored>()?.applications.join(", ").as_str() {
        "" => print("The backup holds no application.\n"),
        names => print(format!("Restored {}.\n", printable(names))),
    }
}

/// The node checks a backup too, and shows none of a bad one. Checking a file first saves sending it in vain.
fn open_checked(path: &Path) -> Result<(Box<dyn Read>, Option<u64>)> {
    if path.as_os_str() == STANDARD_STREAM {
        return Ok((Box::new(io::stdin()), None));
    }
    let mut file = File::open(path).map_err(failed(path))?;
    if !file.metadata().map_err(failed(path))?.is_file() {
        return Ok((Box::new(file), None));
    }
    let size = copy_checked(&file, &mut io::sink()).map_err(|error| error.context(path.display()))?;
    file.rewind().map_err(failed(path))?;
    Ok((Box::new(file), Some(size)))
}

fn call<'a>(client: &'a Client, method: Method, path: &str, app: Option<&str>) -> Call<'a> {
    app.into_iter().fold(client.call(method, path), |call, app| call.param("app", app))
}

/// Gives the backup's size, if it is whole.
fn copy_checked(mut input: impl Read, output: &mut dyn Write) -> Result<u64> {
    let (mut check, mut buffer, mut total) = (BackupCheck::default(), vec![0; BUFFER_BYTES], 0);
    loop {
        let read = input.read(&mut buffer).map_err(|error| Error::invalid(format!("cannot read it: {error}")))?;
        check.feed(&buffer[..read])?;
        let written = if read == 0 { output.flush() } else { output.write_all(&buffer[..read]) };
        written.map_err(|error| Error::invalid(format!("cannot write it: {error}")))?;
        total += read as u64;
        if read == 0 {
            return check.finish().map(|()| total);
        }
    }
}

/// Shown only on a terminal.
fn progress(size: Option<u64>) -> ProgressBar {
    let template =
        if size.is_some() { "{wide_bar} {bytes} of {total_bytes}, {eta} left" } else { "{bytes}, {bytes_per_sec}" };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    size.map_or_else(ProgressBar::no_length, ProgressBar::new).with_style(style).with_finish(ProgressFinish::AndClear)
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::invalid(format!("{}: {error}", path.display()))
}
