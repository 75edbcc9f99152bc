//! `volans tables`.

use volans_shared::Result;
use volans_shared::client::Method;

use super::Connect;
use super::query::{Output, OutputFlags};

/// List the applications' tables and collections with their sizes, or the columns of one table
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  volans tables\n  volans tables Bikes.Ride --format json")]
pub(crate) struct Args {
    /// App, or App.Table [default: all applications]
    target: Option<String>,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten, next_help_heading = "Finding the data")]
    connect: Connect,
}

pub(super) fn run(args: Args) -> Result<()> {
    let (mut output, connection) = (Output::new(&args.output)?, args.connect.open_existing()?);
    let parts = args.target.iter().flat_map(|target| target.splitn(2, '.'));
    let call = connection.client().call(Method::GET, "/_tables");
    let call = ["app", "name"].into_iter().zip(parts).fold(call, |call, (name, value)| call.param(name, value));
    output.write(&call.send()?.json()?).map(drop)?;
    output.close()
}
