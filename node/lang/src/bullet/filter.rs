//! Filters. A record gives each field its own type, and a constant is read as that type; so a constant becomes one
//! test for each type that can read it, and the executor drops those that a column cannot meet.

use std::ops::Bound::{Excluded, Included, Unbounded};

use volans_shared::plan::function::{Cast, Compare, List, Logic, PatternSyntax, Relation, Text};
use volans_shared::plan::{Expr, Filter, Formula, Test};
use volans_shared::{Collation, FloatStyle, Kind, Value, parse_float, time};

use super::Refusal;
use super::json::{NodeBudget, Part};
use super::operand::{Operand, TO_STRING, Type};
use super::projection::Source;
use crate::target::Target;

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    And,
    Or,
    Not,
    /// The opposite of `==`, once all casts have worked.
    Differs,
    Asks(Question),
}

/// What is asked of a field and each of a clause's values. One yes is enough.
#[derive(Clone, Copy, PartialEq)]
enum Question {
    Relates(Relation),
    Matches,
    SizeIs,
    HasKey,
    HasValue,
}

const EQUALS: Question = Question::Relates(Relation::Equal);

const OPERATIONS: [(&str, Operation); 13] = [
    ("==", Operation::Asks(EQUALS)),
    ("!=", Operation::Differs),
    ("<", Operation::Asks(Question::Relates(Relation::Less))),
    ("<=", Operation::Asks(Question::Relates(Relation::LessOrEqual))),
    (">", Operation::Asks(Question::Relates(Relation::Greater))),
    (">=", Operation::Asks(Question::Relates(Relation::GreaterOrEqual))),
    ("RLIKE", Operation::Asks(Question::Matches)),
    ("SIZEIS", Operation::Asks(Question::SizeIs)),
    ("CONTAINSKEY", Operation::Asks(Question::HasKey)),
    ("CONTAINSVALUE", Operation::Asks(Question::HasValue)),
    ("AND", Operation::And),
    ("OR", Operation::Or),
    ("NOT", Operation::Not),
];

pub(super) fn read(filters: &Part<'_>, target: &mut Target) -> Result<Filter, Refusal> {
    let mut reader = Reader { target, budget: NodeBudget::new("clauses and values to try in turn") };
    Ok(joined(reader.clauses(filters)?, Filter::And).unwrap_or(Filter::ALL))
}

struct Reader<'a> {
    target: &'a mut Target,
    budget: NodeBudget,
}

/// A clause's values, sorted by how they are compared.
#[derive(Default)]
struct Values {
    constants: Vec<Value>,
    /// Constants with a fraction and no type, which a whole number cannot read.
    fractions: Vec<Value>,
    fields: Vec<Expr>,
    /// That each explicit cast works.
    casts: Vec<Filter>,
}

