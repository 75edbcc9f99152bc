//! Tests that run real Volans processes under faults.
