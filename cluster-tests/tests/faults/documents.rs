//! Collections are linearizable under faults.