impl Reader<'_> {
    fn clauses(&mut self, list: &Part<'_>) -> Result<Vec<Filter>, Refusal> {
        list.items()?.iter().map(|clause| self.clause(clause)).collect()
    }

    fn clause(&mut self, clause: &Part<'_>) -> Result<Filter, Refusal> {
        self.budget.spend(clause)?;
        let operation = clause.member("operation")?.one_of("operation", &OPERATIONS)?;
        let logical = match operation {
            Operation::And => joined(self.clauses(&clause.member("clauses")?)?, Filter::And),
            Operation::Or => joined(self.clauses(&clause.member("clauses")?)?, Filter::Or),
            Operation::Not => self.clauses(&clause.member("clauses")?)?.into_iter().next().map(|first| !first),
            Operation::Differs => return self.relational(clause, EQUALS, |filter| !filter),
            Operation::Asks(question) => return self.relational(clause, question, |filter| filter),
        };
        Ok(logical.unwrap_or(Filter::ALL))
    }

    fn relational(
        &mut self,
        clause: &Part<'_>,
        question: Question,
        sense: fn(Filter) -> Filter,
    ) -> Result<Filter, Refusal> {
        let path = clause.member("field")?;
        let field = Source::at(self.target, &path.text()?, &path)?;
        let Values { constants, fractions, fields, mut casts } = self.values(&clause.member("values")?, question)?;
        if let Question::Relates(relation) = question {
            constants.iter().for_each(|literal| self.target.check_comparison(&field.reading, relation, literal));
        }

        let mut answers: Vec<Filter> = fields.into_iter().map(|other| question.of_fields(&field, other)).collect();
        let is_null = |value: &Value| value.as_text().is_some_and(|text| text.eq_ignore_ascii_case("null"));
        if question == EQUALS && constants.iter().any(is_null) {
            answers.push(!Filter::exists(field.each()));
        }
        let of_floats = question.of_constants(fractions).map(|test| Test::And(vec![Test::Kind(Kind::Float), test]));
        let tests = question.of_constants(constants).into_iter().chain(of_floats).collect();
        answers
            .extend(joined(tests, Test::Or).map(|test| Filter::any(question.subject(&field), field.reading.fit(test))));

        casts.push(sense(joined(answers, Filter::Or).unwrap_or(Filter::Const(false))));
        Ok(joined(casts, Filter::And).unwrap_or(Filter::ALL))
    }

    fn values(&mut self, list: &Part<'_>, question: Question) -> Result<Values, Refusal> {
        let items = list.items()?;
        let is_object = |item: &Part<'_>| matches!(item.value, Value::Object(_));
        let are_objects = items.first().map(is_object).ok_or_else(|| list.needs("a list of values"))?;
        let mut values = Values::default();
        for item in &items {
            let operand = match item.value {
                _ if is_object(item) != are_objects => {
                    let resolution = r#"Write all values of a filter as strings, or all as {"kind", "value"}."#;
                    return Err(item.refuse("the two styles of value are mixed", resolution));
                }
                Value::Object(_) => Operand::read(item)?,
                Value::Null => Operand { is_field: false, text: "null".to_owned(), ty: None },
                _ => Operand { is_field: false, text: item.text()?, ty: None },
            };
            if operand.is_field || !question.is_lookup() {
                self.budget.spend(item)?;
            }
            // No record holds single precision, so a filter's FLOAT is compared as it is written.
            let ty =
                operand.ty.map(|ty| if ty == Type::Scalar(Cast::Float32) { Type::Scalar(Cast::Float) } else { ty });
            match ty {
                _ if operand.is_field => values.add_field(Source::at(self.target, &operand.text, item)?.one(), ty),
                Some(ty) => values.add_cast(ty.constant(&operand.text)),
                None if question == Question::Matches => values.constants.push(operand.text.into()),
                None => values.add_readings(operand.text),
            }
        }
        Ok(values)
    }
}

impl Values {
    fn add_field(&mut self, mut field: Expr, ty: Option<Type>) {
        if let Some(Type::Scalar(cast)) = ty {
            field = field.each(Formula::unary(cast));
        }
        self.casts.extend(ty.map(|_| Filter::exists(field.clone())));
        self.fields.push(field);
    }

    fn add_cast(&mut self, result: Value) {
        if result.is_null() { self.casts.push(Filter::Const(false)) } else { self.constants.push(result) }
    }

    /// Adds the text as each type that can read it.
    fn add_readings(&mut self, text: String) {
        self.constants.extend(text.to_ascii_lowercase().parse().map(Value::Bool));
        self.constants.extend(time::parse_instant(&text).map(Value::Timestamp));
        match text.parse().map(Value::Int) {
            Ok(whole) => self.constants.push(whole),
            Err(_) => self.fractions.extend(parse_float(&text).map(Value::Float)),
        }
        self.constants.push(text.into());
    }
}

impl Question {
    /// Whether any number of constants make one test.
    fn is_lookup(self) -> bool {
        matches!(self, EQUALS | Self::SizeIs | Self::HasKey | Self::HasValue)
    }

