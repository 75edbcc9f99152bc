//! Holds runs, masks and the tail to a model made of maps.
