//! Clauses, and the connectors between them.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use volans_shared::Result;

use super::{Clause, Comparison, Condition, Literal, Quantifier, Scanner, Segment, StepKind};
use crate::joined;

const QUANTIFIERS: [(&str, Quantifier); 3] =
    [("ANY", Quantifier::Any), ("ALL", Quantifier::All), ("NONE", Quantifier::None)];
const OPERATORS: &str = "one of = : < <= > >= IN or IS NULL after the field";

impl Scanner {
    pub(in crate::dql) fn clause(&mut self) -> Result<Clause> {
        let mut alternatives = vec![self.conjunction()?];
        while self.keyword("OR") {
            alternatives.push(self.conjunction()?);
        }
        Ok(joined(alternatives, Clause::Or))
    }

    fn conjunction(&mut self) -> Result<Clause> {
        let mut clauses = vec![self.negation()?];
        while self.keyword("AND") || !(matches!(self.peek(), None | Some(')')) || self.sees(|s| s.keyword("OR"))) {
            clauses.push(self.negation()?);
        }
        Ok(joined(clauses, Clause::And))
    }

    fn negation(&mut self) -> Result<Clause> {
        let mut is_negated = false;
        while self.keyword("NOT") {
            is_negated = !is_negated;
        }
        let clause = self.scoped(Self::simple_clause)?;
        Ok(if is_negated { Clause::Not(Box::new(clause)) } else { clause })
    }

    fn simple_clause(&mut self) -> Result<Clause> {
        if self.eat("(") {
            return self.enclosed(Self::clause);
        }
        let place = self.place();
        if self.eat("*") {
            return match self.peek() {
                Some(':' | '=') => Err(place.invalid("a clause cannot search all fields at once: name one")),
                _ => Ok(Clause::Everything),
            };
        }
        if self.function("COUNT") {
            let path = self.enclosed(Self::path)?;
            let comparison = self.comparison()?.ok_or_else(|| self.expected("a comparison after COUNT"))?;
            return Ok(Clause::Count(path, comparison));
        }
        let segments = self.segments()?;
        let last = segments.last().and_then(|segment| segment.path.last());
        if self.keyword("IS") {
            let is_negated = self.keyword("NOT");
            self.word("NULL", |word| (word == "NULL").then_some(()))?;
            let clause = Clause::Path(segments, Condition::IsNull);
            Ok(if is_negated { Clause::Not(Box::new(clause)) } else { clause })
        } else if let Some(comparison) = self.comparison()? {
            Ok(Clause::Path(segments, Condition::Compare(comparison)))
        } else if last.is_some_and(|step| matches!(step.kind, StepKind::Where(_))) {
            Ok(Clause::Path(segments, Condition::Reached))
        } else {
            Err(self.expected(OPERATORS))
        }
    }

    fn segments(&mut self) -> Result<Vec<Segment>> {
        let mut segments: Vec<Segment> = Vec::new();
        loop {
            let explicit = self.one_of_functions(&QUANTIFIERS);
            let mut path = self.steps()?;
            if explicit.is_some() {
                self.expect(")")?;
            }
            // ANY is associative, so neighbours under it are one segment.
            match (segments.last_mut(), explicit.unwrap_or(Quantifier::Any)) {
                (Some(Segment { quantifier: Quantifier::Any, path: last }), Quantifier::Any) => last.append(&mut path),
                (_, quantifier) => segments.push(Segment { quantifier, path }),
            }
            if !self.eat(".") {
                return Ok(segments);
            }
        }
    }

    fn comparison(&mut self) -> Result<Option<Comparison>> {
        if self.sees(|scanner| scanner.eat("!=") || scanner.eat("<>")) {
            return Err(self.place().invalid(r#"there is no operator for "not equal": write NOT Field=value"#));
        }
        let comparison = if self.eat("<=") {
            Comparison::Range(Unbounded, Included(self.literal()?))
        } else if self.eat("<") {
            Comparison::Range(Unbounded, Excluded(self.literal()?))
        } else if self.eat(">=") {
            Comparison::Range(Included(self.literal()?), Unbounded)
        } else if self.eat(">") {
            Comparison::Range(Excluded(self.literal()?), Unbounded)
        } else if self.function("IN") {
            self.members()?
        } else if self.eat("=") {
            match self.range()? {
                Some(range) => range,
                None if self.eat("(") => self.members()?,
                None => Comparison::OneOf(vec![self.literal()?]),
            }
        } else if self.eat(":") {
            match self.range()? {
                Some(range) => range,
                None if self.eat("(") => Comparison::Contains(self.enclosed(|s| s.alternatives(Self::phrases))?),
                None => Comparison::Contains(vec![vec![self.phrase()?]]),
            }
        } else {
            return Ok(None);
        };
        Ok(Some(comparison))
    }

    fn members(&mut self) -> Result<Comparison> {
        self.enclosed(|scanner| scanner.alternatives(Self::literal)).map(Comparison::OneOf)
    }

    fn alternatives<T>(&mut self, rule: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![rule(self)?];
        while self.eat(",") || self.keyword("OR") {
            items.push(rule(self)?);
        }
        Ok(items)
    }

    fn phrases(&mut self) -> Result<Vec<Literal>> {
        let mut phrases = vec![self.phrase()?];
        while self.keyword("AND") || !(matches!(self.peek(), None | Some(')' | ',')) || self.sees(|s| s.keyword("OR")))
        {
            phrases.push(self.phrase()?);
        }
        Ok(phrases)
    }

    /// Taken for a term, a bare `NOT` would quietly select the wrong objects.
    fn phrase(&mut self) -> Result<Literal> {
        let phrase = self.literal()?;
        if phrase.text == "NOT" && !phrase.quoted {
            return Err(phrase
                .place
                .invalid("NOT goes before a clause, as in NOT Field:term; to find the word, quote it"));
        }
        Ok(phrase)
    }

    /// `[a TO b}` or a `PERIOD`, if one is next.
    fn range(&mut self) -> Result<Option<Comparison>> {
        if let Some(period) = self.period()? {
            return Ok(Some(period));
        }
        let Some(open) = self.bracket("[", "{") else { return Ok(None) };
        let low = self.literal()?;
        self.word("TO", |word| (word == "TO").then_some(()))?;
        let high = self.literal()?;
        let close = self.bracket("]", "}").ok_or_else(|| self.expected(r#""]" or "}""#))?;
        let bound =
            |literal: Literal, bracket: Bracket| if literal.is_anything() { Unbounded } else { bracket(literal) };
        Ok(Some(Comparison::Range(bound(low, open), bound(high, close))))
    }

    fn bracket(&mut self, inclusive: &str, exclusive: &str) -> Option<Bracket> {
        if self.eat(inclusive) { Some(Included) } else { self.eat(exclusive).then_some(Excluded) }
    }
}

type Bracket = fn(Literal) -> Bound<Literal>;
