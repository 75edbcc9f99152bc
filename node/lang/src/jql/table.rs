//! JQL over a table. An object reads as a document of its scalar fields, and a path crosses links.
//!
//! A field with no value is a missing member. A comparison holds if any of the values at its path passes.

use std::cell::RefCell;

use volans_shared::plan::{Arrays, Cell, Expr, Filter, Link, Output, Select, SortKey, Stage, Test};
use volans_shared::schema::{Field, ID_FIELD, Schema, Shape, Table};
use volans_shared::{Collation, Error, Result, Value};

use super::logic::{Connectives, Logic};
use super::projection::Tails;
use super::syntax::{Clause, Left, Node, Operator, Query, Subject};
use super::{Found, coerce, counting, lower};
use crate::Database;
use crate::target::{Reading, Target};

const MAX_CELLS: usize = 10_000;

pub(super) async fn run(database: &impl Database, target: &Target, table: &Table, query: &Query) -> Result<Found> {
    let paths = Paths(RefCell::new(target.clone()));
    let filter = match &query.subject {
        Subject::Filter(filter) => lower::filter(filter, &|nodes| paths.filter(nodes))?,
        Subject::Ids(ids) => {
            let values = ids.iter().map(|id| id.to_string().into()).collect();
            Filter::any(Expr::Id, Test::In { values, collation: Collation::Bytes })
        }
    };
    let order = query.options.order.iter();
    let order = order.map(|order| Ok(SortKey::new(paths.read(&order.keys)?.expr, order.descending, Collation::Bytes)));
    let order = order.chain([Ok(lower::by_id(&query.options))]).collect::<Result<_>>()?;
    let members = shown(target.schema(), table, query)?;
    let cells = [Cell::First(Expr::Id)].into_iter().chain(members.iter().map(Member::cell)).collect();
    let (skip, limit) = query.options.page();
    let stage = Stage::new(target.scan(), filter, Output::Select(Select { cells, order, skip, limit }));
    let target = paths.0.into_inner();
    if query.options.count {
        return Ok(query.count_of(database.run(target.plan([counting(stage)])).await?.into_groups()?.rows));
    }
    let rows = database.run(target.plan([stage])).await?.into_page()?.rows.into_iter().map(|row| {
        let mut cells = row.into_iter();
        (cells.next().unwrap_or_default(), document(&members, cells).to_json())
    });
    Ok(Found::Documents(rows.collect()))
}

/// Reading a path may add a stage to the target's plan.
struct Paths(RefCell<Target>);

impl Paths {
    fn read(&self, keys: &[impl AsRef<str>]) -> Result<Reading> {
        self.0.borrow_mut().path(keys, Arrays::Index)
    }

    fn filter(&self, nodes: &[Node]) -> Result<Filter> {
        let mut keys = Vec::new();
        for (at, node) in nodes.iter().enumerate() {
            match node {
                Node::Key(key) => keys.push(key.as_str()),
                // After a link or a set it stands for each object or value, which a table's path visits anyway.
                Node::AnyKey if keys.is_empty() && nodes.len() == 1 || self.read(&keys)?.many => {}
                Node::Brackets(clauses) if at + 1 == nodes.len() => return self.brackets(&keys, clauses),
                _ => return Err(no_wildcards()),
            }
        }
        Ok(if keys.is_empty() { Filter::ALL } else { Filter::exists(self.read(&keys)?.expr) })
    }

    fn brackets(&self, keys: &[&str], clauses: &Logic<Clause>) -> Result<Filter> {
        if !keys.is_empty() && clauses.leaves().iter().all(|clause| clause.left == Left::Value) {
            return passing(self.read(keys)?, clauses, &Left::Value);
        }
        let member =
            |name: &str| passing(self.read(&[keys, &[name]].concat())?, clauses, &Left::Named(name.to_owned()));
        let members = lower::only_names(clauses).ok_or_else(no_wildcards)?.into_iter().map(member);
        Ok(Filter::any_of(members.collect::<Result<Vec<_>>>()?))
    }
}

/// Some value passes the clauses, of which only those about `subject` can hold.
fn passing(reading: Reading, clauses: &Logic<Clause>, subject: &Left) -> Result<Filter> {
    let test = |clause: &Clause| {
        Test::all_of([Test::constant(clause.left == *subject), coerce::check(&clause.comparison).test])
    };
    let wants_list = clauses.leaves().iter().any(|clause| clause.comparison.operator == Operator::Contains);
    let values = if wants_list { reading.single() } else { reading.expr };
    Ok(Filter::any(values, clauses.lower(&|clause| Ok(test(clause)))?))
}

