//! A backup that is taken under load.
