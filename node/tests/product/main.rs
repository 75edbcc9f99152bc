//! Tests of the real binary, through its commands and its ports. One module a topic.

mod backup;
mod bullet;
mod console;
mod docs;
mod doradus;
mod files;
mod follow;
mod harness;
mod jql;
mod jx;
mod pages;
mod postgres;
mod shell;
mod sql;
