//! Stored bytes, given valid checksums so that the decoders behind those are reached.

#![no_main]

use volans_columns::{Batch, Segment, merge};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let checksum = crc32fast::hash(bytes).to_le_bytes();
    if let Ok(batch) = Batch::decode(&[bytes, &checksum].concat()) {
        drop(merge(None, &[batch]));
    }
    let segment = [bytes, &(bytes.len() as u32).to_le_bytes(), &checksum, b"VSEG"].concat();
    if let Ok(segment) = Segment::open(Box::new(segment)) {
        drop((segment.statistics(), segment.verify()));
    }
});
