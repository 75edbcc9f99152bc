//! Keeps file descriptors in reserve. A replica that cannot open a file stops, so clients must never take the last ones.

use std::os::fd::{AsFd, AsRawFd};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The reserve is half of the limit on open files, and no more than this.
const MAX_RESERVE: u64 = 8192;

/// The usual soft limit of 1,024 is less than the connections and files of a busy node.
pub(super) fn raise_limit() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}

/// How many connections each port may hold: as many as are wanted, if that leaves the reserve alone.
pub(super) fn connections_per_port(wanted: usize, ports: usize) -> usize {
    let affordable = usize::try_from(outside_reserve()).map_or(wanted, |descriptors| (descriptors / ports).max(1));
    if affordable < wanted {
        tracing::warn!(
            max_connections = affordable,
            "the limit on open files is too low for --max-connections: raise it with `ulimit -n` or LimitNOFILE"
        );
    }
    affordable.min(wanted)
}

/// Whether a new connection took a descriptor of the reserve, and must be closed. That happens when the node holds
/// many files, or its limit was lowered while it ran. The system gives out the lowest free number, so the number shows
/// how many are in use.
pub(super) fn is_reserved(socket: impl AsFd) -> bool {
    u64::from(socket.as_fd().as_raw_fd().unsigned_abs()) >= outside_reserve()
}

fn outside_reserve() -> u64 {
    getrlimit(Resource::Nofile).current.map_or(u64::MAX, |limit| limit - (limit / 2).min(MAX_RESERVE))
}
