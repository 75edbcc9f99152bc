//! The `volans` binary: the command line, the settings and the HTTP routes, wired to a node of the cluster crate.

// A handler holds a front end, which holds the coordinator: their futures nest deeper than the default allows.
#![recursion_limit = "256"]

mod access;
mod cli;
mod config;
mod http;
mod import;
mod logging;
mod results;
mod server;
mod stored;
mod tasks;

use std::process::ExitCode;

use volans_shared::render::printable;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = cli::run();
    if let Err(error) = &outcome {
        // A message may quote stored text, which must not drive the terminal.
        let lines: Vec<_> = error.message.lines().map(printable).collect();
        eprintln!("error: {}", lines.join("\n"));
    }
    cli::outlast_guests();
    if outcome.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
