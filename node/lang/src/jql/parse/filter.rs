//! The first section of a query: ids, or paths joined by `and`, `or` and `not`.

use std::collections::HashSet;

use volans_shared::plan::function::Relation;
use volans_shared::{Error, Result, Value};

use super::{MAX_PATH, Parser};
use crate::joined;
use crate::jql::coerce;
use crate::jql::logic::Logic;
use crate::jql::syntax::{Clause, Comparison, Left, Node, Operator, Subject};

const STOPS: &str = "/\"[]=><!()";
const MAX_PARENTHESES: usize = 16;
const MAX_LARGE_PATTERNS: usize = 16;

/// A spelling comes before any that it begins with.
const OPERATORS: [(&str, Operator); 14] = [
    ("=", Operator::Relation(Relation::Equal)),
    ("eq", Operator::Relation(Relation::Equal)),
    (">=", Operator::Relation(Relation::GreaterOrEqual)),
    ("gte", Operator::Relation(Relation::GreaterOrEqual)),
    (">", Operator::Relation(Relation::Greater)),
    ("gt", Operator::Relation(Relation::Greater)),
    ("<=", Operator::Relation(Relation::LessOrEqual)),
    ("lte", Operator::Relation(Relation::LessOrEqual)),
    ("<", Operator::Relation(Relation::Less)),
    ("lt", Operator::Relation(Relation::Less)),
    ("~", Operator::StartsWith),
    ("in", Operator::OneOf),
    ("ni", Operator::Contains),
    ("re", Operator::Matches),
];

