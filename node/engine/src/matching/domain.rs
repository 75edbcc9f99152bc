//! The codes of a domain that pass a test. Since codes ascend with their values, most tests need only a search.

use std::ops::Range;

use memchr::memmem::Finder;
use rayon::prelude::*;
use volans_columns::{Dictionary, Domain, Ints, Rows, TermIndex, float_code, kernels};
use volans_shared::text::{composed, fold};
use volans_shared::{Collation, Result, Value};

use super::glob::Glob;
use super::{Matcher, Rule, has_phrase};
use crate::Budget;

/// Ascending ranges of codes, none empty, with gaps between them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Spans(pub(crate) Vec<Range<u64>>);

impl Spans {
    /// Of ranges in any order, which may overlap.
    pub(crate) fn new(mut ranges: Vec<Range<u64>>) -> Self {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = if touches { kept.end.max(next.end) } else { kept.end };
            touches
        });
        Self(ranges)
    }

    pub(crate) fn one(range: Range<u64>) -> Self {
        Self::new(vec![range])
    }

    fn of_codes(codes: impl IntoIterator<Item = u64>) -> Self {
        Self::new(codes.into_iter().map(|code| code..code + 1).collect())
    }

    pub(crate) fn contains(&self, code: u64) -> bool {
        self.0.get(self.0.partition_point(|span| span.end <= code)).is_some_and(|span| span.start <= code)
    }

    fn complement(&self, all: &Range<u64>) -> Self {
        let starts = [all.start].into_iter().chain(self.0.iter().map(|range| range.end));
        let ends = self.0.iter().map(|range| range.start).chain([all.end]);
        Self::new(starts.zip(ends).map(|(start, end)| start..end).collect())
    }
}

impl Matcher {
    /// Whether [`Matcher::spans`] would look at each value of a domain of numbers.
    pub(crate) fn visits_each_number(&self) -> bool {
        self.0.visits_each_number()
    }

    /// Whether [`Matcher::spans`] would read all of a dictionary, and not just search it.
    pub(crate) fn visits_each_text(&self, texts: &Dictionary) -> bool {
        self.0.visits_each_text(texts.collation())
    }

    /// Whether it is cheap to show that no value of the domain passes.
    pub(crate) fn misses(&self, ints: Ints, budget: &Budget) -> Result<bool> {
        match &self.0 {
            Rule::Integers(set) => Ok(set.within(ints.base..=ints.number(ints.len)).next().is_none()),
            rule => Ok(!rule.visits_each_number() && self.spans(&Domain::Ints(ints), budget)?.0.is_empty()),
        }
    }

    pub(crate) fn spans(&self, domain: &Domain, budget: &Budget) -> Result<Spans> {
        let first = if matches!(domain, Domain::Floats) { float_code(f64::NEG_INFINITY) } else { 1 };
        Search { domain, all: first..domain.max_code() + 1, budget }.spans(&self.0)
    }
}

impl Rule {
    fn visits_each_number(&self) -> bool {
        match self {
            Self::Holds(_) => true,
            Self::Not(rule) => rule.visits_each_number(),
            Self::And(rules) | Self::Or(rules) => rules.iter().any(Self::visits_each_number),
            _ => false,
        }
    }

    fn visits_each_text(&self, collation: Collation) -> bool {
        match self {
            Self::Holds(_) => true,
            Self::Like(glob) => glob.prefix().is_empty() || !(glob.is_prefix() && glob.collation == collation),
            Self::Range(range) => range.collation != collation,
            Self::Not(rule) => rule.visits_each_text(collation),
            Self::And(rules) | Self::Or(rules) => rules.iter().any(|rule| rule.visits_each_text(collation)),
            _ => false,
        }
    }
}

struct Search<'a> {
    domain: &'a Domain,
    all: Range<u64>,
    budget: &'a Budget,
}

