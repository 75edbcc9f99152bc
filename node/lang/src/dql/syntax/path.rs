//! Paths: names with dots between, `WHERE` filters and the transitive operator.

use volans_shared::Result;
use volans_shared::plan::Link;

use super::{Ordering, Path, Scanner, Step, StepKind};

/// Functions that may follow a path after a dot, and are no part of it.
const ENDINGS: [&str; 6] = ["ANY", "ALL", "NONE", "AS", "INCLUDE", "EXCLUDE"];

impl Scanner {
    pub(super) fn path(&mut self) -> Result<Path> {
        self.scoped(Self::steps)
    }

    /// A path whose steps stay counted toward the nesting of what follows.
    pub(super) fn steps(&mut self) -> Result<Path> {
        let mut path = vec![self.step()?];
        while !self.sees(|scanner| ENDINGS.iter().any(|name| scanner.method(name))) && self.eat(".") {
            path.push(self.step()?);
        }
        Ok(path)
    }

    fn step(&mut self) -> Result<Step> {
        self.deepen()?;
        let place = self.place();
        let kind = if self.function("WHERE") {
            StepKind::Where(self.enclosed(Self::clause)?)
        } else if self.eat("*") {
            StepKind::Star
        } else {
            StepKind::Name(self.field_name()?, self.depth()?)
        };
        Ok(Step { place, kind })
    }

    /// Quotes allow any key of a document.
    pub(super) fn field_name(&mut self) -> Result<String> {
        if matches!(self.peek(), Some('"' | '\'')) {
            return Ok(self.literal()?.text);
        }
        self.word("a field's name", |name| (!name.is_empty()).then(|| name.to_owned()))
    }

    /// `^` or `^(n)`, if it is next.
    pub(super) fn depth(&mut self) -> Result<Option<u32>> {
        if !self.eat("^") {
            return Ok(None);
        }
        let has_limit = self.attempt(|scanner| scanner.eat("(") && scanner.peek().is_some_and(|c| c.is_ascii_digit()));
        let limit = if has_limit { self.enclosed(Self::whole_number)? } else { 0 };
        Ok(Some(if limit == 0 { Link::ANY_DEPTH } else { limit }))
    }

    pub(in crate::dql) fn pair(&mut self) -> Result<[Path; 2]> {
        let first = self.path()?;
        self.expect(",")?;
        Ok([first, self.path()?])
    }

    pub(in crate::dql) fn order(&mut self) -> Result<Vec<Ordering>> {
        self.list(|scanner| Ok(Ordering { path: scanner.path()?, descending: scanner.is_descending() }))
    }

    /// An order over a result's columns, each as its place among `names` and whether it descends.
    pub(in crate::dql) fn column_order(&mut self, names: &[String]) -> Result<Vec<(usize, bool)>> {
        let mut longest_first: Vec<(usize, Vec<char>)> =
            names.iter().map(|name| name.chars().collect()).enumerate().collect();
        longest_first.sort_by_key(|(_, name)| std::cmp::Reverse(name.len()));
        self.list(|scanner| {
            scanner.peek();
            let Some((column, name)) = longest_first.iter().find(|(_, name)| scanner.rest().starts_with(name)) else {
                return Err(scanner.expected(&format!("one of the columns {}", names.join(", "))));
            };
            scanner.at += name.len();
            Ok((*column, scanner.is_descending()))
        })
    }

    fn is_descending(&mut self) -> bool {
        let mut either_case = |word: &str| self.keyword(word) || self.keyword(&word.to_lowercase());
        !either_case("ASC") && either_case("DESC")
    }
}
