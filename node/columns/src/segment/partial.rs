//! Reading part of a paged column: its head, a range of its pages, or a few rows.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_shared::{Error, Result};

use super::Segment;
use super::format::Extent;
use crate::cache::{self, Key, Weigh};
use crate::codec::{Fetch, Head, PAGE_ROWS};
use crate::{Coded, Codes, Column, Dictionary, Domain, Pages, Rows, Source, Vector};

/// A column of fewer bytes is read whole, whatever is wanted of it.
const SMALL_COLUMN_BYTES: u64 = 256;
/// More rows than this are likely to touch most pages, and are gathered from the whole column.
const FEW_ROWS: usize = 1024;

/// What is cached of a column, beside the whole of it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ColumnPart {
    Head,
    Domain,
    /// A column in which only these pages are filled.
    Window(Range<usize>),
    RowPage(usize),
    TextPage(usize),
}

/// The memory behind the pages that were not read is never touched, and the domain is cached on its own.
struct Window {
    column: Arc<Column>,
    weight: usize,
}

impl Weigh for Window {
    fn weight(&self) -> usize {
        self.weight
    }
}

impl Weigh for Vector<'_> {
    fn weight(&self) -> usize {
        self.bytes()
    }
}

impl Weigh for Option<Arc<Head>> {
    fn weight(&self) -> usize {
        self.as_ref().map_or(0, |head| head.weight())
    }
}

/// One paged column of a segment.
pub(super) struct PagedColumn<'a> {
    segment: &'a Segment,
    extent: Extent,
    head: Arc<Head>,
}

impl Segment {
    /// `None` if there is no such field, or it is not paged.
    pub(super) fn paged(&self, table: &str, name: &str) -> Result<Option<PagedColumn<'_>>> {
        let extent = self.field_entry(table, name).map(|field| field.column);
        let Some(extent) = extent.filter(|extent| extent.len > SMALL_COLUMN_BYTES) else { return Ok(None) };
        let read = || Ok(Head::read(&self.fetch(extent), extent.len, self.rows(table))?.map(Arc::new));
        let head = cache::get_or_load(Key::Part(self.identity, extent.offset, ColumnPart::Head), read)?;
        Ok(Option::clone(&head).map(|head| PagedColumn { segment: self, extent, head }))
    }

    pub(super) fn paged_unless_cached(&self, table: &str, name: &str) -> Result<Option<PagedColumn<'_>>> {
        match self.field_entry(table, name).and_then(|field| cache::get::<Column>(&self.key(field.column))) {
            Some(_) => Ok(None),
            None => self.paged(table, name),
        }
    }

    fn fetch(&self, extent: Extent) -> impl Fetch<'static> {
        move |range: Range<u64>| {
            let end = extent.offset.checked_add(range.end);
            if range.end > extent.len || end.is_none_or(|end| end > self.size()) {
                return Err(Error::damaged("a page lies outside its column"));
            }
            self.bytes.read(extent.offset + range.start, (range.end - range.start) as usize).map(Cow::Owned)
        }
    }
}

