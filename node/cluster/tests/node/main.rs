//! Nodes in this process, through their public API. `cluster-tests` has the faults that need real processes.
#![cfg(test)]

mod backup;
mod cluster;
mod damage;
mod disks;
mod documents;
mod faults;
mod formats;
mod harness;
mod layers;
mod shards;
mod streams;
mod tables;
