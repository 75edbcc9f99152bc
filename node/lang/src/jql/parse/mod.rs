//! Text to syntax tree: `filter | change | projection | options`, each section at most once and in this order.

mod cursor;
mod filter;

use volans_shared::plan::write::{Action, JsonText};
use volans_shared::{Error, Result, Value};

use super::patch;
use super::projection::{Pick, Projection};
use super::syntax::{Change, Options, Order, Query};
use cursor::Cursor;

const MAX_BYTES: usize = 16 << 20;
const MAX_TERMS: usize = 1000;
const MAX_PATH: usize = 32;
/// What ends a bare word in a projection or a sort.
const STOPS: &str = "/\"{},<";

impl Query {
    /// `params` binds the placeholders: a list for `?`, an object for `:name`.
    pub fn parse(text: &str, params: Option<&serde_json::Value>) -> Result<Self> {
        let parser = Parser { cursor: Cursor::new(text, params), collection: None, terms: 0, large_patterns: 0 };
        parser.within(text.len(), MAX_BYTES, "bytes")?;
        parser.query()
    }
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    collection: Option<String>,
    /// The paths, clauses and keys of projections so far.
    terms: usize,
    large_patterns: usize,
}

impl Parser<'_> {
    fn query(mut self) -> Result<Query> {
        let subject = self.subject()?;
        let change = self.section(Self::change)?;
        let projection = self.section(Self::projection)?.unwrap_or_default();
        let has_options = self.cursor.eat_spaced("|");
        let options = if has_options { self.options()? } else { Options::default() };
        self.cursor.skip_space();
        if !self.cursor.rest().is_empty() {
            let wanted = if has_options { "another option" } else { "`and`, `or` or `|`" };
            return Err(self.cursor.expected(wanted));
        }
        Ok(Query { collection: self.collection, subject, change, projection, options })
    }

    /// Reads `| section`, unless `read` finds that another section follows the bar.
    fn section<T>(&mut self, read: fn(&mut Self) -> Result<Option<T>>) -> Result<Option<T>> {
        let start = self.cursor.at;
        let section = if self.cursor.eat_spaced("|") { read(self)? } else { None };
        if section.is_none() {
            self.cursor.at = start;
        }
        Ok(section)
    }

    fn within(&self, count: usize, most: usize, what: &str) -> Result<()> {
        if count <= most {
            return Ok(());
        }
        Err(self.cursor.place(self.cursor.at, Error::limit(format!("a query may have at most {most} {what}"))))
    }

    fn count_term(&mut self) -> Result<()> {
        self.terms += 1;
        self.within(self.terms, MAX_TERMS, "paths and comparisons")
    }

    fn change(&mut self) -> Result<Option<Change>> {
        if self.cursor.keyword("del") {
            return Ok(Some(Change { action: Action::Delete, otherwise: None }));
        }
        let is_upsert = self.cursor.keyword("upsert");
        if !is_upsert && !self.cursor.keyword("apply") {
            return Ok(None);
        }
        self.cursor.skip_space();
        let start = self.cursor.at;
        let argument = self.cursor.placeholder()?.map_or_else(|| self.cursor.json(), Ok)?;
        let place = |error| self.cursor.place(start, error);
        let otherwise = is_upsert.then(|| JsonText::of(&argument)).transpose().map_err(place)?;
        Ok(Some(Change { action: Action::Patch(patch::of(argument).map_err(place)?), otherwise }))
    }

    fn projection(&mut self) -> Result<Option<Projection>> {
        self.cursor.skip_space();
        if !["/", "all", "-"].iter().any(|start| self.cursor.rest().starts_with(start)) {
            return Ok(None);
        }
        let mut projection = Projection::default();
        let mut excludes = self.cursor.eat("-");
        loop {
            let path = if self.cursor.keyword("all") { Vec::new() } else { self.steps(Self::picks)? };
            self.count_term()?;
            if excludes {
                projection.exclude(path);
            } else {
                // Each join keeps the path that leads to it.
                let picks = || path.iter().flatten();
                let bytes = picks().flat_map(|pick| [&pick.key, &pick.join]).flatten().map(String::len).sum::<usize>();
                self.cursor.copy(bytes * picks().filter(|pick| pick.join.is_some()).count())?;
                projection.include(path);
            }
            excludes = self.cursor.eat_spaced("-");
            if !excludes && !self.cursor.eat_spaced("+") {
                return Ok(Some(projection));
            }
        }
    }

    /// The path of a projection or a sort, which may end in a slash.
    fn steps<T>(&mut self, step: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.cursor.expect("/")?;
        let mut steps = vec![step(self)?];
        while self.cursor.eat("/") && self.cursor.rest().starts_with(|c: char| !c.is_ascii_whitespace()) {
            steps.push(step(self)?);
            self.within(steps.len(), MAX_PATH, "steps in a path")?;
        }
        Ok(steps)
    }

    fn picks(&mut self) -> Result<Vec<Pick>> {
        if !self.cursor.eat("{") {
            return Ok(vec![self.pick()?]);
        }
        let mut picks = Vec::new();
        while picks.is_empty() || self.cursor.eat_spaced(",") {
            self.cursor.skip_space();
            self.count_term()?;
            picks.push(self.pick()?);
        }
        self.cursor.expect("}")?;
        Ok(picks)
    }

    fn pick(&mut self) -> Result<Pick> {
        let key = if self.cursor.whole("*", STOPS) { None } else { Some(self.key()?) };
        let join = self.cursor.eat("<").then(|| self.cursor.word(STOPS, "a collection's name")).transpose()?;
        Ok(Pick { key, join })
    }

    fn key(&mut self) -> Result<String> {
        let start = self.cursor.at;
        match self.cursor.placeholder()? {
            None => self.cursor.word(STOPS, "a key"),
            Some(key @ (Value::Text(_) | Value::Int(_))) => Ok(key.to_string()),
            Some(_) => {
                Err(self.cursor.place(start, Error::invalid("a key's placeholder takes a string or a position")))
            }
        }
    }

    fn options(&mut self) -> Result<Options> {
        let mut options = Options::default();
        if !self.option(&mut options)? {
            self.cursor.skip_space();
            return Err(self.cursor.expected(
                "`apply`, `upsert` or `del`, then a projection, then `skip`, `limit`, `count`, `noidx`, `inverse`, \
                 `asc` or `desc`, in this order",
            ));
        }
        while self.option(&mut options)? {}
        Ok(options)
    }

    /// Tells whether there was one.
    fn option(&mut self, options: &mut Options) -> Result<bool> {
        let words = ["skip", "limit", "count", "noidx", "inverse", "asc", "desc"];
        match words.into_iter().find(|word| self.cursor.keyword(word)) {
            Some(word @ "skip") => self.amount(word, &mut options.skip)?,
            Some(word @ "limit") => self.amount(word, &mut options.limit)?,
            Some("count") => options.count = true,
            Some("noidx") => options.no_index = true,
            Some("inverse") => options.inverse = true,
            Some(direction) => options.order.push(Order { keys: self.sort_path()?, descending: direction == "desc" }),
            None => return Ok(false),
        }
        Ok(true)
    }

    fn amount(&mut self, word: &str, slot: &mut Option<u64>) -> Result<()> {
        if slot.is_some() {
            let twice = Error::invalid(format!("`{word}` is given twice"));
            return Err(self.cursor.place(self.cursor.at - word.len(), twice));
        }
        *slot = Some(self.cursor.natural("a number of documents")?.unsigned_abs());
        Ok(())
    }

    fn sort_path(&mut self) -> Result<Vec<String>> {
        self.count_term()?;
        self.cursor.skip_space();
        let start = self.cursor.at;
        let keys = match self.cursor.placeholder()? {
            None => return self.steps(Self::key),
            Some(Value::Text(path)) if !path.is_empty() => patch::keys(&path),
            Some(_) => Err(Error::invalid("a sort's placeholder takes a path, such as \"/age\"")),
        };
        keys.map_err(|error| self.cursor.place(start, error))
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::ErrorKind;

    use super::*;

    #[test]
    fn a_short_query_cannot_make_a_huge_plan() {
        let long = "k".repeat(200_000);
        let params = serde_json::json!({"p": long});
        let queries = |times: usize| {
            [
                format!("/{long}/[{}]", vec!["a = 1"; times].join(" or ")),
                format!("/* | /{long}/{{{}}}", vec!["a<c"; times].join(",")),
                format!("/[{}]", vec!["a = :p"; times].join(" or ")),
                format!("/[{}]", vec![r#"a re "\\w{9}""#; times].join(" or ")),
            ]
        };
        let refusal = |query: String| Query::parse(&query, Some(&params)).err().map(|error| error.kind);
        assert_eq!(queries(3).map(refusal), [None; 4]);
        assert_eq!(queries(900).map(refusal), [Some(ErrorKind::Limit); 4]);
    }
}
