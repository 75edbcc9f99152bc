//! The command line. Each command is a module with its `Args` and its `run`.

mod backup;
mod check;
mod cluster;
mod connect;
mod console;
mod delete;
mod demo;
mod import;
mod query;
mod serve;
mod sql;
mod tables;
mod user;

use std::io::{self, ErrorKind, Write};

use clap::{CommandFactory, FromArgMatches};
use rustix::fs::{FileType, Mode, fchmod, fstat};
use volans_shared::{Error, Result};

pub(crate) use connect::outlast_guests;
use connect::{Connect, Connection};

use crate::config::Config;
use crate::logging;

#[derive(clap::Parser)]
#[command(name = "volans", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    connect: Connect,
}

const ABOUT: &str = "An analytical database for events, logs and linked records. With no command, opens the console.";

const EXAMPLES: &str = "Examples:
  volans demo
  volans sql \"SELECT carrier, avg(arr_delay) FROM 'flights.csv' GROUP BY carrier\"
  volans import flights.csv --into Travel.Flights
  volans serve";

#[derive(clap::Subcommand)]
enum Command {
    Demo(demo::Args),
    Console(console::Args),
    Sql(Box<sql::Args>),
    Query(Box<query::Args>),
    Import(Box<import::Args>),
    Tables(tables::Args),
    Delete(delete::Args),
    Serve(Box<Config>),
    Cluster(cluster::Args),
    User(user::Args),
    Backup(backup::BackupArgs),
    Restore(backup::RestoreArgs),
    Check(check::Args),
    /// Print a script that completes volans commands in a shell
    #[command(after_help = "Example:\n  volans completions bash > ~/.local/share/bash-completion/completions/volans")]
    Completions {
        shell: clap_complete::Shell,
    },
}

fn command() -> clap::Command {
    Cli::command().about(ABOUT).after_help(EXAMPLES)
}

pub(crate) fn run() -> Result<()> {
    let matches = command().get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    // Other commands own the terminal, and log only when they are asked to.
    if let (Ok(filter), false) = (std::env::var("VOLANS_LOG"), matches!(cli.command, Some(Command::Serve(_)))) {
        logging::start(&filter, logging::Format::Text)?;
    }
    let Some(chosen) = cli.command else { return console::open(&cli.connect) };
    match chosen {
        Command::Demo(args) => demo::run(args),
        Command::Console(args) => console::run(args),
        Command::Sql(args) => sql::run(*args),
        Command::Query(args) => query::run(*args),
        Command::Import(args) => import::run(*args),
        Command::Tables(args) => tables::run(args),
        Command::Delete(args) => delete::run(args),
        Command::Serve(config) => {
            serve::run(config.with_file(matches.subcommand_matches("serve").unwrap_or(&matches))?)
        }
        Command::Cluster(args) => cluster::run(args),
        Command::User(args) => user::run(args),
        Command::Backup(args) => backup::backup(args),
        Command::Restore(args) => backup::restore(args),
        Command::Check(args) => check::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command(), "volans", &mut script);
            print(script)
        }
    }
}

/// Writes to standard output. A reader that has left, such as `head`, is no error.
fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::invalid(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints a line that only the user should read. The shell has made the file of a redirection readable by all.
fn print_secret(secret: &str) -> Result<()> {
    if fstat(io::stdout()).is_ok_and(|output| FileType::from_raw_mode(output.st_mode).is_file()) {
        fchmod(io::stdout(), Mode::RUSR | Mode::WUSR).ok();
    }
    print(format!("{secret}\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_examples(command: &clap::Command) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(help.contains("Example") && help.contains("volans"), "{} has no example", command.get_name());
        assert!(command.get_about().is_some(), "{} has no summary", command.get_name());
        command.get_subcommands().for_each(assert_examples);
    }

    #[test]
    fn every_command_is_well_formed_and_has_an_example() {
        command().debug_assert();
        assert_examples(&command());
    }
}
