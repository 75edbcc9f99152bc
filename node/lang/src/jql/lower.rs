//! A query over a collection, as a plan's filter and order.
//!
//! The keys that a path begins with name a column. A comparison under a plain key is a test on a column too; only what
//! follows a wildcard is left to a function that walks the value.

use volans_shared::plan::function::{Check, Condition, Document, Step};
use volans_shared::plan::write::{Access, Selection};
use volans_shared::plan::{Arrays, DocumentPath, Expr, Filter, Formula, SortKey};
use volans_shared::{Collation, Result};

use super::coerce;
use super::logic::{Connectives, Logic};
use super::syntax::{Clause, Left, Node, Options, Query, Subject};

pub(super) fn selection(query: &Query) -> Result<Selection> {
    let options = &query.options;
    let (access, filter) = match &query.subject {
        Subject::Ids(ids) => (Access::Ids(ids.clone()), Filter::ALL),
        Subject::Filter(paths) => {
            let access = if options.no_index || options.inverse { Access::Unindexed } else { Access::Leading };
            (access, filter(paths, &path)?)
        }
    };
    let follows_list = matches!(access, Access::Ids(_)) && options.order.is_empty();
    let order = if follows_list { Vec::new() } else { order(options) };
    let (skip, limit) = options.page();
    Ok(Selection { access, filter, order, skip, limit })
}

/// On their own, `/*` and `/**` take even a document that has no members.
pub(super) fn filter(paths: &Logic<Vec<Node>>, path: &impl Fn(&[Node]) -> Result<Filter>) -> Result<Filter> {
    match paths {
        Logic::Leaf(nodes) if matches!(nodes[..], [Node::AnyKey | Node::AnyDepth]) => Ok(Filter::ALL),
        _ => paths.lower(&|nodes| path(nodes)),
    }
}

/// Ids break ties, so that a page is the same whichever way its documents were found.
fn order(options: &Options) -> Vec<SortKey> {
    let keys = options.order.iter().enumerate().map(|(at, order)| {
        let by = Expr::Path(document_path(order.keys.clone()));
        // Lists tie, and so do objects, which only shows if another key follows.
        let by = if at + 1 < options.order.len() { by.each(Formula::unary(Document::WithoutContents)) } else { by };
        SortKey::new(by, order.descending, Collation::Bytes)
    });
    keys.chain([by_id(options)]).collect()
}

pub(super) fn by_id(options: &Options) -> SortKey {
    SortKey::new(Expr::Id, !options.inverse || !options.order.is_empty(), Collation::Bytes)
}

fn document_path(keys: Vec<String>) -> DocumentPath {
    DocumentPath { keys, arrays: Arrays::Index }
}

fn path(nodes: &[Node]) -> Result<Filter> {
    let plain = nodes.iter().map_while(|node| if let Node::Key(key) = node { Some(key.clone()) } else { None });
    let keys: Vec<String> = plain.collect();
    let rest = &nodes[keys.len()..];
    if let [Node::Brackets(clauses)] = rest
        && let Some(names) = only_names(clauses)
    {
        let members = names.into_iter().map(|name| member(&keys, name, clauses));
        return Ok(Filter::any_of(members.collect::<Result<Vec<_>>>()?));
    }
    let path = document_path(keys);
    if rest.is_empty() {
        return Ok(Filter::exists(Expr::Present(path)));
    }
    Ok(Filter::any(Expr::Path(path), coerce::holds(Document::Reaches(steps(rest)?))))
}

/// The keys that the clauses name, if no member with another key can pass.
pub(super) fn only_names(clauses: &Logic<Clause>) -> Option<Vec<&str>> {
    let names = clauses.leaves().into_iter().map(|clause| match &clause.left {
        Left::Named(name) => Some(name.as_str()),
        _ => None,
    });
    let mut names: Vec<&str> = names.collect::<Option<_>>()?;
    names.sort_unstable();
    names.dedup();
    (!clauses.holds(&|_| false)).then_some(names)
}

/// Puts the clauses to the member `name` of what lies at `parent`.
fn member(parent: &[String], name: &str, clauses: &Logic<Clause>) -> Result<Filter> {
    let path = document_path(parent.iter().cloned().chain([name.to_owned()]).collect());
    let is_null =
        Filter::And(vec![Filter::exists(Expr::Present(path.clone())), !Filter::exists(Expr::Path(path.clone()))]);
    // The clauses cannot hold with all of them false, as they are where the member is missing.
    clauses.lower(&|clause| match &clause.left {
        Left::Named(key) if key == name => {
            let Check { test, null } = coerce::check(&clause.comparison);
            let nulls = null.then(|| is_null.clone());
            Ok(Filter::any_of([Filter::any(Expr::Path(path.clone()), test)].into_iter().chain(nulls)))
        }
        _ => Ok(Filter::Const(false)),
    })
}

fn steps(nodes: &[Node]) -> Result<Vec<Step>> {
    let any_member = || Step::Member(Condition::constant(true));
    let step = |(at, node): (usize, &Node)| {
        Ok(match node {
            Node::Key(key) => Step::Member(Condition::Named(key.clone())),
            // At the end of a path `**` spans at least one level, and whatever has two has one.
            Node::AnyDepth if at + 1 < nodes.len() => Step::Descend,
            Node::AnyDepth | Node::AnyKey => any_member(),
            Node::Brackets(clauses) => Step::Member(clauses.lower(&|clause| Ok(condition(clause)))?),
        })
    };
    nodes.iter().enumerate().map(step).collect()
}

fn condition(clause: &Clause) -> Condition {
    let check = coerce::check(&clause.comparison);
    match &clause.left {
        Left::Key => Condition::Key(check.test),
        Left::Value => Condition::Value(check),
        Left::Named(name) => Condition::And(vec![Condition::Named(name.clone()), Condition::Value(check)]),
        Left::Keyed(key) => Condition::And(vec![Condition::Key(coerce::check(key).test), Condition::Value(check)]),
    }
}