impl Parser<'_> {
    pub(super) fn subject(&mut self) -> Result<Subject> {
        self.cursor.skip_space();
        let start = self.cursor.at;
        self.anchor()?;
        if self.cursor.eat("/") && self.cursor.eat_spaced("=") {
            return self.ids().map(Subject::Ids);
        }
        self.cursor.at = start;
        self.paths(0).map(Subject::Filter)
    }

    /// `@collection`, of which only the first counts.
    fn anchor(&mut self) -> Result<()> {
        if self.cursor.eat("@") {
            let name = self.cursor.take_while(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
            if name.is_empty() {
                return Err(self.cursor.expected("a collection's name"));
            }
            self.collection.get_or_insert_with(|| name.to_owned());
        }
        Ok(())
    }

    fn ids(&mut self) -> Result<Vec<i64>> {
        const WANTED: &str = "an id or a list of ids";
        self.cursor.skip_space();
        let start = self.cursor.at;
        let ids = match self.cursor.placeholder()? {
            Some(value) => value,
            None if self.cursor.rest().starts_with('[') => self.cursor.json()?,
            None => self.cursor.natural(WANTED)?.into(),
        };
        let ids = if ids.is_null() { std::slice::from_ref(&ids) } else { ids.items() };
        let ids: Option<Vec<i64>> = ids.iter().map(|id| id.as_int().filter(|id| *id >= 0)).collect();
        let mut ids = ids.ok_or_else(|| self.cursor.place(start, Error::invalid(format!("expected {WANTED}"))))?;
        let mut seen = HashSet::new();
        ids.retain(|id| seen.insert(*id));
        Ok(ids)
    }

    /// `and` binds tighter than `or`, and `not` may only follow one of them.
    fn connected<L>(&mut self, operand: &impl Fn(&mut Self) -> Result<Logic<L>>) -> Result<Logic<L>> {
        let mut alternatives = Vec::new();
        let mut terms = vec![operand(self)?];
        loop {
            if self.connective("or") {
                alternatives.push(joined(std::mem::take(&mut terms), Logic::And));
            } else if !self.connective("and") {
                alternatives.push(joined(terms, Logic::And));
                return Ok(joined(alternatives, Logic::Or));
            }
            let negated = self.connective("not");
            self.cursor.skip_space();
            let term = operand(self)?;
            terms.push(if negated { Logic::Not(Box::new(term)) } else { term });
        }
    }

    fn connective(&mut self, word: &str) -> bool {
        self.cursor.attempt(|cursor| cursor.skip_space() && cursor.whole(word, ""))
    }

    fn paths(&mut self, depth: usize) -> Result<Logic<Vec<Node>>> {
        self.connected(&|parser| {
            if !parser.cursor.eat("(") {
                return parser.path().map(Logic::Leaf);
            }
            parser.within(depth + 1, MAX_PARENTHESES, "levels of parentheses")?;
            parser.cursor.skip_space();
            let inner = parser.paths(depth + 1)?;
            parser.cursor.expect(")")?;
            Ok(inner)
        })
    }

    fn path(&mut self) -> Result<Vec<Node>> {
        self.count_term()?;
        self.anchor()?;
        let (mut nodes, terms_before) = (Vec::new(), self.terms);
        while self.cursor.eat("/") {
            nodes.push(self.node()?);
            self.within(nodes.len(), MAX_PATH, "steps in a path")?;
        }
        // Each comparison names its column by the whole path.
        let key_bytes = nodes.iter().map(|node| if let Node::Key(key) = node { key.len() } else { 0 }).sum::<usize>();
        self.cursor.copy(key_bytes * (self.terms - terms_before))?;
        if nodes.is_empty() {
            Err(self.cursor.expected("a path, such as `/*` or `/[name = value]`"))
        } else {
            Ok(nodes)
        }
    }

    fn node(&mut self) -> Result<Node> {
        if self.cursor.whole("**", STOPS) {
            Ok(Node::AnyDepth)
        } else if self.cursor.whole("*", STOPS) {
            Ok(Node::AnyKey)
        } else if self.cursor.eat("[") {
            self.cursor.skip_space();
            let clauses = self.connected(&|parser| parser.clause().map(Logic::Leaf))?;
            self.cursor.expect("]")?;
            Ok(Node::Brackets(clauses))
        } else {
            self.cursor.word(STOPS, "a key, `*`, `**` or `[`").map(Node::Key)
        }
    }

    fn clause(&mut self) -> Result<Clause> {
        self.count_term()?;
        let left = if self.cursor.whole("**", STOPS) {
            Left::Value
        } else if self.cursor.whole("*", STOPS) {
            Left::Key
        } else if self.cursor.eat("[") {
            self.cursor.expect("*")?;
            let comparison = self.comparison()?;
            self.cursor.expect("]")?;
            Left::Keyed(comparison)
        } else {
            Left::Named(self.cursor.word(STOPS, "a key, `*` or `**`")?)
        };
        Ok(Clause { left, comparison: self.comparison()? })
    }

    fn comparison(&mut self) -> Result<Comparison> {
        let (not, bang) = (self.cursor.keyword("not"), self.cursor.eat_spaced("!"));
        self.cursor.skip_space();
        let takes_not = |operator| matches!(operator, Operator::OneOf | Operator::Contains | Operator::Matches);
        let mut allowed = OPERATORS.into_iter().filter(|(_, operator)| if takes_not(*operator) { !bang } else { !not });
        let Some((_, operator)) = allowed.find(|(spelling, _)| self.cursor.eat(spelling)) else {
            return Err(self.cursor.expected("an operator: [!] = > >= < <= ~, or [not] in ni re"));
        };
        self.cursor.skip_space();
        let start = self.cursor.at;
        let literal = self.literal()?;
        if operator == Operator::Matches {
            let is_large = coerce::check_pattern(&literal).map_err(|error| self.cursor.place(start, error))?;
            self.large_patterns += usize::from(is_large);
            self.within(self.large_patterns, MAX_LARGE_PATTERNS, "regular expressions that compile to over 256 KiB")?;
        }
        Ok(Comparison { operator, negated: not || bang, literal })
    }

    /// What begins like JSON must be JSON.
    fn literal(&mut self) -> Result<Value> {
        if let Some(value) = self.cursor.placeholder()? {
            return Ok(value);
        }
        let rest = self.cursor.rest();
        let is_number = rest.strip_prefix('-').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit());
        if is_number || ["[", "{", "true", "false", "null"].iter().any(|start| rest.starts_with(start)) {
            return self.cursor.json();
        }
        self.cursor.word(STOPS, "a value").map(Value::Text)
    }
}
