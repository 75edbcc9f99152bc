//! The simulator: whole clusters of real nodes on one thread, with simulated time, network and disks, from a seed.
//!
//! | Module | Holds |
//! | --- | --- |
//! | `world` | machines, disks, the network, and how a seed is run |
//! | `faults` | what goes wrong |
//! | `workload` | what the clients do meanwhile |
//! | `history`, `replicas` | how a run is judged |
//! | `seeds` | the random runs |
//! | `scenarios` | particular faults, and the promises that hold under them |
#![cfg(test)]

mod faults;
mod history;
mod replicas;
mod scenarios;
mod seeds;
mod workload;
mod world;
