//! Collections, and EJDB's protocol.
