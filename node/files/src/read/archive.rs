//! Zip and tar archives, which are read as a folder is: their data files make one import.

use std::io::BufReader;
use std::sync::Arc;

use volans_shared::{Error, Result};
use zip::{CompressionMethod, ZipArchive};

use super::input::{Input, Spool, first_bytes, unreadable};
use super::listing::is_data_file;
use super::unpack::{ZipEntry, unpack};
use crate::text::quoted;

pub(crate) const MAX_FILES: usize = 10_000;
const TAR_MAGIC_AT: usize = 257;

/// How a file lies in its archive.
#[derive(Debug)]
pub(super) struct Member {
    pub(super) name: String,
    /// Such as `zip` or `gzip, tar`.
    pub(super) packing: String,
    pub(super) zip: Option<ZipEntry>,
}

/// The files in an archive, or else the input itself.
pub(crate) fn members(input: Input, spool: &Spool, notices: &mut Vec<String>) -> Result<Vec<Input>> {
    let unpacked = unpack(&input)?;
    let start = first_bytes(unpacked.bytes, TAR_MAGIC_AT + 8)?;
    let mut found = match (&start[..], unpacked.compression) {
        ([b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..], None) => match zip_members(&input)? {
            Some(members) => members,
            None => return Ok(vec![input]),
        },
        _ if !is_tar(&start) => return Ok(vec![input]),
        (_, None) => tar_members(&input, "tar")?,
        (_, Some(compression)) => {
            tar_members(&spool.keep(&input.name, unpack(&input)?.bytes)?, &format!("{compression}, tar"))?
        }
    };
    found.retain(|(member, bytes)| {
        let is_data = member.name.split('/').all(|part| matches!(part, "" | "." | "..") || is_data_file(part));
        let is_hidden = member.name.split('/').any(|part| part.len() > 2 && part.starts_with(['.', '_']));
        if !is_data && !is_hidden {
            notices.push(format!(
                "{}: passed over {}, which does not look like data",
                input.name,
                quoted(&member.name)
            ));
        }
        is_data && bytes.size() > 0
    });
    let is_alone = match found.len() {
        0 => return Err(Error::invalid("the archive holds no files with data")),
        count => count == 1,
    };
    let named = |(member, mut bytes): (Member, Input)| {
        bytes.name = if is_alone { input.name.clone() } else { format!("{}/{}", input.name, member.name) };
        bytes.member = Some(Arc::new(member));
        bytes
    };
    Ok(found.into_iter().map(named).collect())
}

pub(super) fn is_tar(start: &[u8]) -> bool {
    start.get(TAR_MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0"))
}

/// `None` for a spreadsheet, which is a zip too. The archive only finds the entries: its own readers would borrow it.
fn zip_members(input: &Input) -> Result<Option<Vec<(Member, Input)>>> {
    let mut archive = ZipArchive::new(BufReader::new(input.clone())).map_err(unreadable)?;
    if ["[Content_Types].xml", "content.xml"].iter().any(|name| archive.index_for_name(name).is_some()) {
        return Ok(None);
    }
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(unreadable)?;
        if entry.is_dir() || entry.size() == 0 {
            continue;
        }
        let is_deflated = match entry.compression() {
            _ if entry.encrypted() => return Err(Error::invalid("the zip is encrypted; unpack it first")),
            CompressionMethod::STORE => false,
            CompressionMethod::DEFLATE => true,
            _ => return Err(Error::invalid("the zip uses a method other than deflate; unpack it first")),
        };
        let (name, zip) =
            (String::from_utf8_lossy(entry.name_raw()).into_owned(), ZipEntry { is_deflated, checksum: entry.crc32() });
        let bytes = input.section(entry.data_start().unwrap_or(u64::MAX), entry.compressed_size());
        add(&mut members, Member { name, packing: "zip".to_owned(), zip: Some(zip) }, bytes)?;
    }
    Ok(Some(members))
}

fn tar_members(input: &Input, packing: &str) -> Result<Vec<(Member, Input)>> {
    let (mut archive, mut members, mut end) = (tar::Archive::new(input.clone()), Vec::new(), 0);
    for entry in archive.entries_with_seek().map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let (name, kind) = (String::from_utf8_lossy(&entry.path_bytes()).into_owned(), entry.header().entry_type());
        if kind.is_gnu_sparse() || kind.is_hard_link() {
            return Err(Error::invalid(format!(
                "{} is a sparse file or a hard link; unpack the archive first",
                quoted(&name)
            )));
        }
        end = entry.raw_file_position().saturating_add(entry.size());
        if kind.is_file() {
            let bytes = input.section(entry.raw_file_position(), entry.size());
            add(&mut members, Member { name, packing: packing.to_owned(), zip: None }, bytes)?;
        }
    }
    // An archive ends in blocks of zeros. Without them, files may be missing.
    if input.size().saturating_sub(end) < 512 {
        return Err(unreadable("the tar archive has no end"));
    }
    Ok(members)
}

fn add(members: &mut Vec<(Member, Input)>, member: Member, bytes: Input) -> Result<()> {
    members.push((member, bytes));
    if members.len() > MAX_FILES {
        return Err(Error::limit(format!("one import takes at most {MAX_FILES} files")));
    }
    Ok(())
}
