//! Structured logs, on standard error.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;
use volans_shared::{Error, Result};

/// These libraries report at length on what is routine here, such as a peer that is down. A filter may name them.
const QUIET_LIBRARIES: &str = "openraft=off,actix_server=warn,actix_http=off,quinn=error,rustls=error";

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

/// `filter` is a level, or directives such as `info,volans_cluster=debug`.
pub(crate) fn start(filter: &str, format: Format) -> Result<()> {
    let filter = EnvFilter::try_new(format!("{QUIET_LIBRARIES},{filter}"))
        .map_err(|error| Error::invalid(format!("the log filter '{filter}': {error}; try info or debug")))?;
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr).log_internal_errors(false);
    match format {
        Format::Text => logs.with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).try_init(),
        Format::Json => logs.json().flatten_event(true).try_init(),
    }
    .map_err(Error::internal)
}
