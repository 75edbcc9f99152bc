//! What a [`Node`](crate::Node) offers its callers, besides running plans.

mod applications;
mod collections;
mod loads;
mod metrics;
mod running;
mod shards;
mod status;

pub use loads::Load;
pub(crate) use metrics::Meters;
pub(crate) use running::RunningQueries;
pub use running::Tracked;
