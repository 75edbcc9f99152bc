//! What a client of PostgreSQL's protocol sends: messages, and the statements, values and rows inside them.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| volans_postgres::fuzzing::read_messages(bytes));
