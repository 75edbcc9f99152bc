//! Backup, restore and check.
