//! A whole import of any format: unpacking, sniffing, reading, inferring and building batches or documents.

#![no_main]

use volans_files::import::{Discard, Import, Settings, Spool, TailFormat};
use volans_fuzz::judge;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let spool = Spool { folder: std::env::temp_dir().into(), max_bytes: 1 << 24 };
    for (name, switch) in [("file", None), ("file.log", Some("skip-bad-rows")), ("file", Some("collection"))] {
        let settings = Settings::parse(switch.map(|switch| (switch, ""))).expect("a known switch");
        let import = Import { destination: &Discard, name: "T", settings: &settings, spool: &spool, watch: &|_| Ok(()) };
        judge(spool.keep(name, bytes).and_then(|input| import.run(vec![input])));
        if let Some(format) = judge(TailFormat::sniff(name, bytes, &settings)).flatten() {
            let records = &bytes[format.data_start()..];
            format.body(&records[..format.whole_length(records, false)]);
        }
    }
});
