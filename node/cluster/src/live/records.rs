//! Cuts published text, a JSON object a line, into blocks of documents.

use rayon::prelude::*;
use volans_columns::Documents;
use volans_shared::{Error, Result};

/// Each query has a fixed cost for each block, so blocks are as large as still keeps every core busy.
const BLOCK_BYTES: std::ops::RangeInclusive<usize> = 256 << 10..=8 << 20;

/// Checks every line. The error counts lines from `first_line`.
pub(super) fn cut(text: &[u8], first_line: u64) -> Result<Vec<Documents>> {
    let read = |&(start, end): &(usize, usize)| {
        let lines = str::from_utf8(&text[start..end]).map_err(|error| (error.valid_up_to(), "it is not UTF-8".into()));
        lines.and_then(Documents::of_lines).map_err(|(at, cause)| {
            let line = first_line + memchr::memchr_iter(b'\n', &text[..start + at]).count() as u64;
            Error::invalid(format!("line {line}: {cause}"))
        })
    };
    // Collected before they are judged, so that the error is that of the first bad block.
    spans(text).par_iter().with_max_len(1).map(read).collect::<Vec<_>>().into_iter().collect()
}

/// Runs of whole lines.
fn spans(text: &[u8]) -> Vec<(usize, usize)> {
    let threads = rayon::current_num_threads();
    let blocks = text.len().div_ceil(*BLOCK_BYTES.end()).max(1).next_multiple_of(threads);
    let size = text.len().div_ceil(blocks).max(*BLOCK_BYTES.start());
    let (mut spans, mut start) = (Vec::new(), 0);
    while start < text.len() {
        let least = text.len().min(start + size);
        let end = memchr::memchr(b'\n', &text[least..]).map_or(text.len(), |at| least + at + 1);
        spans.push((start, end));
        start = end;
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_hold_every_record_in_order() {
        let text: String = (0..60_000).map(|n| format!("{{\"n\":{n}}}\r\n\n")).collect();
        let blocks = cut(text.as_bytes(), 1).unwrap();
        assert!(blocks.len() > 1 || rayon::current_num_threads() == 1);
        let records = blocks.iter().flat_map(Documents::iter).map(|(_, text)| text);
        assert!(records.eq(text.split_whitespace()));
    }

    #[test]
    fn the_first_bad_line_is_named() {
        let deep = format!("{}1{}", r#"{"a":"#.repeat(200), "}".repeat(200));
        let lines: [&[u8]; 7] = [
            b"[1]",
            b"{\"a\":1e999}",
            b"{\"a\":\"\\ud800\"}",
            b"{} {}",
            b"{\"a\":",
            b"{\"a\":\"\xff\"}",
            deep.as_bytes(),
        ];
        for bad in lines {
            let text = [&b"{\"n\":1}\n".repeat(70_000)[..], bad, b"\n{}\n?"].concat();
            let error = cut(&text, 11).map(drop).unwrap_err();
            assert!(error.message.starts_with("line 70011: "), "{error}");
        }
    }
}
