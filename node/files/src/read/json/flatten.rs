//! Takes a nested record apart into cells.
//!
//! A member's column is named by the keys that lead to it. Inside a list, each column gets one cell for each item, null
//! where the item lacks that key, so that the columns' arrays pair up.

use foldhash::HashMap;
use volans_columns::json::{Scanner, Token};
use volans_shared::{Error, Result};

use crate::read::row::{Cell, Cells, MAX_COLUMNS, Sink};

const ROOT: usize = 0;
const MAX_PATH_BYTES: usize = 1024;
/// Items that each have other keys are padded to the square of their number.
const MAX_RECORD_CELLS: usize = 1 << 23;

pub(super) struct Flattener<'a> {
    /// The cells of the last record.
    pub(super) cells: Cells<'a>,
    text: &'a str,
    paths: Vec<Path>,
    /// The paths whose `count` is not 0.
    counted: Vec<usize>,
    stays_whole: bool,
}

/// A path into the records that has been seen.
#[derive(Default)]
struct Path {
    key: String,
    name: String,
    /// How many lists it lies in.
    depth: usize,
    /// For a member inside a list, the path of the innermost list's items.
    item: Option<usize>,
    /// In this record: for a list's items, how many have begun; for a member of them, how many it has cells for.
    count: usize,
    column: Option<usize>,
    members: HashMap<String, usize>,
    items: Option<usize>,
    /// For a list within a list, the path that keeps its JSON.
    json: Option<usize>,
    /// The member that came first in here last time, and the one that followed this path. Programs write every
    /// record in one order, so a single comparison finds most keys.
    first: Option<usize>,
    next: Option<usize>,
}

impl<'a> Flattener<'a> {
    pub(super) fn new(text: &'a str, stays_whole: bool) -> Self {
        Self { cells: Cells::new(), text, paths: vec![Path::default()], counted: Vec::new(), stays_whole }
    }

