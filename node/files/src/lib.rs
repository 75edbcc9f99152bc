//! Batches, CSV, JSON and Parquet in and out of Volans.