impl Search<'_> {
    fn spans(&self, rule: &Rule) -> Result<Spans> {
        if self.all.is_empty() {
            return Ok(Spans::default());
        }
        let union = |rules: &[Rule], each: &dyn Fn(Spans) -> Spans| {
            let spans = rules.iter().map(|rule| Ok(each(self.spans(rule)?).0)).collect::<Result<Vec<_>>>();
            spans.map(|spans| Spans::new(spans.concat()))
        };
        Ok(match (rule, self.domain) {
            (Rule::Exists, _) => Spans::one(self.all.clone()),
            (Rule::Not(rule), _) => self.spans(rule)?.complement(&self.all),
            (Rule::Or(rules), _) => union(rules, &|spans| spans)?,
            (Rule::And(rules), _) => union(rules, &|spans| spans.complement(&self.all))?.complement(&self.all),
            (Rule::Holds(_), _) | (_, Domain::Values(..)) => self.visit_values(rule)?,
            (Rule::Integers(set), Domain::Ints(ints)) => {
                Spans::of_codes(set.within(ints.base..=ints.number(ints.len)).filter_map(|units| code_of(ints, units)))
            }
            (Rule::Integers(_), _) => Spans::default(),
            (Rule::Kind(kind), domain) if domain.kind() == Some(*kind) => Spans::one(self.all.clone()),
            (Rule::Kind(_), _) => Spans::default(),
            (Rule::Range(range), _) if !range.admits(&self.domain.value(self.all.start)) => Spans::default(),
            (Rule::Range(range), _) if self.is_sorted_by(range.collation) => Spans::one(
                self.first_not(|value| range.is_above(value))..self.first_not(|value| !range.is_below(value)),
            ),
            (Rule::In(values, Collation::Bytes), Domain::Text(texts)) => {
                Spans::of_codes(values.iter().filter_map(|value| texts.code_of(value.as_text()?)))
            }
            (Rule::In(values, collation), _) if self.is_sorted_by(*collation) => {
                Spans::new(values.iter().map(|value| self.equal_to(value, *collation)).collect())
            }
            (Rule::Range(range), Domain::Text(texts)) if range.collation == Collation::Bytes => {
                let codes = starting_with(texts, range.common_prefix());
                self.visit(codes, |code| rule.passes_text(texts.get(code as usize)))?
            }
            (Rule::Range(_) | Rule::In(..), _) => self.visit_values(rule)?,
            (Rule::Like(glob), Domain::Text(texts)) => self.like(texts, glob)?,
            (Rule::Phrase(globs), Domain::Text(texts)) => match TermIndex::for_search(texts) {
                Some(index) => self.phrase(texts, &index, globs)?,
                None => self.phrase_by_reading(texts, globs)?,
            },
            (Rule::Like(_) | Rule::Phrase(_), _) => Spans::default(),
        })
    }

    fn is_sorted_by(&self, collation: Collation) -> bool {
        !matches!(self.domain, Domain::Text(texts) if texts.collation() != collation)
    }

    /// The first code whose value is not `before`.
    fn first_not(&self, before: impl Fn(&Value) -> bool) -> u64 {
        volans_columns::first_not(self.all.clone(), |code| before(&self.domain.value(code)))
    }

    fn equal_to(&self, wanted: &Value, collation: Collation) -> Range<u64> {
        if let Domain::Ints(ints) = self.domain
            && wanted.kind() == Some(ints.kind)
        {
            return wanted.units().and_then(|units| code_of(ints, units)).map_or(0..0, |code| code..code + 1);
        }
        self.first_not(|value| value.compare(wanted, collation).is_lt())
            ..self.first_not(|value| value.compare(wanted, collation).is_le())
    }

    fn visit_values(&self, rule: &Rule) -> Result<Spans> {
        match self.domain {
            Domain::Values(values, _) => self.visit(self.all.clone(), |code| rule.passes(&values[code as usize - 1])),
            _ => self.visit(self.all.clone(), |code| rule.passes(&self.domain.value(code))),
        }
    }

    fn visit(&self, codes: Range<u64>, passes: impl Fn(u64) -> bool + Sync) -> Result<Spans> {
        self.visit_runs(codes, |run| Spans::of_codes(run.filter(|&code| passes(code))))
    }

    fn visit_runs(&self, codes: Range<u64>, passing: impl Fn(Range<u64>) -> Spans + Sync) -> Result<Spans> {
        const RUN: u64 = 1024;
        let runs = (0..(codes.end - codes.start).div_ceil(RUN) as usize).into_par_iter().map(|run| {
            self.budget.check()?;
            let start = codes.start + run as u64 * RUN;
            Ok(passing(start..codes.end.min(start + RUN)).0)
        });
        Ok(Spans::new(runs.collect::<Result<Vec<_>>>()?.concat()))
    }

    fn like(&self, texts: &Dictionary, glob: &Glob) -> Result<Spans> {
        let collation = texts.collation();
        let is_searchable = collation == glob.collation || collation == Collation::Folded;
        let codes = starting_with(texts, if is_searchable { glob.prefix() } else { "" });
        if collation == glob.collation && glob.is_prefix() {
            return Ok(Spans::one(codes));
        }
        let (text, ends) = texts.as_parts();
        self.visit_runs(codes, |run| {
            let first = ends[run.start as usize - 1];
            let Some((needle, haystack)) = glob.needle_and_haystack(&text[first..ends[run.end as usize - 1]]) else {
                return Spans::of_codes(run.filter(|&code| glob.matches(texts.get(code as usize))));
            };
            let (mut found, mut code) = (Vec::new(), run.start as usize);
            while let Some(offset) = needle.find(&haystack[ends[code - 1] - first..]) {
                let at = ends[code - 1] + offset;
                code += ends[code..].iter().take_while(|&&end| end <= at).count();
                found.extend(glob.matches(texts.get(code)).then_some(code as u64));
                code += 1;
            }
            Spans::of_codes(found)
        })
    }

    /// Only a text that holds the phrase's longest run of letters is cut into terms.
    fn phrase_by_reading(&self, texts: &Dictionary, globs: &[Glob]) -> Result<Spans> {
        // A term has one form of the apostrophe, where its text may have the other.
        let runs = globs.iter().flat_map(Glob::texts).flat_map(|text| text.split('\''));
        let run = Finder::new(runs.max_by_key(|run| run.len()).unwrap_or_default());
        self.visit(self.all.clone(), |code| {
            let text = texts.get(code as usize);
            run.find(fold(&composed(text)).as_bytes()).is_some() && has_phrase(text, globs)
        })
    }

    /// The index gives the texts that have all the terms; only those are read, to check the terms' order.
    fn phrase(&self, texts: &Dictionary, index: &TermIndex, globs: &[Glob]) -> Result<Spans> {
        let mut has_all = vec![true; texts.len() + 1];
        for glob in globs {
            let mut has_term = vec![false; texts.len() + 1];
            for terms in self.like(&index.dictionary, glob)?.0 {
                let postings = index.postings.read(&Rows::Range(terms.start as usize..terms.end as usize))?;
                postings.codes.to_u32().iter().for_each(|&code| has_term[code as usize] = true);
            }
            kernels::and(&mut has_all, &has_term);
        }
        has_all[0] = false;
        let mut found = kernels::positions(&has_all);
        if globs.len() != 1 {
            found = found.into_par_iter().filter(|&code| has_phrase(texts.get(code as usize), globs)).collect();
        }
        Ok(Spans::of_codes(found.into_iter().map(u64::from)))
    }
}

