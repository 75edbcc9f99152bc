//! Doradus's bodies: schemas, and batches in JSON and XML. What is accepted must merge.

#![no_main]

use volans_columns::{Batch, merge};
use volans_files::batch::{self, Intent, Syntax};
use volans_fuzz::{SAMPLE, judge};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    judge(volans_lang::dql::schema::read(body));
    for syntax in [Syntax::Json, Syntax::Xml] {
        if let Some(batch) =
            judge(batch::read(body, syntax, &SAMPLE.application.schema, Intent::Add { overwrite: true }))
        {
            merge(None, &[Batch::decode(&batch.encode().unwrap()).unwrap()]).unwrap();
        }
    }
});
