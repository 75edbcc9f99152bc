//! Filters over a table. A field with no value is a missing member, and a comparison holds if any of the values at its
//! path passes. The keys are the schema's, so a condition on keys is decided before any row is read.

use std::cell::{Cell, RefCell};

use volans_shared::plan::function::Document;
use volans_shared::plan::{Arrays, Filter, Formula, Test};
use volans_shared::schema::ID_FIELD;
use volans_shared::{Error, Result, Value};

use crate::Database;
use crate::jql::logic::{Connectives, Logic};
use crate::jql::syntax::{Clause, Comparison, Left, Node, Operator};
use crate::jql::{coerce, lower};
use crate::target::{PathValues, Target};

/// A clause about any field is put to each of them.
const MAX_TESTS: usize = 10_000;

pub(super) fn read(database: &impl Database, target: &mut Target, paths: &Logic<Vec<Node>>) -> Result<Filter> {
    let reader = Reader { database, target: RefCell::new(target), tests: Cell::new(0) };
    lower::filter(paths, &|nodes| reader.path(nodes))
}

struct Reader<'a, D> {
    database: &'a D,
    target: RefCell<&'a mut Target>,
    tests: Cell<usize>,
}

impl<D: Database> Reader<'_, D> {
    fn read(&self, keys: &[String]) -> Result<PathValues> {
        self.target.borrow_mut().path(keys, Arrays::Index)
    }

    fn path(&self, nodes: &[Node]) -> Result<Filter> {
        let mut keys = Vec::new();
        for (at, node) in nodes.iter().enumerate() {
            match node {
                Node::Key(key) => keys.push(key.clone()),
                // After a link or a set it stands for each object or value, which a table's path visits anyway.
                Node::AnyKey if keys.is_empty() && nodes.len() == 1 || self.read(&keys)?.many => {}
                Node::Brackets(clauses) if at + 1 == nodes.len() => return self.brackets(&keys, clauses),
                _ => {
                    let rule = "`*` may only follow a link or a set, and `[…]` may only come last";
                    return Err(Error::invalid(format!("a path in a table names its fields: {rule}")));
                }
            }
        }
        Ok(if keys.is_empty() { Filter::ALL } else { Filter::exists(self.read(&keys)?.expr) })
    }

    fn brackets(&self, keys: &[String], clauses: &Logic<Clause>) -> Result<Filter> {
        if !keys.is_empty() && clauses.leaves().iter().all(|clause| clause.left == Left::Value) {
            return self.passing(&self.read(keys)?, clauses, &|clause| Ok(value_test(clause)));
        }
        let member = |name: String| {
            let reading = self.read(&[keys, std::slice::from_ref(&name)].concat())?;
            self.passing(&reading, clauses, &|clause| self.test(clause, &name))
        };
        Ok(Filter::any_of(self.candidates(keys, clauses)?.into_iter().map(member).collect::<Result<Vec<_>>>()?))
    }

    /// One value passes all the clauses. If any is about the values as a list, each clause is judged on its own instead.
    fn passing(
        &self,
        reading: &PathValues,
        clauses: &Logic<Clause>,
        test: &impl Fn(&Clause) -> Result<Test>,
    ) -> Result<Filter> {
        let test = &|clause: &Clause| {
            let test = test(clause)?;
            if let Operator::Relation(relation) = clause.comparison.operator
                && test != Test::constant(false)
            {
                self.target.borrow().check_comparison(reading, relation, &clause.comparison.literal);
            }
            Ok(reading.fit(test))
        };
        if !reading.many || !clauses.leaves().into_iter().any(wants_list) {
            let test = clauses.lower(test)?;
            let never = test == Test::constant(false);
            return Ok(if never { Filter::Const(false) } else { Filter::any(reading.expr.clone(), test) });
        }
        let alone = |clause: &Clause| {
            let values = if wants_list(clause) { reading.clone().single() } else { reading.expr.clone() };
            Ok(Filter::any(values, test(clause)?))
        };
        Ok(Filter::all_of([Filter::exists(reading.expr.clone()), clauses.lower(&alone)?]))
    }

    /// The fields that the clauses name, and all scalars too if a member with another key may pass.
    fn candidates(&self, keys: &[String], clauses: &Logic<Clause>) -> Result<Vec<String>> {
        let mut names = Vec::new();
        if lower::only_names(clauses).is_none() {
            names = self.target.borrow().names_below(keys)?.unwrap_or_default();
            names.retain(|name| name != ID_FIELD);
            self.tests.set(self.tests.get() + names.len() * clauses.leaves().len());
            if self.tests.get() > MAX_TESTS {
                return Err(Error::limit(format!("wildcards may make at most {MAX_TESTS} comparisons of fields")));
            }
        }
        for clause in clauses.leaves() {
            if let Left::Named(name) = &clause.left
                && !names.contains(name)
            {
                names.push(name.clone());
            }
        }
        Ok(names)
    }

    /// What a clause asks of a value of the field `name`.
    fn test(&self, clause: &Clause, name: &str) -> Result<Test> {
        let only_if = |applies| Test::all_of([Test::constant(applies), value_test(clause)]);
        Ok(match &clause.left {
            Left::Named(key) => only_if(key == name),
            Left::Value => value_test(clause),
            Left::Key => Test::constant(self.key_passes(name, &clause.comparison)?),
            Left::Keyed(comparison) => only_if(self.key_passes(name, comparison)?),
        })
    }

    fn key_passes(&self, key: &str, comparison: &Comparison) -> Result<bool> {
        let passes = Formula::unary(Document::HasItem(Box::new(coerce::check(comparison))));
        Ok(self.database.evaluate(&passes, &[Value::List(vec![key.into()])])?.is_true())
    }
}

fn value_test(clause: &Clause) -> Test {
    coerce::check(&clause.comparison).test
}

fn wants_list(clause: &Clause) -> bool {
    let Comparison { operator, literal, .. } = &clause.comparison;
    matches!((operator, literal), (Operator::Contains, _) | (Operator::Relation(_), Value::List(_)))
}
