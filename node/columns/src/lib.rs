//! Columns, codecs, kernels and segment building for Volans.
