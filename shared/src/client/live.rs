//! Following live queries, and publishing to streams.
