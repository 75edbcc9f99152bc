//! `volans serve`.

use tokio::signal::unix::{SignalKind, signal};
use volans_shared::{Error, Result};

use crate::config::Config;
use crate::logging;
use crate::server::{Audience, Server};

pub(super) fn run(config: Config) -> Result<()> {
    logging::start(&config.log, config.log_format)?;
    std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "a bug in Volans: please report it")));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::internal)?;
    let server = runtime.block_on(serve_until_signal(config));
    runtime.shutdown_background();
    drop(server?);
    tracing::info!("stopped");
    Ok(())
}

/// Gives the server to stop, or none if the signal came while it was starting: that may be cut off like any crash.
async fn serve_until_signal(config: Config) -> Result<Option<Server>> {
    let mut terminate = signal(SignalKind::terminate()).map_err(Error::internal)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(Error::internal)?;
    let mut hangup = signal(SignalKind::hangup()).map_err(Error::internal)?;
    let mut signalled = async || {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let folder = config.folder();
    let server = tokio::select! {
        started = tokio::task::spawn_blocking(|| Server::start(config, Audience::Public)) => {
            started.map_err(Error::internal)??
        }
        () = signalled() => return Ok(None),
    };
    let (url, version) = (&server.posted().notice.url, env!("CARGO_PKG_VERSION"));
    let postgres = server.posted().notice.postgres.map(tracing::field::display);
    tracing::info!(%url, postgres, node = server.node().id(), data = %folder.display(), %version, "serving");
    loop {
        tokio::select! {
            () = signalled() => break,
            _ = hangup.recv() => server.reload(),
            // Ending with an error lets a supervisor start the node again.
            failure = server.node().failed() => return Err(failure),
        }
    }
    tracing::info!("stopping");
    Ok(Some(server))
}
