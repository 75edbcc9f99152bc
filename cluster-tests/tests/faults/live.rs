//! Live queries across nodes.
