//! The operators by name.

use volans_shared::plan::function::{Cast, Compare, Function, List, Logic, Math, Relation, Text};

/// How an operator's operands are read, and what it becomes.
#[derive(Clone)]
pub(super) enum Operator {
    Unary(Function),
    Binary(Function),
    Variadic(Function),
    /// Any number of operands, and no simple form.
    Formal(Function),
    /// `"nulls": true` picks the lenient function.
    Fold {
        strict: Math,
        lenient: Math,
    },
    /// A test of text that is false, and not null, of anything else.
    Search(Text),
    And,
    Or,
    Exists,
    Equal,
    In,
    Floor,
    Find,
    Concat,
    Between,
    Regexp,
    When,
    Case,
    MatchAll,
    Date,
    Literal,
    Refused(&'static str),
}

const fn comparison(relation: Relation) -> Operator {
    Operator::Binary(Function::Compare(Compare { relation, collation: volans_shared::Collation::Bytes }))
}

static OPERATORS: [(&[&str], Operator); 44] = [
    (&["and"], Operator::And),
    (&["or"], Operator::Or),
    (&["not"], Operator::Unary(Function::Logic(Logic::Not))),
    (&["eq", "term"], Operator::Equal),
    (&["ne", "neq"], Operator::Binary(Function::List(List::Differ))),
    (&["gt"], comparison(Relation::Greater)),
    (&["gte"], comparison(Relation::GreaterOrEqual)),
    (&["lt"], comparison(Relation::Less)),
    (&["lte"], comparison(Relation::LessOrEqual)),
    (&["in"], Operator::In),
    (&["missing"], Operator::Unary(Function::Logic(Logic::IsNull))),
    (&["exists"], Operator::Exists),
    (&["match_all"], Operator::MatchAll),
    (&["count"], Operator::Formal(Function::Logic(Logic::Count))),
    (&["add", "sum"], Operator::Fold { strict: Math::Add, lenient: Math::Total }),
    (&["mult", "mul", "multiply"], Operator::Fold { strict: Math::Multiply, lenient: Math::Product }),
    (&["sub", "subtract", "minus"], Operator::Binary(Function::Math(Math::Subtract))),
    (&["div"], Operator::Binary(Function::Math(Math::Divide))),
    (&["exp", "pow", "power"], Operator::Binary(Function::Math(Math::Power))),
    (&["mod"], Operator::Binary(Function::Math(Math::Modulo))),
    (&["floor"], Operator::Floor),
    (&["length"], Operator::Unary(Function::Text(Text::Length))),
    (&["left"], Operator::Binary(Function::Text(Text::Left))),
    (&["not_left"], Operator::Binary(Function::Text(Text::AfterLeft))),
    (&["right"], Operator::Binary(Function::Text(Text::Right))),
    (&["not_right"], Operator::Binary(Function::Text(Text::BeforeRight))),
    (&["contains"], Operator::Search(Text::Contains)),
    (&["prefix"], Operator::Search(Text::StartsWith)),
    (&["suffix"], Operator::Search(Text::EndsWith)),
    (&["regexp", "regex"], Operator::Regexp),
    (&["find"], Operator::Find),
    (&["concat"], Operator::Concat),
    (&["between"], Operator::Between),
    (&["union"], Operator::Formal(Function::List(List::Union))),
    (&["coalesce"], Operator::Variadic(Function::Logic(Logic::Coalesce))),
    (&["when"], Operator::When),
    (&["case"], Operator::Case),
    (&["number"], Operator::Unary(Function::Cast(Cast::Numeral))),
    (&["string"], Operator::Unary(Function::Text(Text::Of))),
    (&["date"], Operator::Date),
    (&["literal"], Operator::Literal),
    (&["script"], Operator::Refused("a node runs no code that a query brings; write an expression instead")),
    (&["ref"], Operator::Refused("a node fetches no URL for a query; put the value in a literal instead")),
    (&["eval"], Operator::Refused("a query is checked whole before it runs; write the expression in place")),
];

pub(super) fn find(name: &str) -> Option<Operator> {
    OPERATORS.iter().find(|(names, _)| names.contains(&name)).map(|(_, operator)| operator.clone())
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    OPERATORS.iter().flat_map(|(names, _)| names.iter().copied())
}

impl Operator {
    /// The keys that may stand beside it, apart from `default`, which any operator takes.
    pub(super) fn modifiers(&self) -> &'static [&'static str] {
        match self {
            Self::Fold { .. } => &["nulls"],
            Self::Find => &["start"],
            Self::Concat => &["separator"],
            Self::When => &["then", "else"],
            _ => &[],
        }
    }
}
