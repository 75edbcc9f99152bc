//! The cursor that all parsers move: names, keywords, punctuation, lists and the bound on nesting.

use std::str::FromStr;

use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use super::Place;
use super::hint::hint;
use super::source::{Source, is_name_character};

/// Counts parentheses, the steps of paths and arithmetic operators together, since each is a level of the plan.
const DEEPEST: usize = 64;
/// Counts the fields, metrics, levels and their arguments in one parameter.
const MOST_LISTED: usize = 10_000;

pub(in crate::dql) struct Scanner {
    source: Source,
    pub(super) at: usize,
    depth: usize,
    listed: usize,
    /// What `NOW()` stands for.
    pub(super) now: i64,
}

impl Scanner {
    /// Reads the whole of one parameter by `rule`.
    pub(in crate::dql) fn parse<T>(
        parameter: &'static str,
        text: &str,
        schema: &Schema,
        now: i64,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut scanner = Self { source: Source::new(parameter, text, schema)?, at: 0, depth: 0, listed: 0, now };
        let tree = rule(&mut scanner)?;
        if scanner.peek().is_some() { Err(scanner.expected("the end")) } else { Ok(tree) }
    }

    /// What is left, spaces included.
    pub(super) fn rest(&self) -> &[char] {
        &self.source.characters[self.at..]
    }

    /// Passes over spaces, and gives the next character.
    pub(super) fn peek(&mut self) -> Option<char> {
        self.at += self.rest().iter().take_while(|character| character.is_whitespace()).count();
        self.rest().first().copied()
    }

    pub(super) fn place(&mut self) -> Place {
        self.peek();
        self.exact_place()
    }

    pub(super) fn exact_place(&self) -> Place {
        self.source.place(self.at)
    }

    pub(super) fn typed_since(&self, start: usize) -> String {
        self.source.typed(start..self.at)
    }

    pub(super) fn expected(&mut self, what: &str) -> Error {
        const LONGEST_SHOWN: usize = 20;
        let place = self.place();
        let found: String = self.rest().iter().take_while(|c| !c.is_whitespace()).take(LONGEST_SHOWN).collect();
        let found = if found.is_empty() { "the end".to_owned() } else { format!("{found:?}") };
        let hint = hint(&self.source.characters[..self.at], self.rest());
        place.invalid(format!("expected {what}, found {found}{hint}"))
    }

    /// Moves past `symbol` if it is next.
    pub(super) fn eat(&mut self, symbol: &str) -> bool {
        self.peek();
        let is_next = self.rest().iter().copied().take(symbol.len()).eq(symbol.chars());
        self.at += if is_next { symbol.len() } else { 0 };
        is_next
    }

    pub(super) fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("{symbol:?}"))) }
    }

    /// Stays where it was unless `rule` holds.
    pub(super) fn attempt(&mut self, rule: impl FnOnce(&mut Self) -> bool) -> bool {
        let start = self.at;
        let holds = rule(self);
        if !holds {
            self.at = start;
        }
        holds
    }

    /// Whether `rule` holds, without moving.
    pub(super) fn sees(&mut self, rule: impl FnOnce(&mut Self) -> bool) -> bool {
        let start = self.at;
        let holds = rule(self);
        self.at = start;
        holds
    }

    pub(super) fn keyword(&mut self, word: &str) -> bool {
        self.attempt(|scanner| scanner.eat(word) && !scanner.rest().first().is_some_and(|c| is_name_character(*c)))
    }

    /// Moves past `NAME(`. Without the parenthesis the word may be a field's name.
    pub(super) fn function(&mut self, name: &str) -> bool {
        self.attempt(|scanner| scanner.keyword(name) && scanner.eat("("))
    }

    /// Moves past `.NAME(`.
    pub(super) fn method(&mut self, name: &str) -> bool {
        self.attempt(|scanner| scanner.eat(".") && scanner.function(name))
    }

    pub(super) fn one_of_functions<T: Clone>(&mut self, functions: &[(&str, T)]) -> Option<T> {
        functions.iter().find(|(name, _)| self.function(name)).map(|(_, meaning)| meaning.clone())
    }

    /// The longest run of such characters after any spaces.
    pub(super) fn run(&mut self, belongs: impl Fn(char) -> bool) -> String {
        self.peek();
        let run: String = self.rest().iter().copied().take_while(|character| belongs(*character)).collect();
        self.at += run.chars().count();
        run
    }

    /// Reads a word that `meaning` knows.
    pub(super) fn word<T>(&mut self, what: &str, meaning: impl FnOnce(&str) -> Option<T>) -> Result<T> {
        let start = self.at;
        meaning(&self.run(is_name_character)).ok_or_else(|| {
            self.at = start;
            self.expected(what)
        })
    }

    pub(super) fn whole_number<T: FromStr>(&mut self) -> Result<T> {
        self.word("a whole number", |digits| digits.parse().ok())
    }

    /// One or more of `rule`, with commas between.
    pub(super) fn list<T>(&mut self, mut rule: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![rule(self)?];
        while self.eat(",") {
            self.listed += 1;
            if self.listed >= MOST_LISTED {
                return Err(self.place().mark(Error::limit(format!("the lists have more than {MOST_LISTED} items"))));
            }
            items.push(rule(self)?);
        }
        Ok(items)
    }

    /// Reads `rule` and the parenthesis that closes it.
    pub(super) fn enclosed<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let inside = self.scoped(|scanner| scanner.deepen().and_then(|()| rule(scanner)))?;
        self.expect(")")?;
        Ok(inside)
    }

    /// Gives back the depth that `rule` takes.
    pub(super) fn scoped<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let tree = rule(self);
        self.depth = depth;
        tree
    }

    pub(super) fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > DEEPEST {
            let message = format!("parentheses, path steps and operators nest more than {DEEPEST} deep");
            return Err(self.place().mark(Error::limit(message)));
        }
        Ok(())
    }
}