    /// The values that the constants are compared with.
    fn subject(self, field: &Source) -> Expr {
        match self {
            Self::Relates(_) | Self::Matches => field.each(),
            Self::SizeIs => field.container().each(size()),
            Self::HasKey => field.container().each(keys()).items(),
            Self::HasValue => field.container().each(contents()).items(),
        }
    }

    fn of_constants(self, values: Vec<Value>) -> Option<Test> {
        let tests = match self {
            _ if values.is_empty() => Vec::new(),
            Self::Matches => values.into_iter().map(|value| Test::Holds(matches(Formula::Const(value)))).collect(),
            Self::Relates(relation) if !self.is_lookup() => {
                values.into_iter().map(|value| ordered(relation, value)).collect()
            }
            _ => vec![Test::In { values, collation: Collation::Bytes }],
        };
        joined(tests, Test::Or)
    }

    fn of_fields(self, field: &Source, other: Expr) -> Filter {
        let compare = |relation, left| Formula::call(Compare::new(relation), [left, Formula::Arg(1)]);
        let formula = match self {
            EQUALS => compare(Relation::Equal, Formula::Arg(0)),
            Self::Relates(relation) => {
                let as_texts = compare_units(relation, Formula::Arg(1));
                Formula::call(Logic::Coalesce, [as_texts, compare(relation, Formula::Arg(0))])
            }
            Self::Matches => matches(Formula::Arg(1)),
            Self::SizeIs => compare(Relation::Equal, size()),
            Self::HasKey => Formula::call(List::Contains, [keys(), Formula::Arg(1)]),
            Self::HasValue => Formula::call(List::Contains, [contents(), Formula::Arg(1)]),
        };
        let field =
            if matches!(self, Self::SizeIs | Self::HasKey | Self::HasValue) { field.container() } else { field.one() };
        Filter::is_true(Expr::Call { args: vec![field, other], formula })
    }
}

/// The size of argument 0. A string's is its length in Java.
fn size() -> Formula {
    Formula::call(List::Size, [Formula::call(Logic::Coalesce, [Formula::unary(Text::Utf16Units), Formula::Arg(0)])])
}

/// Bullet finds a key in a map, and in the maps directly within a map or a list.
fn keys() -> Formula {
    Formula::unary(List::Keys { nested: true })
}

/// Bullet takes a container's type from its first value, and so finds no value of another type.
fn contents() -> Formula {
    Formula::call(List::OfFirstType, [Formula::unary(List::Values { nested: true })])
}

/// Whether the pattern matches the text of argument 0.
fn matches(pattern: Formula) -> Formula {
    let pattern = match pattern {
        Formula::Const(value) => Formula::Const(value.to_text(FloatStyle::Scientific).into()),
        field => field,
    };
    Formula::call(Text::MatchesWhole(PatternSyntax::Java), [Formula::unary(TO_STRING), pattern])
}

/// Compares argument 0 with `other` by their UTF-16 units. Null unless both are text.
fn compare_units(relation: Relation, other: Formula) -> Formula {
    Formula::call(Compare::new(relation), [Formula::unary(Text::Utf16Units), Formula::call(Text::Utf16Units, [other])])
}

fn ordered(relation: Relation, bound: Value) -> Test {
    // Below this character, UTF-16 and UTF-8 give one order.
    if bound.as_text().is_some_and(|text| text.contains(|letter| letter >= '\u{e000}')) {
        return Test::Holds(compare_units(relation, Formula::Const(bound)));
    }
    let (low, high) = match relation {
        Relation::Less => (Unbounded, Excluded(bound)),
        Relation::LessOrEqual => (Unbounded, Included(bound)),
        Relation::Greater => (Excluded(bound), Unbounded),
        _ => (Included(bound), Unbounded),
    };
    Test::Range { low, high, collation: Collation::Bytes }
}

/// `None` of no parts, and the part itself of one.
fn joined<T>(parts: Vec<T>, join: fn(Vec<T>) -> T) -> Option<T> {
    (!parts.is_empty()).then(|| crate::joined(parts, join))
}
