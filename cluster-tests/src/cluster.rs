//! Nodes that share a secret and a network.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tempfile::TempDir;
use volans_shared::api::ClusterStatus;
use volans_shared::client::Client;

use crate::node::free_address;
use crate::{Network, Node, eventually, volans};

/// How many lines of each node's log a failure shows.
const LOG_LINES: usize = 25;

/// A node is known by its place in `nodes`, which it keeps after it is removed.
pub struct Cluster {
    pub nodes: Vec<Node>,
    pub network: Network,
    is_relayed: bool,
    /// The nodes that clients should call, dead or alive: those that have joined and were not removed.
    pub(crate) members: Arc<Mutex<Vec<Client>>>,
    home: TempDir,
}

impl Cluster {
    /// A settled cluster whose packets pass through its [`Network`].
    pub fn start(nodes: usize) -> Self {
        Self::empty(true).grown_to(nodes)
    }

    /// A settled cluster whose nodes talk directly, for measuring.
    pub fn direct(nodes: usize) -> Self {
        Self::empty(false).grown_to(nodes)
    }

    /// One node in local mode. It is restarted with a peer port when a second is added.
    pub fn local() -> Self {
        let mut cluster = Self::empty(true);
        let mut node = Node::new(cluster.folder().join("node0"));
        node.start();
        node.await_health();
        cluster.members.lock().push(node.client());
        cluster.nodes.push(node);
        cluster
    }

    fn empty(is_relayed: bool) -> Self {
        let home = tempfile::Builder::new().prefix("volans-cluster-").tempdir().expect("a temporary folder");
        let secret = fs::File::create(home.path().join("secret")).expect("a file for the secret");
        assert!(volans().args(["cluster", "secret"]).stdout(secret).status().is_ok_and(|status| status.success()));
        Self { nodes: Vec::new(), network: Network::default(), is_relayed, members: Arc::default(), home }
    }

    fn grown_to(mut self, nodes: usize) -> Self {
        self.add_node();
        while self.nodes.len() < nodes {
            let node = self.prepare_node();
            self.nodes[node].start();
            self.members.lock().push(self.client(node));
        }
        self.settle();
        self
    }

    /// A scratch folder that goes with the cluster. The secret is its file `secret`.
    pub fn folder(&self) -> &Path {
        self.home.path()
    }

    pub fn client(&self, node: usize) -> Client {
        self.nodes[node].client()
    }

    /// The nodes that are running, paused or not.
    pub fn running(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&node| self.nodes[node].process_id().is_some()).collect()
    }

    /// Starts one more node, and waits until it serves. It may not hold any data yet.
    pub fn add_node(&mut self) -> usize {
        let node = self.prepare_node();
        self.nodes[node].start();
        self.nodes[node].await_health();
        self.members.lock().push(self.client(node));
        node
    }

    /// A node that will join through a running one, once it is started.
    pub fn prepare_node(&mut self) -> usize {
        if self.nodes.first().is_some_and(|first| first.advertised.is_none()) {
            self.nodes[0].stop();
            self.give_peer_port(0);
            self.nodes[0].start();
            self.nodes[0].await_health();
        }
        let (member, node) = (self.running().first().copied(), self.nodes.len());
        self.nodes.push(Node::new(self.folder().join(format!("node{node}"))));
        self.give_peer_port(node);
        if let Some(member) = member {
            self.point(node, member);
        }
        node
    }

    /// Has `node` join through `member`, should it start with an empty disk.
    pub fn point(&mut self, node: usize, member: usize) {
        let join = format!("--join={}", self.nodes[member].advertised.expect("the member has a peer port"));
        self.nodes[node].flags.retain(|flag| !flag.starts_with("--join="));
        self.nodes[node].flags.push(join);
    }

    fn give_peer_port(&mut self, node: usize) {
        let listen = free_address();
        let advertised = if self.is_relayed { self.network.attach(listen) } else { listen };
        let secret = format!("--secret={}", self.folder().join("secret").display());
        self.nodes[node].flags.extend([secret, format!("--peer-listen={listen}"), format!("--advertise={advertised}")]);
        self.nodes[node].advertised = Some(advertised);
    }

    /// Runs `volans cluster remove` at another node, as an operator would, and then kills `node` if it still runs.
    pub fn remove_node(&mut self, node: usize) {
        let other = self.running().into_iter().find(|&other| other != node).expect("another node");
        let (url, through) = (self.nodes[node].url(), self.nodes[other].url());
        let output = volans().args(["cluster", "remove", &url, "--url", &through]).output().expect("the binary runs");
        assert!(output.status.success(), "cannot remove {url}: {}", String::from_utf8_lossy(&output.stderr));
        self.members.lock().retain(|member| member.url() != url);
        self.nodes[node].kill();
    }

    /// Waits until every running node says that the cluster is settled, and that it consists of the running nodes.
    pub fn settle(&mut self) -> ClusterStatus {
        let running = self.running();
        let mut settled_at = |node: usize| {
            assert!(!self.nodes[node].has_ended(), "node {node} has ended");
            let status = self.client(node).with_timeout(Duration::from_secs(10)).cluster();
            let is_whole = |status: &ClusterStatus| status.nodes.iter().filter(|node| node.up).count() == running.len();
            status.clone().ok().filter(|status| status.settled && is_whole(status)).ok_or((node, status))
        };
        let all = || running.iter().map(|&node| settled_at(node)).collect::<Result<Vec<_>, _>>();
        eventually("the cluster to settle", all).swap_remove(0)
    }

    /// The running node that leads a group. Group 0 is the catalog.
    pub fn leader(&self, group: u64) -> usize {
        let leads = |&node: &usize| {
            let status = self.client(node).with_timeout(Duration::from_secs(5)).cluster().unwrap_or_default();
            status.groups.iter().any(|known| known.id == group && known.leader == Some(status.node))
        };
        eventually("a leader", || self.running().into_iter().find(leads).ok_or(group))
    }

    /// The running node that leads the group of a shard.
    pub fn leader_of_shard(&self, app: &str, shard: &str) -> usize {
        let shards = eventually("the shards", || self.client(self.running()[0]).shards(Some(app)));
        self.leader(shards.iter().find(|known| known.name == shard).expect("the shard exists").group)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        self.home.disable_cleanup(true);
        for (number, node) in self.nodes.iter().enumerate() {
            let log = node.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "node {number}, {}:\n{}\n",
                node.url(),
                lines[lines.len().saturating_sub(LOG_LINES)..].join("\n")
            );
        }
        eprintln!("The nodes' folders and logs are kept in {}", self.folder().display());
    }
}
