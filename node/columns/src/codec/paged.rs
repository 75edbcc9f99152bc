//! Large columns, in pages that can each be read, checked and decoded alone.
//!
//! ```text
//! paged = 4, length of head: u32, CRC-32 of head: u32, head, page...
//! page  = [numbers: each row's length], codes          of 65,536 rows, from row 0
//!       | dictionary                                   about 256 KiB of the domain's texts
//!       | domain                                       any other domain
//! ```
//!
//! The head is the versioned bincode of [`Head`]. It gives the place and CRC-32 of each page, and the least and greatest
//! code in each page of rows.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Collation, Result};

use super::bytes::{Reader, Writer, damaged};
use super::text::{self, FrontCoded};
use super::{PAGED, floats, numbers, offsets_of, read_domain, within, write_codes, write_domain};
use crate::cache::Weigh;
use crate::{Code, Codes, Column, Dictionary, Domain, Ints, Vector, kernels, with_codes, with_width};

const HEAD: Format = Format { name: "a column's head", version: 2 };
pub const PAGE_ROWS: usize = 1 << 16;
const TEXT_PAGE_BYTES: usize = 256 << 10;
/// The tag, and the head's length and checksum.
const PREFIX_BYTES: u64 = 9;
/// No codec makes more than this of one byte. It bounds what a damaged head could make a reader allocate.
const MOST_EXPANSION: u64 = 1 << 23;

/// Gives a range of a column's bytes, unchecked.
pub(crate) trait Fetch<'a>: Fn(Range<u64>) -> Result<Cow<'a, [u8]>> + Sync {}

impl<'a, F: Fn(Range<u64>) -> Result<Cow<'a, [u8]>> + Sync> Fetch<'a> for F {}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Head {
    /// Where the pages begin.
    #[serde(skip)]
    start: u64,
    /// With row 0.
    rows: usize,
    is_list: bool,
    domain: StoredDomain,
    pub(crate) pages: Vec<RowPage>,
}

