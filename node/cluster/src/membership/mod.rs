//! Which nodes make up the cluster, and which of them hold each group.
//!
//! Three loops cooperate through the catalog alone. The [`balancer`], on the catalog's leader, records where each group
//! should be. Each node's [`reconciler`] opens and removes its replicas to match. Each group's leader runs a [`mover`],
//! which changes the group's voters and reports when they are as wanted.

pub(crate) mod balancer;
pub(crate) mod identity;
pub(crate) mod join;
pub(crate) mod monitor;
mod mover;
mod reconciler;
mod replacement;
pub(crate) mod status;

pub(crate) use self::reconciler::Reconciler;
