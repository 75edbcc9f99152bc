//! A blocking HTTP client for a node.