fn no_wildcards() -> Error {
    Error::invalid("a path in a table names its fields: `*` and `[** = value]` may only follow a link or a set")
}

/// A field that a reply shows.
struct Member {
    name: String,
    content: Content,
}

enum Content {
    Values(Cell),
    Objects(Link, Vec<Member>),
}

impl Member {
    fn cell(&self) -> Cell {
        match &self.content {
            Content::Values(cell) => cell.clone(),
            Content::Objects(link, members) => {
                let cells = members.iter().map(Self::cell).collect();
                Cell::Linked { link: link.clone(), filter: Filter::ALL, limit: None, cells }
            }
        }
    }
}

fn shown(schema: &Schema, table: &Table, query: &Query) -> Result<Vec<Member>> {
    let projection = &query.projection;
    if !projection.joins.is_empty() {
        return Err(Error::invalid("a table has no joins: name a link and its fields, as in `/link/field`"));
    }
    let (included, excluded) = (Tails::of(&projection.included), Tails::of(&projection.excluded));
    let whole = projection.included.is_empty() || included.end_here();
    Shaping { schema, cells: 0 }.members(table, whole, &included, &excluded)
}

struct Shaping<'a> {
    schema: &'a Schema,
    cells: usize,
}

impl Shaping<'_> {
    /// Links are shown only where a path names them.
    fn members(&mut self, table: &Table, whole: bool, included: &Tails, excluded: &Tails) -> Result<Vec<Member>> {
        let mut members = Vec::new();
        let named: Vec<&str> = included.keys().collect();
        if named.contains(&ID_FIELD) {
            members.push(Member { name: ID_FIELD.to_owned(), content: Content::Values(Cell::First(Expr::Id)) });
        }
        for name in included.keys().chain(excluded.keys()).filter(|name| *name != ID_FIELD) {
            table.require_field(name)?;
        }
        for field in table.fields.iter().filter(|_| !excluded.end_here()) {
            let (included, excluded) = (included.inside(&field.name), excluded.inside(&field.name));
            let is_scalar = matches!(field.shape, Shape::Scalar { .. });
            let is_shown = if is_scalar { whole || included.end_here() } else { named.contains(&field.name.as_str()) };
            if is_shown && !excluded.end_here() {
                members.push(Member { name: field.name.clone(), content: self.content(field, &included, &excluded)? });
            }
        }
        Ok(members)
    }

    fn content(&mut self, field: &Field, included: &Tails, excluded: &Tails) -> Result<Content> {
        self.cells += 1;
        if self.cells > MAX_CELLS {
            return Err(Error::limit(format!("a projection may show at most {MAX_CELLS} fields")));
        }
        Ok(match &field.shape {
            Shape::Scalar { ty, many: false } => Content::Values(Cell::First(Expr::field(&field.name, ty.kind()))),
            Shape::Scalar { ty, many: true } => Content::Values(Cell::All(Expr::field(&field.name, ty.kind()))),
            Shape::Link { table, .. } if included.go_on() => {
                let members = self.members(self.schema.require_table(table)?, false, included, excluded)?;
                Content::Objects(Link::new(&field.name, table), members)
            }
            Shape::Link { table, .. } => Content::Values(Cell::All(Expr::Id.behind(Link::new(&field.name, table)))),
            Shape::XLink { .. } | Shape::Group => {
                let name = &field.name;
                return Err(Error::invalid(format!("a projection shows scalars and links, and {name:?} is neither")));
            }
        })
    }
}

fn document(members: &[Member], cells: impl Iterator<Item = Value>) -> Value {
    let present = members.iter().zip(cells).filter(|(_, cell)| !cell.items().is_empty());
    let entry = |(member, cell): (&Member, Value)| match &member.content {
        Content::Values(_) => (member.name.clone(), cell),
        Content::Objects(_, inner) => {
            let objects = cell.items().iter().map(|object| document(inner, object.items().iter().cloned()));
            (member.name.clone(), Value::List(objects.collect()))
        }
    };
    Value::Object(present.map(entry).collect())
}
