//! Clusters on one machine, from the command line.

mod soak;

use std::process::{Command, ExitCode};
use std::time::Duration;

use clap::Parser;
use volans_cluster_tests::Cluster;

/// Starts real nodes on loopback. VOLANS_BINARY names the binary; by default it is the one beside this program.
#[derive(Parser)]
enum Lab {
    /// Start a cluster, wait until it is settled, and run a command against it
    #[command(after_help = "Example:\n  lab run --nodes 3 -- volans cluster status --url {url}")]
    Run {
        #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
        nodes: u8,
        /// An argument with {urls} in it is repeated for each node, as in --url={urls}; {url} is the first node's
        #[arg(required = true, last = true)]
        command: Vec<String>,
    },
    /// Put five nodes under load and random faults, and check every answer
    #[command(after_help = "Example:\n  lab soak --seconds 1200 --seed 1")]
    Soak {
        #[arg(long, default_value_t = 60)]
        seconds: u64,
        /// Chooses the faults and the writes; their timing is the machine's
        #[arg(long, default_value_t = 1)]
        seed: u64,
        /// Each of the eight clients rests about this long between requests
        #[arg(long, default_value_t = 100)]
        pace_ms: u64,
    },
}

fn main() -> ExitCode {
    match Lab::parse() {
        Lab::Run { nodes, command } => run(nodes.into(), &command),
        Lab::Soak { seconds, seed, pace_ms } => {
            soak::run(Duration::from_secs(seconds), seed, Duration::from_millis(pace_ms));
            ExitCode::SUCCESS
        }
    }
}

fn run(nodes: usize, command: &[String]) -> ExitCode {
    let cluster = Cluster::direct(nodes);
    let expand = |word: &String| {
        let nodes = if word.contains("{urls}") { &cluster.nodes[..] } else { &cluster.nodes[..1] };
        nodes.iter().map(|node| word.replace("{urls}", &node.url()).replace("{url}", &node.url())).collect::<Vec<_>>()
    };
    let status = Command::new(&command[0]).args(command[1..].iter().flat_map(expand)).status();
    let status = status.unwrap_or_else(|error| panic!("cannot run {}: {error}", command[0]));
    if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
