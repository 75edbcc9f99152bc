//! The types that peers send each other.

#![no_main]

use volans_engine::{Inputs, Partial};
use volans_shared::plan::write::Write;
use volans_shared::plan::{Outcome, Plan};
use volans_shared::schema::Schema;
use volans_shared::wire::Format;

const FORMAT: Format = Format { name: "a message", version: 1 };

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    drop(FORMAT.decode::<Plan>(bytes));
    drop(FORMAT.decode::<Partial>(bytes));
    drop(FORMAT.decode::<Inputs>(bytes));
    drop(FORMAT.decode::<Outcome>(bytes));
    drop(FORMAT.decode::<Write>(bytes));
    drop(FORMAT.decode::<Schema>(bytes));
});
