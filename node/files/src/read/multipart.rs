//! The files of a `multipart/form-data` body, which is how several files make one import.

use memchr::memmem;
use volans_shared::{Error, Result};

use super::{Input, MAX_FILES};

const MAX_HEADER_BYTES: usize = 8192;
const WINDOW_BYTES: usize = if cfg!(test) { 16 } else { 1 << 20 };

/// The files in a body of this content type: its parts if it is multipart, or else the body itself.
pub fn files_in(body: Input, content_type: &str) -> Result<Vec<Input>> {
    if !content_type.to_ascii_lowercase().starts_with("multipart/") {
        return Ok(vec![body]);
    }
    let boundary =
        parameter(content_type, "boundary").ok_or_else(|| Error::invalid("the content type has no boundary"))?;
    let delimiter = format!("\r\n--{boundary}").into_bytes();
    let ends = delimiter_ends(&body, &delimiter)?;
    if ends.len() < 2 || body.bytes(ends[ends.len() - 1], 2)? != b"--" {
        return Err(Error::invalid("the multipart body has no file, or is cut short"));
    }
    let length = |pair: &[u64]| (pair[1] - pair[0]).saturating_sub(delimiter.len() as u64);
    ends.windows(2).map(|pair| file(&body.section(pair[0], length(pair)))).collect()
}

/// The offset after each delimiter. The first needs no line end before it.
fn delimiter_ends(body: &Input, delimiter: &[u8]) -> Result<Vec<u64>> {
    let first = &delimiter[2..];
    let mut ends = Vec::from_iter((body.bytes(0, first.len())? == first).then_some(first.len() as u64));
    let finder = memmem::Finder::new(delimiter);
    for start in (0..body.size()).step_by(WINDOW_BYTES) {
        let window = body.bytes(start, WINDOW_BYTES + delimiter.len() - 1)?;
        ends.extend(finder.find_iter(&window).map(|at| start + (at + delimiter.len()) as u64));
        if ends.len() > MAX_FILES + 1 {
            return Err(Error::limit(format!("one import takes at most {MAX_FILES} files")));
        }
    }
    Ok(ends)
}

fn file(part: &Input) -> Result<Input> {
    let start = part.bytes(0, MAX_HEADER_BYTES)?;
    let end = memmem::find(&start, b"\r\n\r\n").ok_or_else(|| Error::invalid("a part of the body has no headers"))?;
    let headers = String::from_utf8_lossy(&start[..end]);
    let name = headers.lines().find_map(|header| parameter(header, "filename"));
    let name = name.ok_or_else(|| Error::invalid("a part of the body is no file; options go in the URL"))?;
    let mut file = part.section(end as u64 + 4, u64::MAX);
    file.name = name.to_owned();
    Ok(file)
}

fn parameter<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    let (_, value) = header.split_once(&format!("{name}="))?;
    match value.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next(),
        None => value.split(';').next().map(str::trim),
    }
}