    /// Reads one value, and says whether it was an object.
    pub(super) fn record(&mut self, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<bool> {
        self.cells.clear();
        self.counted.drain(..).for_each(|path| self.paths[path].count = 0);
        let token = scanner.value()?;
        if token == Token::Object && !self.stays_whole {
            self.members(ROOT, scanner, sink)?;
        } else {
            scanner.skip(&token)?;
        }
        for at in 0..self.counted.len() {
            if let Some(item) = self.paths[self.counted[at]].item {
                self.pad(self.counted[at], self.paths[item].count)?;
            }
        }
        Ok(token == Token::Object)
    }

    fn members(&mut self, parent: usize, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<()> {
        let mut last: Option<usize> = None;
        while let Some(key) = scanner.key()? {
            let guess = last.map_or(self.paths[parent].first, |last| self.paths[last].next);
            let path = match guess.filter(|guess| self.paths[*guess].key == key) {
                Some(path) => path,
                None => self.member(parent, last, &key)?,
            };
            self.value(path, scanner, sink)?;
            last = Some(path);
        }
        Ok(())
    }

    /// The scanner has just passed the list's opening bracket.
    fn list(&mut self, list: usize, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<()> {
        let (start, depth) = (scanner.offset() - 1, self.paths[list].depth);
        let items = match self.paths[list].items {
            Some(items) => items,
            None => self.add(Path { name: self.paths[list].name.clone(), depth: depth + 1, ..Path::default() })?,
        };
        self.paths[list].items = Some(items);
        if scanner.peek() == Some(b']') {
            self.push(items, Cell::EmptyList, sink)?;
        }
        while scanner.has_item()? {
            self.count(items);
            self.value(items, scanner, sink)?;
        }
        // A list within a list is flattened, so its JSON is kept too, to show which items belong together.
        if depth == 1 {
            let json = match self.paths[list].json {
                Some(json) => json,
                None => self.add(self.child(list, "json"))?,
            };
            self.paths[list].json = Some(json);
            self.push(json, Cell::Text(self.text[start..scanner.offset()].into()), sink)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn value(&mut self, path: usize, scanner: &mut Scanner<'a>, sink: &mut impl Sink) -> Result<()> {
        let cell = match scanner.value()? {
            Token::Object => return self.members(path, scanner, sink),
            Token::List => return self.list(path, scanner, sink),
            Token::Text(text) if text.is_empty() => Cell::EmptyText,
            Token::Text(text) => Cell::String(text),
            Token::Null if self.paths[path].depth > 0 => Cell::NullItem,
            Token::Null => return self.column(path, sink).map(drop),
            Token::Bool(value) => Cell::Bool(value),
            Token::Number(digits) => Cell::Number(digits),
        };
        self.push(path, cell, sink)
    }

    #[inline(always)]
    fn push(&mut self, path: usize, cell: Cell<'a>, sink: &mut impl Sink) -> Result<()> {
        let column = self.column(path, sink)?;
        if let Some(item) = self.paths[path].item {
            let earlier_items = self.paths[item].count - 1;
            if self.paths[path].count > earlier_items {
                return Err(Error::invalid(format!("an item of a list has {} twice", self.paths[path].name)));
            }
            let missing = earlier_items - self.paths[path].count;
            self.count(path);
            self.pad(path, self.paths[path].count + missing)?;
        }
        self.cells.push((column, cell));
        Ok(())
    }

    fn count(&mut self, path: usize) {
        if self.paths[path].count == 0 {
            self.counted.push(path);
        }
        self.paths[path].count += 1;
    }

    /// Adds null cells until the path has `count`.
    fn pad(&mut self, path: usize, count: usize) -> Result<()> {
        let path = &mut self.paths[path];
        let missing = count - std::mem::replace(&mut path.count, count);
        if self.cells.len() + missing > MAX_RECORD_CELLS {
            return Err(Error::limit(format!(
                "the record's lists pass the limit of {MAX_RECORD_CELLS} values; --collection keeps such records whole"
            )));
        }
        self.cells
            .extend(path.column.into_iter().flat_map(|column| std::iter::repeat_n((column, Cell::NullItem), missing)));
        Ok(())
    }

    #[inline(always)]
    fn column(&mut self, path: usize, sink: &mut impl Sink) -> Result<usize> {
        let path = &mut self.paths[path];
        match path.column {
            Some(column) => Ok(column),
            None => Ok(*path.column.insert(sink.column(&path.name, path.depth > 0)?)),
        }
    }

    fn member(&mut self, parent: usize, after: Option<usize>, key: &str) -> Result<usize> {
        let path = match self.paths[parent].members.get(key) {
            Some(path) => *path,
            None => {
                let path = self.add(self.child(parent, key))?;
                self.paths[parent].members.insert(key.to_owned(), path);
                path
            }
        };
        match after {
            Some(last) => self.paths[last].next = Some(path),
            None => self.paths[parent].first = Some(path),
        }
        Ok(path)
    }

    fn child(&self, parent: usize, key: &str) -> Path {
        let Path { name, depth, item, .. } = &self.paths[parent];
        let name = if parent == ROOT { key.to_owned() } else { format!("{name}.{key}") };
        Path {
            key: key.to_owned(),
            name,
            depth: *depth,
            item: item.or((*depth > 0).then_some(parent)),
            ..Path::default()
        }
    }

    fn add(&mut self, path: Path) -> Result<usize> {
        if self.paths.len() > 4 * MAX_COLUMNS || path.name.len() > MAX_PATH_BYTES {
            return Err(Error::limit(format!(
                "the records' keys pass the limit of {MAX_COLUMNS} columns, or of {MAX_PATH_BYTES} bytes for a name; \
                 --collection keeps such records whole"
            )));
        }
        self.paths.push(path);
        Ok(self.paths.len() - 1)
    }
}
