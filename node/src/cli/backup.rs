//! `volans backup` and `volans restore`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tempfile::NamedTempFile;
use volans_cluster::{BackedUp, BackupCheck, BackupFolder, verify_backup};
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
#[command(
    after_help = "Examples:\n  volans backup monday.backup --url http://10.0.0.1:1123\n  volans backup /mnt/backups/"
)]
pub(crate) struct BackupArgs {
    /// Where to write it; - for standard output. A file of that name is replaced once the backup is whole. A folder,
    /// or a name that ends in /, gets one more backup, and only the runs that it lacks are copied
    file: PathBuf,
    /// Only this application
    #[arg(long)]
    app: Option<String>,
    #[command(flatten)]
    connect: Connect,
}

/// Restore a backup's applications, none of which may exist already
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  volans restore monday.backup --data /srv/volans\n  volans restore /mnt/backups --app Shop --as ShopYesterday\n  volans restore /mnt/backups --verify"
)]
pub(crate) struct RestoreArgs {
    /// The backup; a folder for the latest in it; - for standard input
    file: PathBuf,
    /// Only this application
    #[arg(long)]
    app: Option<String>,
    /// Restore that application under this name
    #[arg(long = "as", value_name = "NAME", requires = "app")]
    name: Option<String>,
    /// Check every part of the backup and list what it holds, but restore nothing
    #[arg(long, conflicts_with = "app")]
    verify: bool,
    #[command(flatten)]
    connect: Connect,
}

pub(crate) fn backup(BackupArgs { file, app, connect }: BackupArgs) -> Result<()> {
    let is_piped = file.as_os_str() == STANDARD_STREAM;
    if is_piped && io::stdout().is_terminal() {
        return Err(Error::invalid("a backup is not for a terminal: give a file, or a pipe"));
    }
    let connection = connect.open_existing()?;
    if file.is_dir() || file.to_string_lossy().ends_with('/') {
        return add_to_folder(connection.client(), &file, app.as_deref());
    }
    let download = |output: &mut dyn Write| {
        let reply = call(connection.client(), Method::GET, "/_backup", app.as_deref()).send()?;
        copy_checked(progress().wrap_read(reply), output).map_err(broke_off)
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

fn add_to_folder(client: &Client, path: &Path, app: Option<&str>) -> Result<()> {
    let folder = BackupFolder::open(path)?;
    let known = Vec::from_iter(folder.fingerprints()?).concat();
    let reply = call(client, Method::POST, "/_backup", app).send_bytes("application/octet-stream", &known)?;
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
    let added = folder.add(progress().wrap_read(reply), now).map_err(broke_off)?;
    let (copied, shared) = (format_bytes(added.copied_bytes), format_bytes(added.shared_bytes));
    let path = added.path.to_string_lossy();
    print(format!("Wrote {}: copied {copied}, and {shared} was in the folder already.\n", printable(&path)))?;
    match folder.prune().map_err(|error| error.context("the new backup is whole, but no old file was deleted"))? {
        0 => Ok(()),
        bytes => print(format!("Deleted {} that no backup in the folder needs.\n", format_bytes(bytes))),
    }
}

fn broke_off(error: Error) -> Error {
    error.context("the backup broke off; the node's log says why if the fault is its own, as with damaged data")
}

pub(crate) fn restore(RestoreArgs { file, app, name, verify, connect }: RestoreArgs) -> Result<()> {
    let file = if file.is_dir() { latest_in(&file)? } else { file };
    if verify {
        return list(read_whole(&file, |backup| verify_backup(progress().wrap_read(backup)))?);
    }
    // The node checks a backup too, and shows none of a bad one. Checking a file first saves sending it in vain.
    if file.is_file() {
        BackupFolder::expand(&file, io::sink()).map_err(|error| error.context(file.display()))?;
    } else if file.as_os_str() != STANDARD_STREAM {
        file.metadata().map_err(failed(&file))?;
    }
    let connection = connect.open()?;
    let upload = call(connection.client(), Method::POST, "/_restore", app.as_deref());
    let upload = name.iter().fold(upload, |upload, name| upload.param("as", name));
    let reply =
        read_whole(&file, |backup| upload.send_stream("application/octet-stream", &mut progress().wrap_read(backup)));
    let reply = reply.map_err(|mut error| {
        if error.kind == ErrorKind::Conflict {
            error.message += " (`volans delete APP`), or restore it --as another name or into another --data folder";
        }
        error
    })?;
    match reply.json::<Restored>()?.applications.join(", ").as_str() {
        "" => print("The backup holds no application.\n"),
        names => print(format!("Restored {}.\n", printable(names))),
    }
}

fn latest_in(folder: &Path) -> Result<PathBuf> {
    BackupFolder::backups_in(folder)?
        .pop()
        .ok_or_else(|| Error::not_found(format!("{} has no backup in it", folder.display())))
}

/// Reads a backup, with the files of its folder put back into it.
fn read_whole<T>(path: &Path, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
    if path.as_os_str() == STANDARD_STREAM {
        return read(&mut io::stdin().lock());
    }
    if !path.is_file() {
        return read(&mut File::open(path).map_err(failed(path))?);
    }
    let (mut reader, writer) = io::pipe().map_err(failed(path))?;
    std::thread::scope(|scope| {
        let expanding = scope.spawn(|| BackupFolder::expand(path, writer));
        let outcome = read(&mut reader);
        drop(reader);
        match expanding.join() {
            // The reader saw only that the backup was cut off.
            Ok(Err(cause)) if cause.kind == ErrorKind::Invalid => Err(cause.context(path.display())),
            _ => outcome,
        }
    })
}

fn list(applications: BTreeMap<String, BackedUp>) -> Result<()> {
    let line = |(name, BackedUp { tables, shards, rows, collections }): (String, BackedUp)| {
        let name = printable(&name);
        format!("{name}: {tables} table(s) with {rows} row(s) in {shards} shard(s), and {collections} collection(s)\n")
    };
    print(applications.into_iter().map(line).collect::<String>() + "The backup is whole.\n")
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
fn progress() -> ProgressBar {
    let style =
        ProgressStyle::with_template("{bytes}, {bytes_per_sec}").unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::invalid(format!("{}: {error}", path.display()))
}
