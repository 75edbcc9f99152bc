//! The executor of Volans: runs a plan over columns.
