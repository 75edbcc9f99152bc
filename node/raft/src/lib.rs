//! Raft groups over QUIC.
