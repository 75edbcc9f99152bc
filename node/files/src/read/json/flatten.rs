//! Takes a nested record apart into cells. A member's column is named by the keys that lead to it, and whatever is
//! inside a list adds to the same columns.

use foldhash::HashMap;
use volans_shared::{Error, Result};

use crate::read::row::{Cell, Cells, MAX_COLUMNS, Sink};
use volans_columns::json::{Scanner, Token};

const ROOT: usize = 0;
const MAX_PATH_BYTES: usize = 1024;

pub(super) struct Flattener<'a> {
    /// The cells of the last record.
    pub(super) cells: Cells<'a>,
    places: Vec<Place>,
    stays_whole: bool,
}

/// A path into the records that has been seen.
#[derive(Default)]
struct Place {
    key: String,
    path: String,
    is_in_list: bool,
    column: Option<usize>,
    members: HashMap<String, usize>,
    items: Option<usize>,
    /// The member that came first in here last time, and the one that followed this place. Programs write every
    /// record in one order, so a single comparison finds most keys.
    first: Option<usize>,
    next: Option<usize>,
}

impl<'a> Flattener<'a> {
    pub(super) fn new(stays_whole: bool) -> Self {
        Self { cells: Cells::new(), places: vec![Place::default()], stays_whole }
    }

    /// Reads one value, and says whether it was an object.
    pub(super) fn record(&mut self, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<bool> {
        self.cells.clear();
        let token = scanner.value()?;
        if token == Token::Object && !self.stays_whole {
            self.members(ROOT, scanner, sink)?;
        } else {
            scanner.skip(&token)?;
        }
        Ok(token == Token::Object)
    }

    fn members(&mut self, parent: usize, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<()> {
        let mut last: Option<usize> = None;
        while let Some(key) = scanner.key()? {
            let guess = last.map_or(self.places[parent].first, |last| self.places[last].next);
            let place = match guess.filter(|guess| self.places[*guess].key == key) {
                Some(place) => place,
                None => self.member(parent, last, &key)?,
            };
            self.value(place, scanner, sink)?;
            last = Some(place);
        }
        Ok(())
    }

    fn items(&mut self, list: usize, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<()> {
        let items = match self.places[list].items {
            Some(items) => items,
            None => self.add(Place { path: self.places[list].path.clone(), is_in_list: true, ..Place::default() })?,
        };
        self.places[list].items = Some(items);
        if scanner.peek() == Some(b']') {
            self.column(items, sink)?;
        }
        while scanner.has_item()? {
            self.value(items, scanner, sink)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn value(&mut self, place: usize, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<()> {
        let cell = match scanner.value()? {
            Token::Object => return self.members(place, scanner, sink),
            Token::List => return self.items(place, scanner, sink),
            Token::Text(text) if !text.is_empty() => Cell::String(text),
            Token::Null | Token::Text(_) => return self.column(place, sink).map(drop),
            Token::Bool(value) => Cell::Bool(value),
            Token::Number(digits) => Cell::Number(digits),
        };
        let column = self.column(place, sink)?;
        self.cells.push((column, cell));
        Ok(())
    }

    #[inline(always)]
    fn column(&mut self, place: usize, sink: &mut impl Sink) -> Result<usize> {
        let place = &mut self.places[place];
        match place.column {
            Some(column) => Ok(column),
            None => Ok(*place.column.insert(sink.column(&place.path, place.is_in_list)?)),
        }
    }

    fn member(&mut self, parent: usize, after: Option<usize>, key: &str) -> Result<usize> {
        let Place { path, is_in_list, members, .. } = &self.places[parent];
        let place = match members.get(key) {
            Some(place) => *place,
            None => {
                let path = if parent == ROOT { key.to_owned() } else { format!("{path}.{key}") };
                let place =
                    self.add(Place { key: key.to_owned(), path, is_in_list: *is_in_list, ..Place::default() })?;
                self.places[parent].members.insert(key.to_owned(), place);
                place
            }
        };
        match after {
            Some(last) => self.places[last].next = Some(place),
            None => self.places[parent].first = Some(place),
        }
        Ok(place)
    }

    fn add(&mut self, place: Place) -> Result<usize> {
        if self.places.len() > 4 * MAX_COLUMNS || place.path.len() > MAX_PATH_BYTES {
            return Err(Error::limit(format!(
                "the records' keys pass the limit of {MAX_COLUMNS} columns, or of {MAX_PATH_BYTES} bytes for a name; \
                 --collection keeps such records whole"
            )));
        }
        self.places.push(place);
        Ok(self.places.len() - 1)
    }
}
