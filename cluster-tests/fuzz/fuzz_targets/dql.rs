//! The input's lines are the filter, the metrics, the groups, the fields and the order.

#![no_main]

use volans_shared::api::Language;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let parameters = ["q", "m", "g", "f", "o"].into_iter().zip(text.split('\n')).filter(|(_, text)| !text.is_empty());
    volans_fuzz::ask(Language::Dql, parameters.collect());
});
