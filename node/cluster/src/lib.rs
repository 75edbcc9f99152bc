//! Actors, Raft groups, QUIC transport and placement of Volans.
