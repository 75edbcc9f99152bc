//! Text in any encoding, as UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{
    BIG5, Decoder, DecoderResult, EUC_JP, EUC_KR, Encoding, GBK, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252,
};
use volans_shared::{Error, Result};

use super::input::{first_bytes, unreadable};

const BLOCK_BYTES: usize = 64 << 10;

pub(super) fn named(label: &str) -> Result<&'static Encoding> {
    let windows_page = || match label.to_ascii_lowercase().as_str() {
        "cp932" => Some(SHIFT_JIS),
        "cp936" => Some(GBK),
        "cp949" => Some(EUC_KR),
        "cp950" => Some(BIG5),
        "latin-1" => Some(WINDOWS_1252),
        _ => None,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).or_else(windows_page).ok_or_else(|| {
        Error::invalid(format!("unknown encoding {label:?}; give one like utf-8, utf-16le, windows-1252 or shift_jis"))
    })
}

/// The encoding that a file's first bytes give away: by a byte-order mark, or by the zeros of ASCII in UTF-16.
pub(super) fn marked(start: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(start).map(|(encoding, _)| encoding).or(match start {
        [1..=0xff, 0, 1..=0xff, 0, ..] => Some(UTF_16LE),
        [0, 1..=0xff, 0, 1..=0xff, ..] => Some(UTF_16BE),
        _ => None,
    })
}

/// The code page of a file that is not UTF-8, and a word as it then reads. None if the file is UTF-8 for the most
/// part, since any code page would then garble the rest.
pub(super) fn guess(mut bytes: impl Read) -> Result<Option<(&'static Encoding, String)>> {
    const ENOUGH_BYTES: usize = 1 << 20;
    const CONVINCING_BYTES: usize = 100;
    let mut sample = Vec::new();
    while sample.len() < ENOUGH_BYTES {
        let mut block = first_bytes(&mut bytes, ENOUGH_BYTES)?;
        if block.is_empty() {
            break;
        }
        // A block that ended within a character would count against the right encoding.
        while block.len() < 2 * ENOUGH_BYTES && block.last().is_some_and(|byte| *byte > b' ') {
            let Some(byte) = first_bytes(&mut bytes, 1)?.pop() else { break };
            block.push(byte);
        }
        sample.extend(block.split_inclusive(|byte| *byte == b'\n').filter(|line| !line.is_ascii()).flatten());
    }
    let (mut valid, mut invalid) = (0, 0);
    for chunk in sample.utf8_chunks() {
        valid += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    if valid >= invalid {
        return Ok(None);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, false);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    let (text, _) = encoding.decode_without_bom_handling(&sample);
    let word = text.split([',', ';', '\t', '"', '\n', '\r']).find(|word| !word.is_ascii()).unwrap_or_default();
    // These share most of their byte pairs, so only the frequencies of many characters tell them apart.
    let is_doubtful = [GBK, BIG5, EUC_KR, EUC_JP].contains(&encoding);
    if is_doubtful && sample.iter().filter(|byte| !byte.is_ascii()).count() < CONVINCING_BYTES {
        let advice = "give --encoding gbk, big5, euc-kr, euc-jp or the like";
        return Err(Error::invalid(format!(
            "it is not UTF-8, and has too little other text to tell what it is; {advice}"
        )));
    }
    Ok(Some((encoding, word.to_owned())))
}

/// The text as UTF-8, with no byte-order mark. What the encoding does not allow becomes a byte that UTF-8 does not,
/// so that it is found later, where lines are counted.
pub(super) fn as_utf8(bytes: Box<dyn Read + Send>, encoding: &'static Encoding) -> Result<Box<dyn Read + Send>> {
    let mut bytes = BufReader::with_capacity(BLOCK_BYTES, bytes);
    if encoding != UTF_8 {
        let decoder = Some(encoding.new_decoder_with_bom_removal());
        return Ok(Box::new(Transcoded { bytes, decoder, ready: io::Cursor::default() }));
    }
    if bytes.fill_buf().map_err(unreadable)?.starts_with("\u{feff}".as_bytes()) {
        bytes.consume(3);
    }
    Ok(Box::new(bytes))
}

struct Transcoded<R> {
    bytes: R,
    /// None once the text has ended.
    decoder: Option<Decoder>,
    ready: io::Cursor<Vec<u8>>,
}

impl<R: BufRead> Read for Transcoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.ready.read(buffer)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| count == 0 && !buffer.is_empty()) else {
                return Ok(count);
            };
            let source = self.bytes.fill_buf()?;
            let is_last = source.is_empty();
            let mut text = vec![0; BLOCK_BYTES];
            let (result, read, written) = decoder.decode_to_utf8_without_replacement(source, &mut text, is_last);
            text.truncate(written);
            if matches!(result, DecoderResult::Malformed(..)) {
                text.push(0xff);
            }
            self.bytes.consume(read);
            self.ready = io::Cursor::new(text);
            if is_last {
                self.decoder = None;
            }
        }
    }
}

pub(super) struct ReturnsAsLineFeeds<R>(pub(super) R);

impl<R: Read> Read for ReturnsAsLineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        buffer[..count].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(count)
    }
}
