//! `volans cluster`.

use volans_cluster::transport::Secret;
use volans_shared::api::{ClusterReport, ClusterStatus, GroupStatus, NodeStatus};
use volans_shared::client::{Client, is_unreachable};
use volans_shared::render::printable;
use volans_shared::{Error, ErrorKind, Result};

use super::{Connect, print};
use crate::config::format_bytes;

/// Make a cluster's secret, show its state, or remove a node
#[derive(clap::Args)]
#[command(after_help = "Example:\n  volans cluster status --url http://10.0.0.1:1123")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print a new random secret, which also serves as a token
    #[command(after_help = "Example:\n  volans cluster secret > cluster.secret")]
    Secret,
    /// Show the nodes and the groups
    #[command(after_help = "Example:\n  volans cluster status --url http://10.0.0.1:1123")]
    Status {
        /// How to show them
        #[arg(long, ignore_case = true, default_value = "table")]
        format: Format,
        /// Exit with 1 unless the cluster is settled, with all of its replicas
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        connect: Connect,
    },
    /// Drain a live node, or forget a dead one, and wait until other nodes hold its data
    #[command(after_help = "Example:\n  volans cluster remove 3 --url http://10.0.0.1:1123")]
    Remove {
        /// The node's id, or its HTTP or peer address
        node: String,
        #[command(flatten)]
        connect: Connect,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Json,
}

pub(super) fn run(args: Args) -> Result<()> {
    match args.action {
        Action::Secret => super::print_secret(&Secret::generate()?),
        Action::Status { format, check, connect } => status(&connect.open()?.client().cluster_report()?, format, check),
        Action::Remove { node, connect } => remove(connect.open()?.client(), &node),
    }
}

fn status(report: &ClusterReport, format: Format, check: bool) -> Result<()> {
    print(match format {
        Format::Table => describe(report),
        Format::Json => serde_json::to_string_pretty(report).map_err(Error::internal)? + "\n",
    })?;
    match (check, &report.warnings[..]) {
        (true, []) if !report.status.settled => Err(Error::unavailable("the cluster is not settled")),
        (true, [_, ..]) => Err(Error::unavailable(report.warnings.join("; "))),
        _ => Ok(()),
    }
}

fn remove(client: &Client, name: &str) -> Result<()> {
    let before = client.cluster_report()?;
    let id = find(&before.status, name)?;
    drain(client, id)?;
    let left = before.status.nodes.iter().filter(|node| node.id != id && !node.draining).count();
    if left < before.replicas {
        let (copies, wanted) = (if left == 1 { "copy" } else { "copies" }, before.replicas);
        eprintln!(
            "warning: the cluster keeps only {left} {copies} of its data, and --replicas asks for {wanted}: add a node"
        );
    }
    print(format!("Node {id} is removed.\n"))
}

fn drain(client: &Client, id: u64) -> Result<()> {
    loop {
        let Err(error) = client.remove_node(id) else { return Ok(()) };
        if error.kind != ErrorKind::Unavailable || is_unreachable(&error) {
            return Err(error);
        }
        // Draining outlasts a request's deadline if there is much to move.
        let status = client.cluster()?;
        let has_leaders = status.groups.iter().all(|group| group.leader.is_some());
        match status.nodes.iter().find(|node| node.id == id) {
            None => return Ok(()),
            Some(node) if node.draining && has_leaders => eprintln!("Node {id} is still draining."),
            Some(_) => return Err(error),
        }
    }
}

fn find(status: &ClusterStatus, name: &str) -> Result<u64> {
    let address = name.split_once("://").map_or(name, |(_, address)| address).trim_end_matches('/');
    let is_named = |node: &&NodeStatus| {
        node.id.to_string() == name || node.http == address || node.peer.as_deref() == Some(address)
    };
    // A node that came back with an empty disk has the addresses of its former self.
    match status.nodes.iter().filter(is_named).collect::<Vec<_>>()[..] {
        [node] => Ok(node.id),
        [] => Err(Error::not_found(format!("the cluster has no node '{name}': see `volans cluster status`"))),
        _ => Err(Error::invalid(format!(
            "several nodes have the address {name}: give an id from `volans cluster status`"
        ))),
    }
}

fn describe(ClusterReport { status, warnings, zones, .. }: &ClusterReport) -> String {
    let warnings: String = warnings.iter().map(|warning| format!("Warning: {}.\n", printable(warning))).collect();
    let zone = |(node, zone): (&String, &String)| [printable(node).into_owned(), printable(zone).into_owned()];
    let zones =
        if zones.is_empty() { String::new() } else { format!("\n{}", table(["NODE", "ZONE"], zones.iter().map(zone))) };
    let up = status.nodes.iter().filter(|node| node.up).count();
    let state = if status.settled { "settled" } else { "not settled" };
    let nodes = status.nodes.iter().map(|node| node_row(node, &status.groups));
    format!(
        "The cluster is {state}. Nodes up: {up} of {}.\n{warnings}\n{}\n{}{zones}",
        status.nodes.len(),
        table(["NODE", "STATE", "HTTP", "PEER", "GROUPS", "LEADS", "MEMORY", "DISK"], nodes),
        table(["GROUP", "LEADER", "VOTERS", "BEHIND"], status.groups.iter().map(group_row)),
    )
}

fn node_row(node: &NodeStatus, groups: &[GroupStatus]) -> [String; 8] {
    let state = match (node.up, node.draining) {
        (true, false) => "up",
        (true, true) => "draining",
        (false, _) => "down",
    };
    [
        node.id.to_string(),
        state.to_owned(),
        printable(&node.http).into_owned(),
        or_dash(node.peer.as_deref().map(printable)),
        groups.iter().filter(|group| group.voters.contains(&node.id)).count().to_string(),
        groups.iter().filter(|group| group.leader == Some(node.id)).count().to_string(),
        or_dash(node.load.as_ref().map(|load| format_bytes(load.memory_bytes))),
        or_dash(node.load.as_ref().map(|load| format_bytes(load.disk_bytes))),
    ]
}

fn group_row(group: &GroupStatus) -> [String; 4] {
    let behind = group.replicas.iter().filter_map(|replica| match replica.lag {
        Some(0) => None,
        Some(entries) => Some(format!("{} by {entries}", replica.node)),
        None => Some(format!("{} is silent", replica.node)),
    });
    [
        if group.id == 0 { "catalog".to_owned() } else { group.id.to_string() },
        or_dash(group.leader),
        group.voters.iter().map(u64::to_string).collect::<Vec<_>>().join(" "),
        or_dash(behind.reduce(|all, next| format!("{all}, {next}"))),
    ]
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = [header.map(str::to_owned)].into_iter().chain(rows).collect();
    let widths: [_; N] = std::array::from_fn(|at| rows.iter().map(|row| row[at].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}
