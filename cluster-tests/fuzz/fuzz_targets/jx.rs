//! The input is a JX query.

#![no_main]

use volans_shared::api::Language;

libfuzzer_sys::fuzz_target!(|text: &str| volans_fuzz::ask(Language::Jx, text.into()));
