//! Durable state of a Volans node in redb.
