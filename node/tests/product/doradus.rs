//! Doradus's routes.
