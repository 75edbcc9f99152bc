//! Deciding a [`Test`]: of one value, and of a whole domain at once.

mod domain;
mod glob;

use std::cmp::Ordering;
use std::ops::Bound;
use std::sync::Arc;

use volans_shared::plan::{IntegerSet, Test};
use volans_shared::{Collation, Kind, Result, Value, text};

pub(crate) use self::domain::Spans;
use self::glob::Glob;
use crate::Compiled;

/// A [`Test`] made ready to use.
#[derive(Debug)]
pub struct Matcher(Rule);

#[derive(Debug)]
enum Rule {
    Exists,
    Range(Range),
    /// Sorted under the collation.
    In(Vec<Value>, Collation),
    Like(Glob),
    Phrase(Vec<Glob>),
    Holds(Compiled),
    Kind(Kind),
    Not(Box<Rule>),
    And(Vec<Rule>),
    Or(Vec<Rule>),
    Integers(Arc<IntegerSet>),
}

#[derive(Debug)]
struct Range {
    low: Bound<Value>,
    high: Bound<Value>,
    collation: Collation,
}

impl Matcher {
    pub fn new(test: &Test) -> Result<Self> {
        Rule::new(test).map(Self)
    }

    /// Null passes no test.
    pub fn passes(&self, value: &Value) -> bool {
        !value.is_null() && self.0.passes(value)
    }

    pub(crate) fn passes_text(&self, text: &str) -> bool {
        self.0.passes_text(text)
    }
}

impl Rule {
    fn new(test: &Test) -> Result<Self> {
        let all = |tests: &[Test]| tests.iter().map(Self::new).collect::<Result<_>>();
        Ok(match test {
            Test::Exists => Self::Exists,
            Test::Range { low, high, collation } => {
                Self::Range(Range { low: low.clone(), high: high.clone(), collation: *collation })
            }
            Test::In { values, collation } => {
                let mut values = values.clone();
                values.sort_by(|a, b| a.compare(b, *collation));
                Self::In(values, *collation)
            }
            Test::Like { pattern, collation } => Self::Like(Glob::new(pattern, *collation)),
            Test::Phrase(patterns) => {
                Self::Phrase(patterns.iter().map(|pattern| Glob::new(pattern, Collation::Folded)).collect())
            }
            Test::Holds(formula) => Self::Holds(Compiled::new(formula)?),
            Test::Kind(kind) => Self::Kind(*kind),
            Test::Not(test) => Self::Not(Box::new(Self::new(test)?)),
            Test::And(tests) => Self::And(all(tests)?),
            Test::Or(tests) => Self::Or(all(tests)?),
            Test::Integers(set) => Self::Integers(set.clone()),
        })
    }

    fn passes(&self, value: &Value) -> bool {
        match self {
            Self::Exists => true,
            Self::Range(range) => range.admits(value) && !range.is_above(value) && !range.is_below(value),
            Self::In(values, collation) => values.binary_search_by(|listed| listed.compare(value, *collation)).is_ok(),
            Self::Like(glob) => value.as_text().is_some_and(|text| glob.matches(text)),
            Self::Phrase(globs) => value.as_text().is_some_and(|text| has_phrase(text, globs)),
            Self::Holds(formula) => formula.eval(std::slice::from_ref(value)).is_true(),
            Self::Kind(kind) => value.kind() == Some(*kind),
            Self::Not(rule) => !rule.passes(value),
            Self::And(rules) => rules.iter().all(|rule| rule.passes(value)),
            Self::Or(rules) => rules.iter().any(|rule| rule.passes(value)),
            Self::Integers(set) => value.units().is_some_and(|units| set.contains(units)),
        }
    }

    /// Like [`passes`](Self::passes), without a copy of the text for the commonest rules.
    fn passes_text(&self, text: &str) -> bool {
        match self {
            Self::Range(range) => {
                let against = |bound: &Value| bound.as_text().map(|bound| range.collation.compare(bound, text));
                holds(&range.low, against, Ordering::Less) && holds(&range.high, against, Ordering::Greater)
            }
            Self::Like(glob) => glob.matches(text),
            Self::Not(rule) => !rule.passes_text(text),
            Self::And(rules) => rules.iter().all(|rule| rule.passes_text(text)),
            Self::Or(rules) => rules.iter().any(|rule| rule.passes_text(text)),
            _ => self.passes(&text.into()),
        }
    }
}

impl Range {
    /// Whether the value is of the bounds' class.
    fn admits(&self, value: &Value) -> bool {
        [&self.low, &self.high].into_iter().all(|bound| match bound {
            Bound::Included(bound) | Bound::Excluded(bound) => bound.is_comparable_to(value),
            Bound::Unbounded => true,
        })
    }

    /// What every text between the bounds begins with, if it is a range of bytes.
    fn common_prefix(&self) -> &str {
        let [low, high] = [&self.low, &self.high].map(|bound| match bound {
            Bound::Included(Value::Text(text)) | Bound::Excluded(Value::Text(text)) => text.as_str(),
            _ => "",
        });
        let shared = low.chars().zip(high.chars()).take_while(|(low, high)| low == high);
        &low[..shared.map(|(letter, _)| letter.len_utf8()).sum()]
    }

    fn is_above(&self, value: &Value) -> bool {
        match &self.low {
            Bound::Included(low) => low.compare(value, self.collation).is_gt(),
            Bound::Excluded(low) => low.compare(value, self.collation).is_ge(),
            Bound::Unbounded => false,
        }
    }

    fn is_below(&self, value: &Value) -> bool {
        match &self.high {
            Bound::Included(high) => high.compare(value, self.collation).is_lt(),
            Bound::Excluded(high) => high.compare(value, self.collation).is_le(),
            Bound::Unbounded => false,
        }
    }
}

/// Whether a bound lies on its own `side` of the value that it is held `against`. False if they cannot be compared.
fn holds(bound: &Bound<Value>, against: impl Fn(&Value) -> Option<Ordering>, side: Ordering) -> bool {
    match bound {
        Bound::Included(bound) => against(bound).is_some_and(|order| order != side.reverse()),
        Bound::Excluded(bound) => against(bound) == Some(side),
        Bound::Unbounded => true,
    }
}

/// No text has the empty phrase.
fn has_phrase(text: &str, globs: &[Glob]) -> bool {
    let terms: Vec<_> = text::terms(text).collect();
    !globs.is_empty()
        && terms.windows(globs.len()).any(|run| run.iter().zip(globs).all(|(term, glob)| glob.matches(term)))
}