#[derive(Debug, Serialize, Deserialize)]
enum StoredDomain {
    Ints(Ints),
    Floats,
    Text(Collation, Vec<TextPage>),
    Values(Place),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Place {
    /// From the end of the head.
    offset: u64,
    len: u32,
    checksum: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RowPage {
    place: Place,
    codes: u32,
    /// Both null if the page has no value.
    pub(crate) least: u64,
    pub(crate) most: u64,
}

#[derive(Debug, Serialize, Deserialize)]
struct TextPage {
    place: Place,
    entries: u32,
    bytes: u32,
}

pub(super) fn is_worth_paging(column: &Column) -> bool {
    column.vector.rows() > PAGE_ROWS
        || matches!(&column.domain, Domain::Text(texts) if texts.weight() > 2 * TEXT_PAGE_BYTES)
}

pub(super) fn encode(Column { domain, vector, .. }: &Column) -> Result<Vec<u8>> {
    let encode_rows = |first: usize| {
        let rows = first..vector.rows().min(first + PAGE_ROWS);
        let codes = vector.codes.slice(vector.span(first).start..vector.span(rows.end - 1).end);
        let mut out = Writer::default();
        if let Some(offsets) = &vector.offsets {
            numbers::write(&mut out, &kernels::lengths(&offsets[rows.start..=rows.end]))?;
        }
        write_codes(&mut out, domain, &codes)?;
        Ok((out.finish(), codes.len() as u32, with_codes!(&codes, |codes| (kernels::min(codes), kernels::max(codes)))))
    };
    let rows = (0..vector.rows()).into_par_iter().step_by(PAGE_ROWS).map(encode_rows).collect::<Result<Vec<_>>>()?;
    let mut body = Vec::new();
    let mut append = |page: Vec<u8>| {
        let place = Place { offset: body.len() as u64, len: page.len() as u32, checksum: crc32fast::hash(&page) };
        body.extend(page);
        place
    };
    let pages =
        rows.into_iter().map(|(page, codes, (least, most))| RowPage { place: append(page), codes, least, most });
    let pages = pages.collect();
    let domain = match domain {
        Domain::Ints(ints) => StoredDomain::Ints(*ints),
        Domain::Floats => StoredDomain::Floats,
        Domain::Text(texts) => {
            let pages = encode_texts(texts)?.into_iter().map(|(page, entries, bytes)| TextPage {
                place: append(page),
                entries,
                bytes,
            });
            StoredDomain::Text(texts.collation(), pages.collect())
        }
        Domain::Values(..) => {
            let mut out = Writer::default();
            write_domain(&mut out, domain)?;
            StoredDomain::Values(append(out.finish()))
        }
    };
    let head =
        HEAD.encode(&Head { start: 0, rows: vector.rows(), is_list: vector.offsets.is_some(), domain, pages })?;
    Ok([&[PAGED][..], &(head.len() as u32).to_le_bytes(), &crc32fast::hash(&head).to_le_bytes(), &head, &body].concat())
}

/// Each page, with how many entries it has and how many bytes they take.
fn encode_texts(texts: &Dictionary) -> Result<Vec<(Vec<u8>, u32, u32)>> {
    let (mut pages, mut first, mut bytes) = (Vec::new(), 1, 0);
    for code in 1..=texts.len() {
        bytes += texts.get(code).len();
        if bytes >= TEXT_PAGE_BYTES || code == texts.len() {
            pages.push((first..code + 1, bytes as u32));
            (first, bytes) = (code + 1, 0);
        }
    }
    let encode = |(codes, bytes): (Range<usize>, u32)| {
        let (mut out, entries) = (Writer::default(), codes.len() as u32);
        text::write(&mut out, texts, codes).map(|()| (out.finish(), entries, bytes))
    };
    pages.into_par_iter().map(encode).collect()
}

impl Head {
    /// `None` if the column, which has `len` bytes and must have so many rows, is not paged.
    pub(crate) fn read<'a>(fetch: &impl Fetch<'a>, len: u64, rows: usize) -> Result<Option<Self>> {
        let prefix = fetch(0..PREFIX_BYTES.min(len))?;
        let Some((&PAGED, rest)) = prefix.split_first() else { return Ok(None) };
        let (&[head_len, checksum], _) = rest.as_chunks() else { return Err(damaged("it ends early")) };
        let (head_len, checksum) = (u32::from_le_bytes(head_len), u32::from_le_bytes(checksum));
        let head = HEAD.decode(&Place { offset: 0, len: head_len, checksum }.read(fetch, PREFIX_BYTES)?)?;
        let head = Self { start: PREFIX_BYTES + u64::from(head_len), ..head };
        if head.rows.checked_sub(1) != Some(rows) || !head.is_consistent(len) {
            return Err(damaged("its head does not fit it"));
        }
        Ok(Some(head))
    }

    fn is_consistent(&self, len: u64) -> bool {
        let codes: u64 = self.pages.iter().map(|page| u64::from(page.codes)).sum();
        let texts: u64 = self.text_pages().iter().map(|page| u64::from(page.entries) + u64::from(page.bytes)).sum();
        let is_filled =
            |(number, page): (usize, &RowPage)| page.codes as usize == self.rows_of(number..number + 1).len();
        self.pages.len() == self.rows.div_ceil(PAGE_ROWS)
            && codes <= u32::MAX.into()
            && codes.max(texts) <= len.saturating_mul(MOST_EXPANSION)
            && (self.is_list || self.pages.iter().enumerate().all(is_filled))
            && !matches!(self.domain, StoredDomain::Ints(ints) if !ints.is_valid())
    }

    fn text_pages(&self) -> &[TextPage] {
        if let StoredDomain::Text(_, pages) = &self.domain { pages } else { &[] }
    }

    /// The rows of some pages, with row 0 in the first.
    pub(crate) fn rows_of(&self, pages: Range<usize>) -> Range<usize> {
        pages.start * PAGE_ROWS..self.rows.min(pages.end * PAGE_ROWS)
    }

    /// The domain, if it takes no reading.
    pub(crate) fn numeric_domain(&self) -> Option<Domain> {
        match self.domain {
            StoredDomain::Ints(ints) => Some(Domain::Ints(ints)),
            StoredDomain::Floats => Some(Domain::Floats),
            StoredDomain::Text(..) | StoredDomain::Values(_) => None,
        }
    }

    /// For text, its collation, and the code that each of its pages begins with.
    pub(crate) fn text_starts(&self) -> Option<(Collation, Vec<u64>)> {
        let StoredDomain::Text(collation, pages) = &self.domain else { return None };
        let starts = pages.iter().scan(1, |next, page| Some(std::mem::replace(next, *next + u64::from(page.entries))));
        Some((*collation, starts.collect()))
    }

    pub(crate) fn read_text_page<'a>(&self, fetch: &impl Fetch<'a>, number: usize) -> Result<Dictionary> {
        let page = &self.text_pages()[number];
        let texts = text::read(&mut Reader::new(&page.place.read(fetch, self.start)?))?;
        if texts.len() == page.entries as usize {
            Ok(texts)
        } else {
            Err(damaged("a page of texts has the wrong size"))
        }
    }