fn code_of(ints: &Ints, units: i64) -> Option<u64> {
    let distance = units.abs_diff(ints.base);
    let is_member = units >= ints.base && distance.is_multiple_of(ints.step) && distance / ints.step < ints.len;
    is_member.then(|| distance / ints.step + 1)
}

/// The entries that begin with the prefix, as the dictionary's collation sees it.
fn starting_with(texts: &Dictionary, prefix: &str) -> Range<u64> {
    let collation = texts.collation();
    let prefix = collation.key(prefix);
    let start = texts.seek(1, |text| collation.compare(text, &prefix).is_lt());
    start as u64..texts.seek(start, |text| collation.key(text).starts_with(&*prefix)) as u64
}

#[cfg(test)]
mod tests {
    use std::ops::Bound::{Excluded, Included};

    use volans_shared::plan::{Pattern, Piece, Test};

    use super::*;

    #[test]
    fn a_phrase_is_found_alike_with_and_without_the_index() {
        let words = ["", "k", "\u{212A}a", "KA", "İk", "a’k", "a'K", "'a", "é-a", "Éa"];
        let texts = words.map(|first| words.map(|second| Value::from(format!("{first} {second}")))).concat();
        let domain = Domain::encode(&texts, Collation::Folded).domain;
        let Domain::Text(dictionary) = &domain else { panic!("texts have a dictionary") };
        let (index, budget) = (TermIndex::of(&domain), Budget::unlimited());
        let search = Search { domain: &domain, all: 1..domain.max_code() + 1, budget: &budget };
        let glob = |term: &str| {
            let piece = |part: &str| if part == "*" { Piece::Many } else { Piece::Text(part.to_owned()) };
            Glob::new(&Pattern(term.split('|').map(piece).collect()), Collation::Folded)
        };
        for phrase in ["ka", "a'k", "İk", "éa", "é a", "k ka", "*", "*|k", "a|*|k ka"] {
            let globs: Vec<Glob> = phrase.split(' ').map(glob).collect();
            let plain =
                search.visit(search.all.clone(), |code| has_phrase(dictionary.get(code as usize), &globs)).unwrap();
            assert!(!plain.0.is_empty(), "{phrase}");
            assert_eq!(search.phrase_by_reading(dictionary, &globs).unwrap(), plain, "{phrase}");
            assert_eq!(search.phrase(dictionary, &index, &globs).unwrap(), plain, "{phrase}");
        }
    }

    #[test]
    fn a_range_of_bytes_is_found_in_a_folded_dictionary() {
        let letters = ["", "a", "A", "b", "É", "é", "İ", "\u{212A}"];
        let texts = letters.map(|first| letters.map(|second| Value::from(format!("{first}{second}")))).concat();
        let domain = Domain::encode(&texts, Collation::Folded).domain;
        for (low, high) in texts.iter().flat_map(|low| texts.iter().map(move |high| (low.clone(), high.clone()))) {
            let test = Test::Range { low: Included(low), high: Excluded(high), collation: Collation::Bytes };
            let matcher = Matcher::new(&test).unwrap();
            let plain = Spans::of_codes((1..=domain.max_code()).filter(|&code| matcher.passes(&domain.value(code))));
            assert_eq!(matcher.spans(&domain, &Budget::unlimited()).unwrap(), plain, "{test:?}");
        }
    }
}
