//! Answers that span nodes are exact.
