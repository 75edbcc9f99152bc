//! Live queries on a cluster.

use std::sync::Arc;

use volans_columns::Batch;

use crate::Node;
use crate::transport::Stream;

#[derive(Default)]
pub(crate) struct Live {}

pub(crate) async fn batch_added(_: &Node, _: &str, _: &Arc<Batch>) {}

pub(crate) async fn serve(_: Node, _: Stream) {}
