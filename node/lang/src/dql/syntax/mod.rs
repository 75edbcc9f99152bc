//! DQL's syntax trees, and the parsers that make them. Nothing here knows a table's fields.
//!
//! What a character means depends on where it stands (`*` is a wildcard, a field or a product), so the parsers read
//! characters through one [`Scanner`] and there is no stream of tokens.

mod clause;
mod fields;
mod group;
mod hint;
mod literal;
mod metric;
mod moment;
mod path;
mod reprint;
mod scanner;
mod source;

use std::ops::Bound;

use volans_shared::Value;
use volans_shared::plan::Pattern;
use volans_shared::plan::function::{Math, TimeUnit, Zone};

pub(super) use scanner::Scanner;
pub(super) use source::Place;

#[derive(Debug)]
pub(super) enum Clause {
    Everything,
    And(Vec<Clause>),
    Or(Vec<Clause>),
    Not(Box<Clause>),
    /// A path, cut where its quantifiers begin and end, and what is asked of its values.
    Path(Vec<Segment>, Condition),
    Count(Path, Comparison),
}

#[derive(Debug)]
pub(super) struct Segment {
    pub quantifier: Quantifier,
    pub path: Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantifier {
    Any,
    All,
    None,
}

/// Never empty.
pub(super) type Path = Vec<Step>;

#[derive(Debug)]
pub(super) struct Step {
    pub place: Place,
    pub kind: StepKind,
}

#[derive(Debug)]
pub(super) enum StepKind {
    /// With a depth, the transitive operator follows the name.
    Name(String, Option<u32>),
    Where(Clause),
    Star,
}

#[derive(Debug)]
pub(super) enum Condition {
    /// The path ends in a `WHERE`, which is all that is asked.
    Reached,
    IsNull,
    Compare(Comparison),
}

#[derive(Debug)]
pub(super) enum Comparison {
    OneOf(Vec<Literal>),
    Range(Bound<Literal>, Bound<Literal>),
    /// Holds if all phrases of any one of the lists are found.
    Contains(Vec<Vec<Literal>>),
}

/// A constant, whose type is decided by the field that it meets.
#[derive(Clone, Debug)]
pub(super) struct Literal {
    pub place: Place,
    /// Without quotes and escapes.
    pub text: String,
    pub pattern: Pattern,
    pub quoted: bool,
}

/// One entry of the fields parameter, with what is asked of the objects behind it.
#[derive(Debug)]
pub(super) struct FieldEntry {
    pub place: Place,
    /// `*` for all scalars.
    pub name: String,
    pub depth: Option<u32>,
    pub filters: Vec<Clause>,
    pub limit: Option<u64>,
    pub alias: Option<String>,
    pub inner: Vec<FieldEntry>,
}

#[derive(Debug)]
pub(super) struct Ordering {
    pub path: Path,
    pub descending: bool,
}

#[derive(Debug)]
pub(super) struct NamedMetric {
    /// Its `AS` name, or else its text.
    pub name: String,
    pub metric: Metric,
}

#[derive(Debug)]
pub(super) enum Metric {
    Number(Value),
    Function(MetricFunction, Path),
    Arithmetic(Math, Box<[Metric; 2]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MetricFunction {
    Count,
    Distinct,
    Sum,
    Average,
    Min,
    Max,
    MinCount,
    MaxCount,
}

/// One level of groups.
#[derive(Debug)]
pub(super) struct Grouping {
    /// Its `AS` name, or else its text without `TOP` and the like.
    pub name: String,
    pub path: Path,
    pub key: Key,
    pub cut: Option<(Cut, u64)>,
    pub choices: Vec<Choice>,
}

/// How a group's key comes from a value.
#[derive(Debug)]
pub(super) enum Key {
    Value,
    Upper,
    Lower,
    Truncate(TimeUnit, Zone),
    Batch(Vec<Literal>),
    /// With the stop terms.
    Terms(Vec<Literal>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cut {
    Top,
    Bottom,
    First,
    Last,
}

/// An `INCLUDE` or an `EXCLUDE`.
#[derive(Debug)]
pub(super) struct Choice {
    pub include: bool,
    pub values: Vec<Literal>,
    pub null: bool,
}

impl Comparison {
    pub(super) fn literals(&self) -> Vec<&Literal> {
        match self {
            Self::OneOf(literals) => literals.iter().collect(),
            Self::Contains(lists) => lists.iter().flatten().collect(),
            Self::Range(low, high) => [low, high].into_iter().filter_map(limit_of).collect(),
        }
    }
}

fn limit_of(bound: &Bound<Literal>) -> Option<&Literal> {
    match bound {
        Bound::Included(literal) | Bound::Excluded(literal) => Some(literal),
        Bound::Unbounded => None,
    }
}
