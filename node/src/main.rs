//! The `volans` binary.

fn main() {}
