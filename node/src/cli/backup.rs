//! `volans backup`.

use volans_shared::Result;

/// Write a backup
#[derive(clap::Args)]
pub(crate) struct BackupArgs {
    #[command(flatten)]
    connect: super::Connect,
}

pub(crate) fn backup(args: BackupArgs) -> Result<()> {
    args.connect.open()?.client().health()
}

/// Restore a backup
#[derive(clap::Args)]
pub(crate) struct RestoreArgs {
    #[command(flatten)]
    connect: super::Connect,
}

pub(crate) fn restore(args: RestoreArgs) -> Result<()> {
    args.connect.open()?.client().health()
}
