//! `volans check`.

use volans_shared::Result;

/// Verify a folder
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    connect: super::Connect,
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.connect.open()?.client().health()
}