impl PagedColumn<'_> {
    fn key(&self, part: ColumnPart) -> Key {
        Key::Part(self.segment.identity, self.extent.offset, part)
    }

    pub(super) fn pages(&self) -> Option<Pages> {
        let bounds = self.head.pages.iter().map(|page| page.least..=page.most).collect();
        Some(Pages { domain: self.head.numeric_domain()?, bounds })
    }

    /// It takes over the dictionary that windows have read, and with it all that is cached about that.
    pub(super) fn whole(&self) -> Result<Column> {
        let (fetch, key) = (self.segment.fetch(self.extent), self.key(ColumnPart::Domain));
        let domain = cache::get::<Domain>(&key)
            .map_or_else(|| self.head.read_domain(&fetch, true), |read| Ok(Domain::clone(&read)))?;
        cache::remove(&key);
        self.head.read_column(&fetch, domain, 0..self.head.pages.len())
    }

    /// `None` if the rows take over half of the pages, since the whole column then serves more queries for little more.
    pub(super) fn window(&self, rows: Range<usize>) -> Result<Option<Arc<Column>>> {
        let all = self.head.pages.len();
        let pages = (rows.start / PAGE_ROWS).min(all)..rows.end.div_ceil(PAGE_ROWS).min(all);
        if pages.is_empty() || 2 * pages.len() > all {
            return Ok(None);
        }
        let fetch = self.segment.fetch(self.extent);
        // Asking for the domain each time keeps it counted for as long as its windows are in use.
        let domain = cache::get_or_load(self.key(ColumnPart::Domain), || self.head.read_domain(&fetch, true))?;
        let key = self.key(ColumnPart::Window(pages.clone()));
        if let Some(window) = cache::get::<Window>(&key).filter(|window| window.column.domain.is_same(&domain)) {
            return Ok(Some(window.column.clone()));
        }
        let column = Arc::new(self.head.read_column(&fetch, Domain::clone(&domain), pages.clone())?);
        self.segment.place_terms(self.extent, &domain);
        let bytes = column.vector.bytes();
        let weight = if column.vector.offsets.is_some() { bytes } else { bytes / all * pages.len() };
        cache::insert(key, Window { column: column.clone(), weight });
        Ok(Some(column))
    }

    /// A column of just these rows, from only the pages that hold them and their texts. `None` if they are many.
    pub(super) fn rows(&self, rows: &[u32]) -> Result<Option<Column>> {
        let (numeric, texts) = (self.head.numeric_domain(), self.head.text_starts());
        if rows.len() > FEW_ROWS || (numeric.is_none() && texts.is_none()) {
            return Ok(None);
        }
        let fetch = self.segment.fetch(self.extent);
        let page_of = |row: &u32| *row as usize / PAGE_ROWS;
        let numbers = distinct(rows.iter().filter(|&&row| row != 0).map(page_of));
        let read = |&number: &usize| {
            let load = || self.head.read_rows(&fetch, number..number + 1, number..number + 1);
            cache::get_or_load(self.key(ColumnPart::RowPage(number)), load)
        };
        let pages = numbers.par_iter().map(read).collect::<Result<Vec<_>>>()?;
        let row = |row: &u32| match numbers.binary_search(&page_of(row)) {
            Ok(at) => pages[at].read(&Rows::Range(*row as usize % PAGE_ROWS..*row as usize % PAGE_ROWS + 1)),
            Err(_) => Ok(Vector::single(Codes::nulls(1))),
        };
        let greatest = self.head.pages.iter().map(|page| page.most).max().unwrap_or(0);
        let vector = Vector::concat(
            numeric.as_ref().map_or(greatest, Domain::max_code).max(greatest),
            &rows.iter().map(row).collect::<Result<Vec<_>>>()?,
        )?;
        let values = match (numeric, texts) {
            (Some(domain), _) if greatest <= domain.max_code() => Coded { domain, codes: vector.codes }.compact(),
            (_, Some((collation, starts))) => self.texts(&vector.codes, Dictionary::new(collation), &starts)?,
            _ => return Err(outside_domain()),
        };
        Ok(Some(Column::new(values.domain, Vector { offsets: vector.offsets, codes: values.codes })))
    }

    /// The codes, in a dictionary of only their texts. `starts` has the first code of each page of texts.
    fn texts(&self, codes: &Codes<'_>, mut dictionary: Dictionary, starts: &[u64]) -> Result<Coded<'static>> {
        let fetch = self.segment.fetch(self.extent);
        let used = distinct(codes.iter().filter(|&code| code != 0));
        let page_of = |code: &u64| starts.partition_point(|start| start <= code).checked_sub(1);
        let read = |codes: &[u64]| {
            let number = page_of(&codes[0]).ok_or_else(outside_domain)?;
            let page = cache::get_or_load(self.key(ColumnPart::TextPage(number)), || {
                self.head.read_text_page(&fetch, number)
            })?;
            let places = Vec::from_iter(codes.iter().map(|code| (code - starts[number]) as usize + 1));
            if places.iter().all(|&place| place <= page.len()) { Ok((page, places)) } else { Err(outside_domain()) }
        };
        for (page, places) in
            used.par_chunk_by(|a, b| page_of(a) == page_of(b)).map(read).collect::<Result<Vec<_>>>()?
        {
            places.into_iter().for_each(|place| dictionary.push(page.get(place)));
        }
        let ranks = codes.iter().map(|code| used.partition_point(|&other| other <= code) as u64);
        Ok(Coded { codes: Codes::collect(used.len() as u64, ranks), domain: Domain::Text(Arc::new(dictionary)) })
    }
}

fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items.dedup();
    items
}

fn outside_domain() -> Error {
    Error::damaged("a column has a code outside its domain")
}