    pub(crate) fn read_domain<'a>(&self, fetch: &impl Fetch<'a>, is_cacheable: bool) -> Result<Domain> {
        let (collation, pages) = match &self.domain {
            StoredDomain::Ints(ints) => return Ok(Domain::Ints(*ints)),
            StoredDomain::Floats => return Ok(Domain::Floats),
            StoredDomain::Values(place) => {
                return read_domain(&mut Reader::new(&place.read(fetch, self.start)?), false);
            }
            StoredDomain::Text(collation, pages) => (*collation, pages),
        };
        let (sizes, counts) =
            (pages.iter().map(|page| page.bytes as usize), pages.iter().map(|page| page.entries as usize));
        let (mut bytes, mut ends) = (vec![0; sizes.clone().sum()], vec![0; counts.clone().sum::<usize>() + 1]);
        let offsets = Vec::from_iter(sizes.clone().scan(0, |next, size| Some(std::mem::replace(next, *next + size))));
        let parts = (pages, split(&mut bytes, sizes), split(&mut ends[1..], counts), offsets).into_par_iter();
        parts.try_for_each(|(page, bytes, ends, offset)| {
            FrontCoded::read(&mut Reader::new(&page.place.read(fetch, self.start)?))?.expand(bytes, ends, offset)
        })?;
        let texts = text::from_parts(collation, bytes, ends)?;
        Ok(Domain::Text(Arc::new(if is_cacheable { texts.cacheable() } else { texts })))
    }

    /// The rows of the pages `wanted`, in a vector of the pages `within`, whose other rows have no values.
    pub(crate) fn read_rows<'a>(
        &self,
        fetch: &impl Fetch<'a>,
        wanted: Range<usize>,
        within: Range<usize>,
    ) -> Result<Vector<'static>> {
        let codes_of = |number: usize| {
            if self.is_list && !wanted.contains(&number) { 0 } else { self.pages[number].codes as usize }
        };
        let (total, before) =
            (within.clone().map(codes_of).sum(), (within.start..wanted.start).map(codes_of).sum::<usize>());
        let rows_before = (wanted.start - within.start) * PAGE_ROWS;
        let mut lengths = vec![0_u32; if self.is_list { self.rows_of(within).len() } else { 0 }];
        let own_lengths = if self.is_list { &mut lengths[rows_before..] } else { &mut [] };
        let greatest = self.pages.iter().map(|page| page.most).max().unwrap_or(0);
        let codes = if matches!(self.domain, StoredDomain::Floats) {
            let mut codes = vec![0; total];
            self.read_pages(fetch, wanted, own_lengths, &mut codes[before..], floats::read_into)?;
            Codes::from(codes)
        } else {
            with_width!(greatest, |C| {
                let mut codes = vec![C::NULL; total];
                let read = |input: &mut Reader<'_>, codes: &mut [C]| numbers::read_into(input, greatest, codes);
                self.read_pages(fetch, wanted, own_lengths, &mut codes[before..], read)?;
                Codes::from(codes)
            })
        };
        Ok(if self.is_list { Vector::lists(offsets_of(&lengths.into(), total)?, codes) } else { Vector::single(codes) })
    }

    fn read_pages<'a, C: Code>(
        &self,
        fetch: &impl Fetch<'a>,
        pages: Range<usize>,
        lengths: &mut [u32],
        codes: &mut [C],
        read_codes: impl Fn(&mut Reader<'_>, &mut [C]) -> Result<()> + Sync,
    ) -> Result<()> {
        let rows = pages.clone().map(|number| if self.is_list { self.rows_of(number..number + 1).len() } else { 0 });
        let pages = &self.pages[pages];
        // The pages of rows follow each other, so one read takes them all.
        let Some((first, last)) = pages.first().zip(pages.last()) else { return Ok(()) };
        let (start, end) = (first.place.range(self.start).start, last.place.range(self.start).end);
        let all = fetch(start..end.max(start))?;
        let fetch = &within(&all, start);
        let parts = (pages, split(lengths, rows), split(codes, pages.iter().map(|page| page.codes as usize)));
        parts.into_par_iter().try_for_each(|(page, lengths, codes)| {
            let bytes = page.place.read(fetch, self.start)?;
            let mut input = Reader::new(&bytes);
            if self.is_list {
                numbers::read_into(&mut input, u32::MAX.into(), lengths)?;
            }
            read_codes(&mut input, codes)
        })
    }

    /// A column of which only the pages `wanted` are read. Its other rows have no values.
    pub(crate) fn read_column<'a>(
        &self,
        fetch: &impl Fetch<'a>,
        domain: Domain,
        wanted: Range<usize>,
    ) -> Result<Column> {
        let vector = self.read_rows(fetch, wanted, 0..self.pages.len())?;
        if self.pages.iter().any(|page| page.most > domain.max_code()) || vector.row(0).next().is_some() {
            return Err(damaged("a code is outside its domain"));
        }
        Ok(Column::new(domain, vector))
    }
}

impl Place {
    fn range(self, start: u64) -> Range<u64> {
        let offset = start.saturating_add(self.offset);
        offset..offset.saturating_add(self.len.into())
    }

    fn read<'a>(self, fetch: &impl Fetch<'a>, start: u64) -> Result<Cow<'a, [u8]>> {
        let bytes = fetch(self.range(start))?;
        if crc32fast::hash(&bytes) == self.checksum { Ok(bytes) } else { Err(damaged("a page fails its checksum")) }
    }
}

/// The start of `items`, cut into parts of these lengths.
fn split<T>(mut items: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| items.split_off_mut(..length).unwrap_or_default()).collect()
}

impl Weigh for Head {
    fn weight(&self) -> usize {
        size_of_val(&self.pages[..]) + size_of_val(self.text_pages())
    }
}
