//! Scheduled tasks.

use volans_cluster::Node;

pub(crate) async fn run(_: Node) {}
