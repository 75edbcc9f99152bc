//! The terminal console of Volans.
